"""Reading and solving a CSV against pandas.read_csv alone, and how fast bad files are refused."""

import gzip
import os
import tempfile
import time
from pathlib import Path

import numpy as np

import mqh_opt as mqh
from benchmarks.measure import agree, isolated, peak_mib, table, timed

Q = [1, 0.95, 0.8]
WARM_UP = 50_000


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
    """Return the price, both times, and the memory that reading and solving once adds."""
    import pandas as pd

    price(small), pd.read_csv(small)
    before = peak_mib()
    found = price(path)
    memory = peak_mib() - before
    # In turns, so that a busy moment slows both.
    turns = [
        (timed(lambda: price(path), 1)[0], timed(lambda: pd.read_csv(path), 1)[0])
        for _ in range(repeats)
    ]
    return found, *np.median(turns, axis=0).tolist(), memory


def speeds(folder):
    small, _ = write(folder, WARM_UP)
    for rows, digits, repeats in (10**6, "all", 7), (10**6, "rounded", 7), (10**7, "rounded", 3):
        path, expected = write(folder, rows, digits)
        found, ours, theirs, memory = isolated(measure, path, small, repeats)
        agree(found, expected, 1e-12)
        megabytes = round(path.stat().st_size / 1e6)
        yield f"{rows:,}", digits, megabytes, ours, theirs, ours / theirs, round(memory)
        path.unlink()


def refusals(folder):
    path = folder / "refused"
    np.savez(folder / "whole.npz", **columns(10**6, "all"))
    files = {
        "5 GB": b"",
        "gzip of 6 GB": gzip.compress(b"1,2,3\n" * 10**7) * 100,
        "NPZ of 40 MB, cut short": (folder / "whole.npz").read_bytes()[:-1000],
        "100 MB of noise": np.random.default_rng(0).bytes(10**8),
    }
    for name, contents in files.items():
        path.write_bytes(contents)
        os.truncate(path, len(contents) or 5 * 10**9)
        start = time.perf_counter()
        try:
            mqh.read_scenarios(path, Q)
        except mqh.InputError:
            yield name, time.perf_counter() - start
        else:
            raise RuntimeError(f"The file of {name} was not refused.")


def main():
    header = ["rows", "digits", "MB", "read and solve, s", "pandas.read_csv, s", "ratio", "MiB"]
    with tempfile.TemporaryDirectory() as folder:
        table(header, speeds(Path(folder)))
        table(["file", "seconds to refuse"], refusals(Path(folder)))
