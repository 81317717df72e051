"""NetworkFlow against general solvers: how many times longer each takes."""

import mqh_opt as mqh
from benchmarks import peers
from benchmarks.families import FAMILIES, scenarios
from benchmarks.measure import table, timed

SHAPES = [
    ("random", 10**3, 3, "plain"),
    *[("call spreads", size, 3, "plain") for size in (10**3, 10**4, 10**5)],
    *[(family, 10**6, 3, "plain") for family in FAMILIES],
    ("random", 10**5, 3, "plain"),
    *[("P&L", 10**5, 3, variant) for variant in ("weighted", "sorted")],
    ("random", 10**5, 10, "plain"),
]


def row(shape):
    problem = scenarios(*shape)
    mqh.solve(problem)
    ours, result = timed(lambda: mqh.solve(problem), 9)
    # At a million scenarios only OR-Tools ends within the cap on every family.
    ratios = [
        peers.ratio(peer, shape, ours, result.price)
        if shape[1] < 10**6 or peer == "OR-Tools"
        else "not run"
        for peer in peers.PEERS
    ]
    return shape[0], shape[3], f"{shape[1]:,}", shape[2], 1000 * ours, *ratios


def main():
    table(["family", "variant", "scenarios", "levels", "ours, ms", *peers.PEERS], map(row, SHAPES))
