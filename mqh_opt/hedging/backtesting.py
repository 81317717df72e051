"""Self-financing trading at discrete dates, and the report on it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.methods import Run
from mqh_opt.payoffs.price_paths import SAME_DATE
from mqh_opt.problems import OneFactor, Problem
from mqh_opt.support import checks
from mqh_opt.support.tables import Table, Tabular, cell
from mqh_solvers import Floats, InputError

_STEPS = 252
_PATHS = 10_000
# A first price within this share of the spot is the spot, perhaps in single precision.
_SAME_PRICE = 1e-6
# A shortfall under this share of the wealth is rounding, as when a forward is replicated.
_NO_SHORTFALL = 1e-10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Tabular):
    """What came of trading a hedge at discrete dates.

    The hedge aims at a level exactly, so a small error either way misses it about half the time.
    `success` counts those misses. `cushioned_success` is the rate for somebody who also holds
    `cushion` in cash at maturity.

    Attributes:
        problem: The problem that was hedged.
        terminal: The last price of each path.
        wealth: The final wealth on each path.
        pnl: That wealth less the hedge's payoff: the replication error.
        success: The share of paths on which the wealth met each level.
        cushioned_success: The share on which it fell short by no more than the cushion.
        cushion: That amount.
        steps: The number of holding periods.
        seed: The seed that repeats simulated paths.
    """

    problem: Problem
    terminal: Floats
    wealth: Floats
    pnl: Floats
    success: Floats
    cushioned_success: Floats
    cushion: float
    steps: int
    seed: int | None

    def _table(self) -> Table:
        paths = len(self.pnl)
        quantiles = ", ".join(cell(q, ".4g") for q in np.quantile(self.pnl, [0.01, 0.5, 0.99]))
        title = [
            f"Backtest of {self.steps:,} step(s) on {paths:,} "
            + ("supplied path(s)" if self.seed is None else f"simulated path(s), seed {self.seed}"),
            f"P&L against the hedge's payoff: mean {self.pnl.mean():.4g}, "
            f"standard deviation {self.pnl.std():.4g}",
            f"Its 1%, 50% and 99% quantiles: {quantiles}",
        ]
        columns = (self.problem.probabilities, self.success, self.cushioned_success)
        rows = [
            [name, *(cell(column[n], ".4g") for column in columns)]
            for n, name in enumerate(self.problem.names)
        ]
        notes = [
            "Discrete hedging misses a level by a hair about half the time. The last column "
            f"forgives a shortfall of {self.cushion:.4g}.",
            f"On independent paths a rate's standard error is at most {0.5 / paths**0.5:.2g}.",
        ]
        return Table(title, ["level", "promised", "met", "met with cushion"], rows, notes)

    def __repr__(self) -> str:
        return f"Backtest(paths={len(self.pnl)}, steps={self.steps}, cushion={self.cushion:.4g})"


class History(NamedTuple):
    """Every path's price at each time in turn, so that simulated paths are never held whole."""

    times: Floats
    prices: Iterator[Floats]
    seed: int | None = None


def simulated(
    factor: OneFactor,
    times: ArrayLike | None,
    steps: int | None,
    paths: int | None,
    seed: int | None,
) -> History:
    """Return independent real-world paths."""
    if times is not None and steps is not None:
        raise InputError("Give times or steps, not both.")
    dates = _dates(factor, times, _STEPS if steps is None else checks.count(steps, "steps"))
    size = _PATHS if paths is None else checks.count(paths, "paths")
    seed = Run.checked(seed).seed
    rng = np.random.default_rng(seed)

    def walk() -> Iterator[Floats]:
        prices = np.full(size, factor.spot)
        yield prices
        for share in np.diff(dates) / dates[-1]:
            shocks = factor.spread * math.sqrt(share) * rng.standard_normal(size)
            prices = prices * np.exp(factor.growth * share + shocks)
            yield prices

    return History(dates, walk(), seed)


def supplied(factor: OneFactor, prices: ArrayLike, times: ArrayLike | None) -> History:
    """Return the user's paths, checked."""
    table = np.atleast_2d(checks.prices(prices, "prices"))
    if table.ndim > 2 or table.shape[0] < 1 or table.shape[1] < 2:
        raise InputError(
            "prices must have shape (dates,) or (paths, dates), with today and the maturity among "
            f"the dates, but has shape {np.shape(prices)}."
        )
    astray = np.flatnonzero(np.abs(table[:, 0] / factor.spot - 1) > _SAME_PRICE)
    if len(astray):
        raise InputError(
            f"Each row of prices must be a path from the market's spot {factor.spot:.12g}, "
            f"but row {astray[0]} starts at {table[astray[0], 0]:.12g}. Rescale the paths, or "
            "transpose them if they are the columns."
        )
    dates = _dates(factor, times, table.shape[1] - 1)
    if len(dates) != table.shape[1]:
        raise InputError(f"Expected {table.shape[1]} times, one per price, but found {len(dates)}.")
    return History(dates, iter(table.T))


def _dates(factor: OneFactor, times: ArrayLike | None, steps: int) -> Floats:
    maturity = factor.problem.maturity
    if times is None:
        return np.linspace(0.0, maturity, steps + 1)
    dates, slack = checks.vector(times, "times"), SAME_DATE * maturity
    if dates[0] != 0 or abs(dates[-1] - maturity) > slack or (np.diff(dates) <= 2 * slack).any():
        raise InputError(
            f"times must rise from 0 to the maturity {maturity:.12g}, in years, but are "
            f"{np.array2string(dates, threshold=12)}."
        )
    return dates


def trade(
    factor: OneFactor,
    history: History,
    capital: float,
    delta: Callable[[float, Floats], Floats],
    payoff: Callable[[Floats], Floats],
    cushion: float | None,
) -> Backtest:
    """Hold the deltas along each path, and compare the final wealth with the payoff."""
    from scipy.special import ndtri

    steps = len(history.times) - 1
    if cushion is None:
        # It shrinks more slowly than the error away from a jump, which goes as steps ** -0.5,
        # so the cushioned rates tend to at least the promised ones.
        quantiles = factor.price(ndtri((np.arange(4096) + 0.5) / 4096))
        cushion = float(payoff(quantiles).std()) / (2 * steps**0.25)
    elif (cushion := checks.number(cushion, "cushion")) < 0:
        raise InputError(f"cushion must not be negative, not {cushion:g}.")

    price = next(history.prices)
    wealth = np.full(len(price), capital)
    for (now, then), later in zip(pairwise(history.times), history.prices, strict=True):
        shares = delta(now, price)
        cash = (wealth - shares * price) * math.exp(factor.rate * (then - now))
        wealth, price = cash + shares * math.exp(factor.dividend * (then - now)) * later, later
    levels = factor.levels(price) - _NO_SHORTFALL * np.abs(wealth).mean()
    return Backtest(
        problem=factor.problem,
        terminal=price.copy(),
        wealth=wealth,
        pnl=wealth - payoff(price),
        success=(wealth[:, None] >= levels).mean(axis=0),
        cushioned_success=(wealth[:, None] + cushion >= levels).mean(axis=0),
        cushion=cushion,
        steps=steps,
        seed=history.seed,
    )
