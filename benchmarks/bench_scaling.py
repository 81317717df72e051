"""NetworkFlow against `H.sum()`, at every size, and its extra memory."""

import itertools
import tracemalloc

import mqh_opt as mqh
from benchmarks.families import VARIANTS, scenarios
from benchmarks.measure import table, timed

FAMILIES = ("random", "call spreads", "P&L", "all tied")  # `levels` and `peers` have the others.
SIZES = [10**power for power in range(3, 8)]
WIDTHS = (3, 10, 50)


def measure(family, size, width, variant):
    """Return the seconds of a solve and of the floor, and the peak memory over the levels'."""
    problem = scenarios(family, size, width, variant)
    tracemalloc.start()
    result = mqh.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if not result.gap <= 1e-11 * abs(result.price):
        raise RuntimeError(f"The gap is {result.gap}.")
    repeats = 3 if size * width > 10**8 else 7
    # The levels have the shape and layout of the cost matrix, so summing either takes as long.
    floor = timed(problem.levels.sum, repeats)[0]
    return timed(lambda: mqh.solve(problem), repeats)[0], floor, peak / problem.levels.nbytes


def rows(figures):
    for width, family in itertools.product(WIDTHS, FAMILIES):
        million = [figures[family, 10**6, width, variant] for variant in VARIANTS]
        large = [figures[family, 10**7, width, variant] for variant in VARIANTS]
        random = figures["random", 10**6, width, "plain"][0]
        yield (
            family,
            width,
            1000 * million[0][0],
            1000 * large[0][0],
            " / ".join(f"{seconds / floor:.1f}" for seconds, floor, _ in large),
            max(seconds for seconds, _, _ in million) / random,
            max(big[0] / small[0] for small, big in zip(million, large, strict=True)),
            max(memory for _, _, memory in million + large),
        )


def plot(figures):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
    for ax, width in zip(axes, WIDTHS, strict=True):
        for family in FAMILIES:
            seconds = [figures[family, size, width, "plain"][0] for size in SIZES]
            ax.loglog(SIZES, seconds, marker="o", markersize=3, label=family)
        floor = [figures["random", size, width, "plain"][1] for size in SIZES]
        ax.loglog(SIZES, floor, "k--", label="H.sum()")
        ax.set(title=f"{width} levels", xlabel="scenarios")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("seconds per certified solve")
    axes[-1].legend(loc="lower right", fontsize=8)
    figure.savefig("scaling.png", dpi=90)


def main():
    mqh.solve(scenarios("random", 10**4, 3, "weighted"))
    shapes = itertools.product(FAMILIES, SIZES, WIDTHS, VARIANTS)
    figures = {shape: measure(*shape) for shape in shapes if shape[1] >= 10**6 or "plain" in shape}
    header = ["family", "levels", "1e6, ms", "1e7, ms", f"1e7 / H.sum(): {' / '.join(VARIANTS)}"]
    table([*header, "1e6 / random", "1e7 / 1e6", "extra memory / input"], rows(figures))
    plot(figures)
    print("The last three columns are the worst of the variants. The plot is in scaling.png.")
