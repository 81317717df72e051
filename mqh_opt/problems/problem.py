"""The problem of meeting levels in a market."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.markets import Market, NonlinearMarket
from mqh_opt.payoffs.base import Floored, Level, Payoff, as_payoff, as_payoffs, fixings_of
from mqh_opt.payoffs.price_paths import Paths, union
from mqh_opt.problems.drawing import PROBE, Drawer, RandomProblem
from mqh_opt.problems.simulation import Simulator, ordered_amounts
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem(RandomProblem):
    """The least initial wealth with ``P(wealth >= levels[n]) >= probabilities[n]`` for every n.

    Args:
        market: The market in which the wealth is invested.
        levels: The amounts due at maturity, lowest first (the paper's ``G``). Each is a payoff,
            a number, or a vectorised function of the terminal price.
        probabilities: ``1 = q1 >= ... >= qN >= 0``, under the real-world measure.
        maturity: In years.
        names: A label per level.
    """

    market: Market | NonlinearMarket
    levels: tuple[Payoff, ...]
    probabilities: Floats
    maturity: float
    names: tuple[str, ...]

    def __init__(
        self,
        market: Market | NonlinearMarket,
        levels: Sequence[Level],
        probabilities: ArrayLike,
        maturity: float = 1.0,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(market, Market | NonlinearMarket):
            raise TypeError(
                f"market must be a market such as BlackScholes, or have `factors` and `simulate` "
                f"as the Market protocol describes, not {market!r}."
            )
        payoffs = as_payoffs(levels)
        self.__dict__.update(
            market=market,
            levels=payoffs,
            probabilities=checks.probabilities(probabilities, len(payoffs)),
            maturity=checks.positive(maturity, "maturity"),
            names=checks.names(map(repr, payoffs) if names is None else names, len(payoffs)),
        )
        if is_linear(self):
            _probe(self)

    @classmethod
    def quantile_hedge(
        cls,
        market: Market | NonlinearMarket,
        payoff: Level,
        probability: float,
        maturity: float = 1.0,
    ) -> Self:
        """Meet the payoff with the probability, and never end below 0 (Föllmer and Leukert)."""
        asked = [1.0, checks.number(probability, "probability")]
        return cls(market, [0.0, payoff], asked, maturity)

    @classmethod
    def pnl(
        cls,
        market: Market | NonlinearMarket,
        payoff: Level,
        thresholds: ArrayLike,
        probabilities: ArrayLike,
        maturity: float = 1.0,
        floor: float | None = None,
    ) -> Self:
        """Make the P&L, ``wealth - payoff``, reach each rising threshold with its probability.

        A loss is a negative threshold: to never lose more than 10, give -10 the probability 1.

        ``floor`` bounds final wealth, not P&L (Bouchard and Vu). It becomes an extra first level
        that is met for sure, and the other levels are raised to it. No probability need then be 1.
        """
        levels = [as_payoff(payoff) + amount for amount in checks.vector(thresholds, "thresholds")]
        if floor is None:
            return cls(market, levels, probabilities, maturity)
        floor, asked = checks.number(floor, "floor"), checks.vector(probabilities, "probabilities")
        if len(asked) != len(levels):
            raise InputError(
                f"Expected {len(levels)} probabilities, one per threshold, but found {len(asked)}."
            )
        sure = 100.0 if asked.max() >= 2 else 1.0  # Percentages are then refused as such.
        raised = [Floored(level, floor) for level in levels]
        return cls(market, [floor, *raised], [sure, *asked], maturity)

    def with_probabilities(self, probabilities: ArrayLike) -> "Problem":
        """Return the same problem under other probabilities."""
        return Problem(self.market, self.levels, probabilities, self.maturity, names=self.names)

    @cached_property
    def dates(self) -> Floats:
        """The times whose prices the levels need. The last is the maturity."""
        fixings = [dates for level in self.levels for dates in fixings_of(level, self.maturity)]
        return union(fixings, self.maturity)

    @cached_property
    def _drawer(self) -> Drawer:
        return simulator(self)

    def __repr__(self) -> str:
        return (
            f"Problem({self.market!r}, levels={list(self.levels)}, "
            f"probabilities={self.probabilities.tolist()}, maturity={self.maturity:g})"
        )


def is_linear(problem: object) -> bool:
    """Whether a payoff costs its mean against a deflator, as in all but a non-linear market."""
    return not isinstance(getattr(problem, "market", None), NonlinearMarket)


def levels_on(problem: Problem, paths: Paths) -> Floats:
    """Return the problem's levels on the paths, of shape ``(M, N)``."""
    return ordered_amounts(problem.levels, problem.names, paths)


def simulator(problem: Problem) -> Simulator:
    """Return what simulates the problem's paths."""
    if isinstance(problem.market, NonlinearMarket):
        raise InputError(
            f"{type(problem.market).__name__} is a non-linear market, which has no single "
            "deflator to sample. Solve it with Lattice."
        )
    return Simulator(problem.market, problem.dates, partial(levels_on, problem))


def _probe(problem: Problem) -> None:
    """Refuse levels that fail on a few paths, or whose amount on one depends on the others."""
    paths, _ = next(simulator(problem).paths(PROBE, np.random.default_rng(0), "monte-carlo"))
    levels = levels_on(problem, paths)
    rising, size = np.argsort(levels[:, -1]), np.abs(levels).max(axis=0)
    for rows in (rising, rising[-2:]):
        again = levels_on(problem, Paths(paths.times, paths.prices[rows]))
        if (changed := (np.abs(again - levels[rows]) > 1e-5 * size).any(axis=0)).any():
            raise InputError(
                f"{problem.names[changed.argmax()]} gives a scenario another amount when the "
                "other scenarios change. Each row must depend on its own prices alone: look "
                "for a mean or a sum over the first axis, or for random numbers."
            )
