"""The default solve on the paper's table rows, against drawing a million normals."""

from functools import partial

import numpy as np

import mqh_opt as mqh
from benchmarks.measure import table, timed
from tests.reference import CASES


def rows():
    rng = np.random.default_rng(0)
    for case in CASES:
        if case.group.startswith("table"):
            seconds, result = timed(partial(mqh.solve, case.problem), 21)
            normals, _ = timed(partial(rng.standard_normal, 10**6), 21)
            error = abs(result.price - case.price)
            if error > 1e-7:
                raise RuntimeError(f"{case.problem} is off by {error:.3g}.")
            asked = case.problem.probabilities.tolist()
            yield case.group, asked, error, 1e3 * seconds, 1e3 * normals, seconds / normals


def main():
    mqh.solve(CASES[0].problem)  # Compiles or loads the kernels.
    print("The reference prices have nine decimals, so errors of 5e-10 are their rounding.\n")
    table(["table", "probabilities", "error", "solve, ms", "1e6 normals, ms", "ratio"], rows())
