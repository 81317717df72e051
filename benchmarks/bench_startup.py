"""Importing against `import numpy`, and the first solve with and without compiled code on disk."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.measure import table

PREPARE = """
import numpy as np, mqh_opt as mqh
rng = np.random.default_rng(0)
levels = rng.random((10**5, 3)).cumsum(axis=1)
problem = mqh.ScenarioProblem(levels, [1, 0.8, 0.2], weights=rng.random(10**5))
"""


def seconds(statement, prepare="", **variables):
    clock = "time.perf_counter()"
    code = f"import time\n{prepare}\nstart = {clock}\n{statement}\nprint({clock} - start)"
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables))


def main():
    pairs = [(seconds("import numpy"), seconds("import mqh_opt")) for _ in range(9)]
    numpy, ours = map(statistics.median, zip(*pairs, strict=True))
    with tempfile.TemporaryDirectory() as cache:
        first, later = (seconds("mqh.solve(problem)", PREPARE, NUMBA_CACHE_DIR=cache) for _ in "12")
    steps = {
        "import numpy": numpy,
        "import mqh_opt": ours,
        "the very first NetworkFlow solve": first,
        "the first solve of a later process": later,
    }
    table(["step", "seconds", "/ import numpy"], [(k, s, s / numpy) for k, s in steps.items()])
