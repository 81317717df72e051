"""Timing, peak memory and tables, the same way in every benchmark."""

import multiprocessing
import statistics
import time
from pathlib import Path


def timed(function, repeats=5):
    """Return the median seconds of the calls, and the last call's result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def isolated(function, *arguments, cap=None):
    """Return a module-level function's result from a new process, or None past the cap."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(cap)
        except multiprocessing.TimeoutError:
            return None


def peak_mib():
    """Return the most resident memory that this process has had. Needs Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def agree(ours, theirs, tolerance):
    """Stop the benchmark if a peer's answer differs from ours: its time would mean nothing."""
    if not abs(ours - theirs) <= tolerance * max(1.0, abs(ours)):
        raise RuntimeError(f"The answers differ: ours is {ours!r}, the peer's {theirs!r}.")


def table(header, rows):
    """Print a Markdown table, a row as soon as it is measured."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header), flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
