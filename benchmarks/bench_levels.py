"""NetworkFlow with many levels: how many times longer the general solvers take."""

import itertools
from functools import partial

import mqh_opt as mqh
from benchmarks import peers
from benchmarks.families import FAMILIES, scenarios
from benchmarks.measure import table, timed

SIZES = (10**3, 10**4, 10**5)
WIDTHS = (10, 50, 256)


def row(width, family):
    times, ratios, or_tools = [], [], "not run"
    for size in SIZES:
        problem = scenarios(*(shape := (family, size, width)))
        mqh.solve(problem)
        ours, result = timed(partial(mqh.solve, problem), 3 if size * width > 10**7 else 7)
        times.append(1000 * ours)
        if size < 10**5:  # Its time grows like the square of the scenarios.
            ratios.append(peers.ratio("POT emd2", shape, ours, result.price))
        elif width == 50:
            or_tools = peers.ratio("OR-Tools", shape, ours, result.price)
    return family, width, *(f"{time:,.1f}" for time in times), *ratios, or_tools


def main():
    ours = [f"1e{power}, ms" for power in (3, 4, 5)]
    header = ["family", "levels", *ours, "emd2, 1e3", "emd2, 1e4", "OR-Tools, 1e5"]
    table(header, itertools.starmap(row, itertools.product(WIDTHS, FAMILIES)))
