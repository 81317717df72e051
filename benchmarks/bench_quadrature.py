"""The default solve on the paper's table rows, against a million normals, and on ladders."""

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


def ladder(kind, width):
    market = mqh.BlackScholes(100, 0.0 if kind == "all tied" else 0.1, 0.2)
    if kind == "calls":
        calls = [mqh.Call(strike) for strike in np.linspace(130, 80, width)]
        return mqh.Problem(market, calls, np.linspace(1, 0.2, width))
    thresholds = np.linspace(-100, 0, width)
    return mqh.Problem.pnl(market, mqh.Call(100), thresholds, np.linspace(1, 0.2, width))


def ladders():
    for kind in ("P&L", "all tied", "calls"):
        few, many = (timed(partial(mqh.solve, ladder(kind, width)), 5)[0] for width in (3, 256))
        yield kind, 1e3 * few, f"{1e3 * many:,.0f}", f"{many / few:,.0f}"


def main():
    mqh.solve(CASES[0].problem)  # Compiles or loads the kernels.
    print("The reference prices have nine decimals, so errors of 5e-10 are their rounding.\n")
    table(["table", "probabilities", "error", "solve, ms", "1e6 normals, ms", "ratio"], rows())
    table(["ladder", "3 levels, ms", "256 levels, ms", "ratio"], ladders())
