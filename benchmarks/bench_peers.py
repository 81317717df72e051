"""NetworkFlow against general solvers: how many times longer each takes."""

import mqh_opt as mqh
from benchmarks import peers
from benchmarks.families import FAMILIES, scenarios
from benchmarks.measure import agree, isolated, table, timed

CAP = 30
SHAPES = [
    *[("call spreads", size, 3, "plain") for size in (10**3, 10**4, 10**5)],
    *[(family, 10**6, 3, "plain") for family in FAMILIES],
    *[("P&L", 10**5, 3, variant) for variant in ("weighted", "sorted")],
    *[("random", 10**5, width, "plain") for width in (10, 50)],
]


def row(shape):
    problem = scenarios(*shape)
    mqh.solve(problem)
    ours, result = timed(lambda: mqh.solve(problem), 9)
    ratios = []
    for peer in peers.PEERS:
        # At a million scenarios only OR-Tools ends within the cap, so only it is started.
        if shape[1] == 10**6 and peer != "OR-Tools":
            ratios.append("not run")
            continue
        repeats = 3 if peer == "OR-Tools" or shape[1] < 10**5 else 1
        measured = isolated(peers.run, peer, repeats, *shape, cap=repeats * CAP + 5)
        if measured is None:
            ratios.append(f"over {CAP / ours:,.0f}")
        else:
            agree(result.price, measured[1], 1e-6)
            ratios.append(f"{measured[0] / ours:,.0f}")
    return shape[0], shape[3], f"{shape[1]:,}", shape[2], 1000 * ours, *ratios


def main():
    table(["family", "variant", "scenarios", "levels", "ours, ms", *peers.PEERS], map(row, SHAPES))
