"""The hedge of terminal payoffs on one Black-Scholes asset."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.hedging.base import Hedge, Intervals
from mqh_opt.methods.quadrature import optimum
from mqh_opt.payoffs.base import evaluate
from mqh_opt.payoffs.price_paths import SAME_DATE
from mqh_opt.problems import OneFactor, Problem
from mqh_opt.support import checks
from mqh_opt.support.tables import Table
from mqh_solvers import Floats, InputError, read_only
from mqh_solvers.quadrature import rule
from mqh_solvers.quadrature.smoothing import Piecewise

# The payoff's kinks are sought in blocks of this many standard deviations, as prices reach them.
_BLOCK = 4.0
_INTERVALS_SHOWN = 3


class ExactHedge(Hedge):
    """One level on each of the price intervals that `Quadrature` finds."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._factor = factor = OneFactor(problem)
        best = optimum(factor)
        self.cost, self.achieved = best.primal, read_only(best.achieved)
        self._cuts, self._levels = best.cuts, best.levels
        self._thresholds = factor.price(best.cuts)
        for strike, z in zip(factor.strikes, factor.normal(factor.strikes), strict=True):
            self._thresholds[np.abs(best.cuts - z) <= 16 * factor.resolution] = strike
        # Growth like exp(k z) moves the cost k deviations out, beyond the 8 of a bounded payoff.
        self._growth = max(factor.spread, best.reach - 8)
        self._blocks: dict[float, Floats] = {}
        delta = self.delta(0.0, factor.spot)
        self.initial_delta = np.array([delta]) if factor.listed else float(delta)

    def payoff(self, prices: ArrayLike, deflator: ArrayLike | None = None) -> Floats:
        """Return the level that belongs to each terminal price."""
        if deflator is not None:
            raise InputError("The deflator follows from the price in this market. Leave it out.")
        terminal = checks.prices(prices, "prices", zero=True)
        if self._factor.listed and terminal.ndim > 1 and terminal.shape[-1] == 1:
            terminal = terminal[..., 0]
        return self._pays(terminal.ravel()).reshape(terminal.shape)[()]

    def _pays(self, prices: Floats) -> Floats:
        chosen = self._levels[np.searchsorted(self._thresholds, prices)]
        amounts = np.empty(len(prices))
        for n in np.unique(chosen):
            rows = chosen == n
            amounts[rows] = evaluate(self.problem.levels[n], self._factor.paths(prices[rows]))
        return amounts

    @cached_property
    def intervals(self) -> tuple[Intervals, ...]:
        """For each level, the ranges ``low < price <= high`` in which it is met."""
        edges = np.concatenate([[0.0], self._thresholds, [np.inf]])
        met = (self._levels >= n for n in range(len(self.problem.levels)))
        ends = (edges[np.diff(mask, prepend=False, append=False)].tolist() for mask in met)
        return tuple(tuple(zip(points[::2], points[1::2], strict=True)) for points in ends)

    def value(self, time: ArrayLike, spot: ArrayLike) -> Floats:
        """Return the payoff's Black-Scholes value."""
        return self._surface(time, spot, slope=False)

    def delta(self, time: ArrayLike, spot: ArrayLike) -> Floats:
        """Return the payoff's Black-Scholes delta."""
        return self._surface(time, spot, slope=True)

    def _surface(self, time: ArrayLike, spot: ArrayLike, *, slope: bool) -> Floats:
        maturity = self.problem.maturity
        times, spots = checks.floats(time, "time"), checks.prices(spot, "spot")
        outside = ~((times >= 0) & (times <= maturity * (1 + SAME_DATE)))
        if outside.any():
            raise InputError(
                f"time must be in years, from 0 to the maturity {maturity:g}, not "
                f"{times[outside][0]:g}."
            )
        try:
            dates, spots = np.broadcast_arrays(times, spots)
        except ValueError:
            raise InputError(
                f"time of shape {times.shape} and spot of shape {spots.shape} must broadcast."
            ) from None
        figures = np.empty(spots.shape)
        for date in np.unique(times) if spots.size else ():
            rows = dates == date
            figures[rows] = self._at(maturity - date, spots[rows], slope=slope)
        return figures[()]

    def _at(self, left: float, spots: Floats, *, slope: bool) -> Floats:
        """Return the value or the delta with ``left`` years to go."""
        factor, maturity = self._factor, self.problem.maturity
        if left <= SAME_DATE * maturity:
            if slope:
                raise InputError(f"delta needs a time before the maturity {maturity:g}.")
            return self._pays(spots)
        growth = (factor.rate - factor.dividend - factor.volatility**2 / 2) * left
        means = factor.normal(spots) + growth / factor.spread
        payoff = Piecewise(self._pays_at, self._breaks, self._growth)
        average = payoff.average(means, math.sqrt(left / maturity), slope=slope)
        average *= math.exp(-factor.rate * left)
        return average / (factor.spread * spots) if slope else average

    def _pays_at(self, z: Floats) -> Floats:
        return self._pays(self._factor.price(z))

    def _breaks(self, z: Floats) -> Floats:
        """Return edges between which the payoff is smooth, in the blocks that hold these points."""
        blocks = np.unique(np.floor(z / _BLOCK)).tolist()
        for block in blocks:
            if block not in self._blocks:
                edges = rule.lattice(block * _BLOCK, (block + 1) * _BLOCK)
                known = np.concatenate([self._factor.kinks(edges), self._cuts])
                edges = np.union1d(edges, known[(known > edges[0]) & (known < edges[-1])])
                smooth, _ = rule.rough_cells(self._pays_at, edges, self._factor.resolution)
                self._blocks[block] = smooth
        return np.concatenate([self._blocks[block] for block in blocks])

    def _table(self) -> Table:
        title, header, rows, _ = super()._table()
        ranges = map(_described, self.intervals)
        rows = [[*row, text] for row, text in zip(rows, ranges, strict=True)]
        return Table(title, [*header, "met at terminal prices"], rows)


def _described(intervals: Intervals) -> str:
    texts = [f"{low:.6g} to {high:.6g}" for low, high in intervals[:_INTERVALS_SHOWN]]
    if len(intervals) > _INTERVALS_SHOWN:
        texts.append(f"and {len(intervals) - _INTERVALS_SHOWN} more")
    return ", ".join(texts) or "none"
