"""Reading a CSV against pandas.read_csv, and how fast bad files are refused."""

import gzip
import io
import os
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import mqh_opt as mqh
from benchmarks.measure import agree, isolated, peak_mib, table, timed

Q = [1, 0.95, 0.8]
WARM_UP = 50_000
CAP = 2 << 30


def columns(rows, digits):
    """Return a guarantee and a bonus on a lognormal fund, rounded as a generator would."""
    noise = np.random.default_rng(0).normal(size=rows)
    fund = 10_000 * np.exp(0.15 + 0.35 * noise)
    guarantee = np.maximum(10_000 - fund, 0)
    amounts = {
        "floor": np.zeros(rows),
        "guarantee": guarantee,
        "bonus": guarantee + np.clip(12_000 - fund, 0, 2000),
    }
    deflator = np.exp(-0.18 - 0.4 * noise)
    if digits == "rounded":
        deflator, amounts = deflator.round(6), {k: v.round(2) for k, v in amounts.items()}
    return {"scenario": np.arange(1, rows + 1), "deflator": deflator, **amounts}


def write(folder, rows, digits="rounded"):
    """Write the file, and return its path and the price of its arrays."""
    import pyarrow as pa
    import pyarrow.csv

    data, path = columns(rows, digits), folder / f"{rows}-{digits}.csv"
    pyarrow.csv.write_csv(pa.table(data), path)
    levels = np.column_stack([data[name] for name in ("floor", "guarantee", "bonus")])
    return path, mqh.solve(mqh.ScenarioProblem(levels, Q, data["deflator"])).price


def price(path):
    return mqh.solve(mqh.read_scenarios(path, Q)).price


def measure(path, small, repeats):
    """Return the price, the best of each time, and the memory that reading and solving adds."""
    import pandas as pd

    price(small), pd.read_csv(small)
    before = peak_mib()
    found = price(path)
    memory = peak_mib() - before
    calls = [lambda: mqh.read_scenarios(path, Q), lambda: price(path), lambda: pd.read_csv(path)]
    # In turns, so that a busy moment slows all three.
    turns = [[timed(call, 1)[0] for call in calls] for _ in range(repeats)]
    return found, *np.min(turns, axis=0).tolist(), memory


def speeds(folder):
    small, _ = write(folder, WARM_UP)
    for rows, digits, repeats in (10**6, "all", 7), (10**6, "rounded", 7), (10**7, "rounded", 3):
        path, expected = write(folder, rows, digits)
        found, read, solved, theirs, memory = isolated(measure, path, small, repeats)
        agree(found, expected, 1e-12)
        megabytes = round(path.stat().st_size / 1e6)
        yield f"{rows:,}", digits, megabytes, theirs, read / theirs, solved / theirs, round(memory)
        path.unlink()


def stray(cell):
    """Return a workbook with one cell far from its table."""
    import openpyxl

    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [["floor", "guarantee", "bonus"], *[[0, 1, 2]] * 300]:
        book.active.append(row)
    book.active[cell] = "x"
    book.save(stream)
    return stream.getvalue()


def refusal(path):
    """Return the seconds in which a file is refused, under the cap on memory. Needs Linux."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    start = time.perf_counter()
    try:
        mqh.read_scenarios(path, Q)
    except mqh.InputError:
        return time.perf_counter() - start
    raise RuntimeError("The file was not refused.")


def refusals(folder):
    path = folder / "refused"
    np.savez(folder / "whole.npz", **columns(10**6, "all"))
    files = {
        "5 GB": b"",
        "gzip of 6 GB": gzip.compress(b"1,2,3\n" * 10**7) * 100,
        "NPZ of 40 MB, cut short": (folder / "whole.npz").read_bytes()[:-1000],
        "100 MB of noise": np.random.default_rng(0).bytes(10**8),
        "two rows of 1e6 columns": b"a," * 10**6 + b"\n" + b"1," * 10**6,
        "xlsx with a cell at XFD1048576": stray("XFD1048576"),
        "xlsx with a cell at CQ1048576": stray("CQ1048576"),
    }
    for name, contents in files.items():
        path.write_bytes(contents)
        os.truncate(path, len(contents) or 5 * 10**9)
        yield name, isolated(refusal, path)


def main():
    header = ["rows", "digits", "MB", "pandas, s", "read, ratio", "read and solve, ratio", "MiB"]
    with tempfile.TemporaryDirectory() as folder:
        table(header, speeds(Path(folder)))
        table(["file", "seconds to refuse, in 2 GiB"], refusals(Path(folder)))
