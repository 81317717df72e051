"""Importing, and the first price of a new process, with and without compiled code on disk."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import table

PREPARE = """
import numpy as np, mqh_opt as mqh
rng = np.random.default_rng(0)
levels = rng.random((10**5, 3)).cumsum(axis=1)
problem = mqh.ScenarioProblem(levels, [1, 0.8, 0.2], weights=rng.random(10**5))
"""
MARKET = """
import mqh_opt as mqh
levels = [mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)]
problem = mqh.Problem(mqh.BlackScholes(100, 0.1, 0.2), levels, [1, 0.8, 0.2])
mqh.solve(problem)
"""
ROWS = """
import mqh_opt as mqh
levels = [[0, 300], [0, 100], [0, 0], [0, 0]]
mqh.solve(mqh.ScenarioProblem(levels, [1, 0.75], deflator=[1.1, 1, 0.9, 0.8]))
"""
DEMO = f"""
import contextlib, io, runpy
with contextlib.redirect_stdout(io.StringIO()):
    runpy.run_path({str(Path(__file__).parents[1] / "examples" / "compare_methods.py")!r})
"""
FRESH = {
    "import numpy": "import numpy",
    "import cvxpy": "import cvxpy",
    "import mqh_opt": "import mqh_opt",
    "import it and price the README's example": MARKET,
    "import it and price four scenarios": ROWS,
    "the demo, with SGA": DEMO,
}


def seconds(statement, prepare="", **variables):
    clock = "time.perf_counter()"
    code = f"import time\n{prepare}\nstart = {clock}\n{statement}\nprint({clock} - start)"
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables))


def uncached(code):
    with tempfile.TemporaryDirectory() as cache:
        return seconds(code, NUMBA_CACHE_DIR=cache)


def large(prepare, solve):
    """Return the seconds of the very first solve, and of the first in a later process."""
    with tempfile.TemporaryDirectory() as cache:
        return [seconds(solve, prepare, NUMBA_CACHE_DIR=cache) for _ in range(2)]


def main():
    rounds = [
        [
            *map(uncached, FRESH.values()),
            *large(PREPARE, "mqh.solve(problem)"),
            *large(MARKET, "mqh.solve(problem, samples=1 << 22, seed=0)"),
        ]
        for _ in range(5)
    ]
    names = [*FRESH, "the very first solve of 1e5 scenarios", "the same in a later process"]
    names += ["the very first of 4e6 drawn scenarios", "those in a later process"]
    steps = dict(zip(names, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    yardsticks = steps["import numpy"], steps["import cvxpy"]
    table(
        ["step", "seconds", "/ import numpy", "/ import cvxpy"],
        [(name, took, *(took / each for each in yardsticks)) for name, took in steps.items()],
    )
