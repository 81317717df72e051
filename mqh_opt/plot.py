"""Pictures. Each function draws on ``ax``, or on a new figure, and returns the Axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mqh_opt.crosscheck.auditing import Audit, audit, resolution
from mqh_opt.crosscheck.comparison import Comparison
from mqh_opt.crosscheck.duals import dual
from mqh_opt.hedging.backtesting import Backtest, aim
from mqh_opt.hedging.base import Hedge
from mqh_opt.hedging.by_price import PriceHedge, factor_of
from mqh_opt.hedging.strategy import Strategy
from mqh_opt.methods import Result
from mqh_opt.payoffs.price_paths import Paths
from mqh_opt.problems import AnyProblem, levels_on, simulator
from mqh_opt.questions.curve import PriceCurve
from mqh_opt.support import checks
from mqh_opt.support.extras import needs_extra
from mqh_opt.support.tables import cell
from mqh_solvers import Floats, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["comparison", "convergence", "curve", "holding", "payoff", "pnl"]

_INK = "0.15"
# More levels than this would repeat colours, and their legend would hide the picture.
_LABELLED = 10
_PATHS = 1024
_MOST_BINS = 1000
# A line of more points than this has no markers.
_MARKED = 50
# An axis of prices spans at least this share of them, so that rounding looks like no difference.
_NARROWEST = 1e-4
_UNBOUNDED = "Unbounded error"


def curve(curve: PriceCurve, ax: Axes | None = None) -> Axes:
    """Draw the price against one level's probability, from what `price_curve` returns."""
    _expect(curve, PriceCurve, "price_curve(problem)")
    ax = _axes(ax)
    order = np.argsort(curve.probabilities)
    probabilities = curve.probabilities[order]
    (line,) = ax.plot(probabilities, curve.prices[order], marker="o", markersize=3.5)
    lower, upper = curve.interval()
    ax.fill_between(
        probabilities, lower[order], upper[order], color=line.get_color(), alpha=0.2, linewidth=0
    )
    if len(unknown := curve.probabilities[np.isinf(upper - lower)]):
        style: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 6}
        ax.vlines(unknown, 0, 1, transform=ax.get_xaxis_transform(), label=_UNBOUNDED, **style)
        ax.legend(fontsize="small", edgecolor="none")
    ax.set(xlabel=f"Probability of meeting {_literal(curve.name)}", ylabel="Price")
    return ax


def payoff(hedge: Hedge, prices: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """Draw the payoff to replicate over its levels, from what `hedge` returns.

    On one log-normal asset with terminal payoffs they are lines over the range of ``prices``,
    by default the likely or costly ones, above bars that show where each level is met. Any other
    hedge is drawn as one dot per simulated path, coloured by the highest level that it meets.
    """
    _expect(hedge, Hedge, "hedge(result)")
    if isinstance(hedge, Strategy):
        raise InputError("A Strategy aims at no fixed payoff. Draw it with plot.holding.")
    figures = zip(hedge.problem.names, hedge.problem.probabilities, hedge.achieved, strict=True)
    labels = [_level_label(*figure) for figure in figures]
    if isinstance(hedge, PriceHedge):
        grid = _price_grid(hedge, prices)
        ax = _payoff_lines(hedge, grid, labels, _axes(ax))
    elif prices is None:
        ax = _payoff_dots(hedge, labels, _axes(ax))
    else:
        raise InputError("This hedge depends on more than one price. Leave prices out.")
    ax.set_ylabel("Amount at maturity")
    if len(labels) <= _LABELLED:
        ax.legend(fontsize="small", edgecolor="none")
    return ax


def _level_label(name: str, asked: float, met: float) -> str:
    wanted, reached = (f"{round(100 * probability, 2):g}%" for probability in (asked, met))
    return f"Met {reached}{'' if wanted == reached else f' (asked {wanted})'}: {_literal(name)}"


def _price_grid(hedge: Hedge, prices: ArrayLike | None) -> Floats:
    """Return close prices, with one just each side of every kink and jump."""
    factor = factor_of(hedge.problem)
    ends = np.array([end for met in hedge.intervals for end in np.ravel(met)])
    # Over decades, the prices that carry the cost are far from the likely ones.
    first, last = min(factor.centre, 0.0) - 3, max(factor.centre, 0.0) + 3
    kinks = factor.price(factor.kinks(np.linspace(first, last, 64)))
    edges = np.concatenate([factor.strikes, kinks, ends])
    if prices is None:
        low, high = factor.price(np.array([-3.0, 3.0]))
        least, most = factor.price(np.array([first, last]))
        if len(shown := edges[(least < edges) & (edges < most)]):
            # Most of the likely prices may be far above all that happens to the payoff.
            high = min(max(high, 1.1 * shown.max()), 2 * shown.max())
            low = low if low < shown.min() else shown.min() / 2
    else:
        given = checks.vector(prices, "prices")
        if not 0 <= (low := given.min()) < (high := given.max()):
            raise InputError(
                f"prices must span a range such as [50, 150], not {low:g} to {high:g}."
            )
    edges = edges[(low < edges) & (edges < high)]
    return np.union1d(np.linspace(low, high, 500), np.outer(edges, [1 - 1e-7, 1 + 1e-7]))


def _payoff_lines(hedge: Hedge, grid: Floats, labels: list[str], ax: Axes) -> Axes:
    levels = factor_of(hedge.problem).levels(grid)
    paid = hedge.payoff(grid)
    met = _met(paid, levels)
    few = len(labels) <= _LABELLED
    # A broad band shows under a few levels. Many levels would hide it, so it goes over them.
    style: dict[str, Any] = (
        {"alpha": 0.35, "linewidth": 6} if few else {"linewidth": 2, "zorder": 3}
    )
    ax.plot(grid, paid, color=_INK, label="Hedged payoff", **style)
    # The bars lie under the lowest amount, in at most a quarter of the height.
    row = (np.ptp(levels) or 1.0) * min(0.035, 0.25 / len(labels))
    for n in reversed(range(len(labels))):
        colour, width = (f"C{n}", 1.4) if few else ("lightsteelblue", 0.5)
        ax.plot(grid, levels[:, n], color=colour, linewidth=width, label=labels[n])
        base = levels.min() - row * (len(labels) - n + 0.7)
        ax.fill_between(grid, base, base + 0.7 * row, met[:, n].tolist(), color=colour, linewidth=0)
    ax.set(xlabel="Price at maturity\nBars: where each level is met", xlim=(grid[0], grid[-1]))
    return ax


def _payoff_dots(hedge: Hedge, labels: list[str], ax: Axes) -> Axes:
    problem = hedge.problem
    blocks = [
        (hedge.payoff(paths.prices, deflator), levels_on(problem, paths))
        for paths, deflator in simulator(problem).paths(
            _PATHS, np.random.default_rng(0), "monte-carlo"
        )
    ]
    paid, levels = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    highest = _met(paid, levels).sum(axis=1) - 1
    if len(labels) > _LABELLED:
        dots = ax.scatter(levels[:, -1], paid, 9, highest, linewidths=0)
        ax.figure.colorbar(dots, ax=ax, label="Highest level met, counted from 0")
    else:
        for n, label in reversed(list(enumerate(labels))):
            rows = highest == n
            ax.scatter(levels[rows, -1], paid[rows], 9, color=f"C{n}", linewidths=0, label=label)
    ax.set_xlabel(f"Amount due at the highest level, on {_PATHS:,} paths")
    return ax


def _met(paid: Floats, levels: Floats) -> NDArray[np.bool_]:
    return levels <= paid[:, None] + checks.ROUNDING * float(np.abs(levels).max())


def holding(
    strategy: Strategy,
    time: float | None = None,
    *,
    held: float | None = None,
    variance: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the shares that a `Strategy` holds at each price and wealth, with its levels.

    By default ``time`` is half the maturity, ``held`` is today's first holding, and ``variance``
    is today's. The shares held before the trade matter only if trades cost something.
    """
    _expect(strategy, Strategy, "hedge(result), for a problem with trading=,")
    problem = strategy.problem
    time = problem.maturity / 2 if time is None else checks.number(time, "time")
    held = (
        float(np.sum(strategy.initial_delta or 0.0))
        if held is None
        else checks.number(held, "held")
    )
    variance = getattr(problem.market, "variance", None) if variance is None else variance
    paths = next(simulator(problem).paths(_PATHS, np.random.default_rng(0), "monte-carlo"))[0]
    prices = np.linspace(np.quantile(paths.terminal, 0.05), np.quantile(paths.terminal, 0.85), 241)
    ends = prices.reshape(-1, *paths.terminal.shape[1:])
    levels = levels_on(problem, Paths.ending_at(ends, problem.maturity))
    low, high = min(levels.min(), strategy.cost), max(levels.max(), strategy.cost)
    room = 0.25 * ((high - low) or abs(high) or 1.0)
    wealths = np.linspace(low - room, high + room, 241)
    shares = strategy.holding(time, prices, wealths[:, None], held, variance)

    ax = _axes(ax)
    mesh = ax.pcolormesh(prices, wealths, shares, cmap="Blues", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Shares to hold")
    for n in reversed(range(len(problem.levels))):
        ax.plot(prices, levels[:, n], color=f"C{n + 1}", label=_literal(problem.names[n]))
    costly = problem.trading is not None and problem.trading.cost > 0
    when = f"At time {time:g}" + (f", coming from {held:.3g} shares" if costly else "")
    ax.set(xlabel="Price", ylabel="Wealth", title=when)
    ax.grid(visible=False)
    if len(problem.levels) <= _LABELLED:
        ax.legend(title="Due at maturity", fontsize="small", edgecolor="none", loc="upper center")
    return ax


def convergence(
    result: Result | Audit,
    exact: Result | float | None = None,
    ax: Axes | None = None,
    *,
    draws: ArrayLike | None = None,
    label: str | None = None,
) -> Axes:
    """Draw suboptimality against draws, on log axes. Pass one ``ax`` to overlay several runs.

    Args:
        result: The result of an `SGA` run, or what `audit` returns for your own trajectory.
        exact: The price to measure a result's dual values from. By default it is audited too.
        ax: Where to draw.
        draws: For an audit, the scenarios drawn up to each row. By default rows are counted.
        label: The line's name in the legend.
    """
    if isinstance(result, Audit):
        if exact is not None:
            raise InputError("An audit has its own optimum. Leave exact out.")
        if not np.ndim(result.suboptimality):
            raise InputError("This audit has no trajectory. Give audit() rows of potentials.")
        gaps, noise, name = result.suboptimality, _noise(result), "Your trajectory"
    else:
        _expect(result, Result, "solve(problem, SGA()) or audit(problem, trajectory)")
        if result.history is None:
            raise InputError(f"{result.method.name} keeps no history. Solve with SGA().")
        if draws is not None:
            raise InputError("A result's history has its own draws. Leave draws out.")
        draws, name = result.history["draws"], result.method.name
        gaps, noise = _suboptimality(result.problem, result.history["potentials"], exact)
    counts = np.arange(1.0, len(gaps) + 1) if draws is None else checks.vector(draws, "draws")
    if len(counts) != len(gaps) or counts.min() < 0:
        raise InputError(
            f"draws must be {len(gaps):,} counts, one per row of the trajectory, but has "
            f"{len(counts):,}, from {counts.min():g} to {counts.max():g}."
        )

    ax = _axes(ax)
    ax.set(xscale="log", yscale="log", ylabel="Suboptimality")
    ax.set_xlabel("Rows of the trajectory" if draws is None else "Scenarios drawn")
    # A start before any draw has no place on a log axis. A gap of 0 runs off the bottom,
    # unless all are 0, which the axis could not be scaled to.
    drawn, marker = counts > 0, "o" if len(counts) <= _MARKED else None
    gaps = gaps if gaps[drawn].any() else gaps + np.finfo(float).eps
    label = _literal(name if label is None else label)
    (line,) = ax.plot(counts[drawn], gaps[drawn], marker=marker, markersize=3.5, label=label)
    if noise:
        ax.axhline(noise, color=line.get_color(), linestyle=":", label=f"{label}: sampling noise")
    ax.legend(frameon=False)
    return ax


def _suboptimality(
    problem: AnyProblem, trajectory: Floats, exact: Result | float | None
) -> tuple[Floats, float]:
    """Return the suboptimality along a trajectory, and the size under which it is noise."""
    if exact is None:
        audited = audit(problem, trajectory, seed=0)
        return audited.suboptimality, _noise(audited)
    price = exact.price if isinstance(exact, Result) else checks.number(exact, "exact")
    found = dual(problem, trajectory, seed=0)
    return np.abs(price - found.value), 0.0 if found.stderr is None else 2 * found.stderr[-1]


def _noise(audited: Audit) -> float:
    return 0.0 if audited.reference.stderr is None else resolution(audited.reference)


def comparison(report: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each method's price with its interval, from what `compare` returns."""
    _expect(report, Comparison, "compare(problem)")
    ax = _axes(ax)
    for row, result in enumerate(report.results.values()):
        ax.plot(result.interval(), [row, row], color="C0", marker="|", markersize=8)
        ax.plot(result.price, row, color="C0", marker="o")
    names = [*report.results, *(f"{name} (failed)" for name in report.failures)]
    ax.set_yticks(range(len(names)), map(_literal, names))
    drawn = any(result.stderr is not None for result in report.results.values())
    span = "95% interval" if drawn else "certified range"
    ax.set(xlabel=f"Price, with its {span}", ylim=(len(names) - 0.5, -0.5))
    left, right = ax.get_xlim()
    # A price of 0 has no size of its own, but the methods are still allowed to differ.
    allowed = min((each.allowed for each in report.differences if each.allowed < np.inf), default=0)
    room = max(_NARROWEST * max(abs(left), abs(right)), 2 * allowed, right - left) - (right - left)
    left, right = ax.set_xlim(left - room / 2, right + room / 2)
    for row, result in enumerate(report.results.values()):
        if np.isinf(ends := result.interval()).any():
            ax.plot(np.clip(ends, left, right), [row, row], color="C0", linestyle=":")
            place: dict[str, Any] = {
                "xytext": (0, 6),
                "textcoords": "offset points",
                "ha": "center",
            }
            ax.annotate(_UNBOUNDED, (result.price, row), fontsize="small", **place)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    return ax


def pnl(backtest: Backtest, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw the distribution of the replication error, from what a hedge's ``backtest`` returns.

    Several can share one Axes. By default each is labelled with its steps, capital and cost.
    """
    _expect(backtest, Backtest, "hedge(result).backtest()")
    ax = _axes(ax)
    errors, earlier = backtest.pnl, len(ax.containers)
    if label is None:
        label = f"{backtest.steps:,} steps, capital {cell(backtest.capital, '.4g')}"
        label += f", cost {backtest.cost:g}" if backtest.cost else ""
        label += f" (#{earlier + 1})" if label in ax.get_legend_handles_labels()[1] else ""
    shares, colour = np.full(len(errors), 1 / len(errors)), f"C{earlier}"
    style: dict[str, Any] = {"color": colour, "alpha": 0.5, "label": _literal(str(label))}
    # A jump in the payoff gives rare, large errors, which a linear scale would hide.
    ax.hist(errors, _bins(errors, ax), weights=shares, log=True, **style)
    ax.axvline(errors.mean(), color=colour, linewidth=1, label=f"Mean: {errors.mean():.3g}")
    if cushion := backtest.cushion:
        ax.axvline(
            -cushion, color=colour, linestyle="--", linewidth=1, label=f"Cushion: {cushion:.3g}"
        )
    ax.set(xlabel=f"Final wealth less {aim(backtest)}", ylabel="Share of paths")
    ax.legend(fontsize="small", edgecolor="none")
    return ax


def _bins(errors: Floats, ax: Axes) -> int | list[float]:
    """Return a histogram's bins: as wide as any already drawn, so that their heights compare."""
    if ax.containers and hasattr(bar := ax.containers[0][0], "get_width"):
        start, width = bar.get_x(), bar.get_width()
        first, last = np.floor((np.array([errors.min(), errors.max()]) - start) / width)
        if last - first < _MOST_BINS:
            return list(start + width * np.arange(first - 1, last + 3))
    return int(np.clip(np.sqrt(len(errors)), 5, 80))


def _expect(given: object, kind: type, source: str) -> None:
    if not isinstance(given, kind):
        raise TypeError(f"This plot takes what {source} returns, not {type(given).__name__}.")


def _literal(label: str) -> str:
    """Keep matplotlib from reading a pair of dollar signs as mathematics."""
    return label.replace("$", r"\$")


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    with needs_extra("plot", "Drawing"):
        from matplotlib import pyplot
    _, new = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    new.spines[["top", "right"]].set_visible(False)
    new.grid(alpha=0.25)
    new.set_axisbelow(True)
    return new
