"""Problems whose scenarios are drawn: from a market, or from the user's own sampler."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import brownian, checks
from mqh_opt.markets import BlackScholes, Market, NonlinearMarket
from mqh_opt.paths import Paths, union
from mqh_opt.payoffs import Floored, Level, Payoff, as_payoff
from mqh_opt.scenarios import ScenarioProblem
from mqh_solvers.arrays import Batch, Floats, joined, ones
from mqh_solvers.errors import InputError

# Paths tried when a problem is made, so that a faulty payoff is refused at once.
_PROBE = 67
# Levels and deflators that `sample` will hold: 16 GiB.
_MAX_HELD = 1 << 31


class RandomProblem:
    """What `Problem` and `SamplerProblem` share: scenarios can be drawn without end."""

    probabilities: Floats
    names: tuple[str, ...]

    @property
    def _dimensions(self) -> int:
        """Random numbers per scenario."""
        return 1

    def _draw(self, size: int, rng: np.random.Generator, sampling: str) -> Batch:
        raise NotImplementedError

    @cached_property
    def _log_deflator_variance(self) -> float:
        deflator = self._draw(512, np.random.default_rng(0), "monte-carlo").deflator
        return float(np.log(deflator[deflator > 0]).var()) if deflator.any() else 0.0

    def sample(
        self, size: int, seed: int | None = None, *, sampling: str = "sobol"
    ) -> ScenarioProblem:
        """Draw a finite problem.

        Args:
            size: The number of scenarios. Sobol points are most even at a power of two.
            seed: The same seed gives the same scenarios.
            sampling: ``"sobol"`` for one scrambled Sobol sequence, or ``"monte-carlo"``.
        """
        size = checks.count(size, "size")
        brownian.check_sampling(sampling, size, self._dimensions)
        limit = _MAX_HELD // (len(self.names) + 1)
        if size > limit:
            raise InputError(
                f"{size:,} scenarios are more than the limit of {limit:,} that sample() holds in "
                "memory. solve(problem, NetworkFlow(), samples=...) streams them instead."
            )
        rng = np.random.default_rng(None if seed is None else checks.count(seed, "seed", 0))
        return ScenarioProblem._trusted(
            self._draw(size, rng, sampling), self.probabilities, self.names
        )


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
        if not isinstance(levels, Sequence | np.ndarray):
            raise TypeError(f"levels must be a list, lowest level first, not {levels!r}.")
        payoffs = tuple(map(as_payoff, levels))
        self.__dict__.update(
            market=market,
            levels=payoffs,
            probabilities=checks.probabilities(probabilities, len(payoffs)),
            maturity=checks.positive(maturity, "maturity"),
            names=checks.names(map(repr, payoffs) if names is None else names, len(payoffs)),
        )
        if self._linear:
            self._probe()

    def _probe(self) -> None:
        """Refuse levels that fail on a few paths, or whose amount on one depends on the others."""
        paths, _ = next(self._paths(_PROBE, np.random.default_rng(0), "monte-carlo"))
        levels = self._evaluate(paths)
        rising, size = np.argsort(levels[:, -1]), np.abs(levels).max(axis=0)
        for rows in (rising, rising[-2:]):
            again = self._evaluate(Paths(paths.times, paths.prices[rows]))
            if (changed := (np.abs(again - levels[rows]) > 1e-5 * size).any(axis=0)).any():
                raise InputError(
                    f"{self.names[changed.argmax()]} gives a scenario another amount when the "
                    "other scenarios change. Each row must depend on its own prices alone: look "
                    "for a mean or a sum over the first axis, or for random numbers."
                )

    @classmethod
    def quantile_hedge(
        cls,
        market: Market | NonlinearMarket,
        payoff: Level,
        probability: float,
        maturity: float = 1.0,
    ) -> Self:
        """Meet the payoff with the probability, and never end below 0 (Föllmer and Leukert)."""
        return cls(
            market, [0.0, payoff], [1.0, checks.number(probability, "probability")], maturity
        )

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
        """Make ``wealth - payoff`` reach each of the rising thresholds with its probability.

        With a ``floor`` (Bouchard and Vu), wealth must surely end at or above that constant. It
        becomes an extra, first level, the others are raised to it, and no probability need be 1.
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
        return union([level._dates(self.maturity) for level in self.levels], self.maturity)

    @property
    def _linear(self) -> bool:
        return not isinstance(self.market, NonlinearMarket)

    @property
    def _one_factor(self) -> bool:
        """Whether levels and deflator are known functions of one normal variable."""
        market = self.market
        return isinstance(market, BlackScholes) and market.factors == 1 and len(self.dates) == 1

    @property
    def _linear_market(self) -> Market:
        if isinstance(self.market, NonlinearMarket):
            raise InputError(
                f"{type(self.market).__name__} is a non-linear market, which has no single "
                "deflator to sample. Solve it with Lattice."
            )
        return self.market

    @cached_property
    def _times(self) -> Floats:
        """The dates, and the steps that the market needs between them."""
        return brownian.refined(self.dates, getattr(self.market, "max_step", math.inf))

    @property
    def _dimensions(self) -> int:
        return len(self._times) * self._linear_market.factors

    def _simulate(self, draws: Floats) -> tuple[Paths, Floats]:
        """Return the paths and the deflator for normals of shape ``(dimensions, M)``."""
        times, size = self._times, draws.shape[1]
        prices, deflator = self._linear_market.simulate(times, brownian.bridge(times, draws))
        prices = checks.floats(prices, "The market's prices")
        if prices.shape[:2] != (size, len(times)) or prices.ndim > 3:
            raise InputError(
                f"The market's prices must have shape {(size, len(times))}, or that and an axis "
                f"of assets, but have shape {prices.shape}."
            )
        checks.finite(prices, "The market's prices")
        return Paths(times, prices), checks.factors(deflator, "The market's deflator", size)

    def _evaluate(self, paths: Paths) -> Floats:
        """Return the levels on the paths, of shape ``(M, N)``, finite and in order."""
        levels = np.array([level._evaluate(paths) for level in self.levels]).T
        terminal = paths.terminal

        def where(row: int) -> str:
            return f"in the scenario with terminal price {np.round(terminal[row], 6)}"

        if not np.isfinite(levels).all():
            row, n = np.argwhere(~np.isfinite(levels))[0]
            raise InputError(
                f"levels must be finite, but {self.names[n]} is {levels[row, n]} {where(row)}."
            )
        largest = terminal if terminal.ndim == 1 else terminal.max(axis=1)
        checks.ordered(levels, self.names, where, magnitude=largest)
        return levels

    def _paths(
        self, size: int, rng: np.random.Generator, sampling: str
    ) -> Iterator[tuple[Paths, Floats]]:
        """Yield paths and their deflator, in blocks of bounded memory."""
        return map(self._simulate, brownian.normals(size, self._dimensions, rng, sampling))

    def _draw(self, size: int, rng: np.random.Generator, sampling: str) -> Batch:
        blocks = [
            Batch(self._evaluate(paths), deflator, ones(len(deflator)))
            for paths, deflator in self._paths(size, rng, sampling)
        ]
        return joined(blocks)

    def __repr__(self) -> str:
        return (
            f"Problem({self.market!r}, levels={list(self.levels)}, "
            f"probabilities={self.probabilities.tolist()}, maturity={self.maturity:g})"
        )


Sampler: TypeAlias = Callable[[np.random.Generator, int], ArrayLike | tuple[ArrayLike, ArrayLike]]


@dataclass(frozen=True, eq=False, init=False)
class SamplerProblem(RandomProblem):
    """A problem whose scenarios come from the user's own function.

    Args:
        sampler: ``sampler(rng, size)`` returns independent scenarios: levels of shape
            ``(size, N)``, or a tuple of those and a deflator of shape ``(size,)``. It must take
            all its randomness from ``rng``, and may be called from several threads at once.
        probabilities: ``1 = q1 >= ... >= qN >= 0``.
        names: A label per level.
    """

    sampler: Sampler
    probabilities: Floats
    names: tuple[str, ...]

    def __init__(
        self, sampler: Sampler, probabilities: ArrayLike, *, names: Sequence[str] | None = None
    ) -> None:
        q = checks.probabilities(probabilities)
        self.__dict__.update(sampler=sampler, probabilities=q, names=checks.names(names, len(q)))
        first, again, *others = (
            self._draw(_PROBE, np.random.default_rng(seed), "").costs() for seed in (0, 0, 1, 2, 3)
        )
        if np.ptp(first, axis=0).any() and all(np.array_equal(first, other) for other in others):
            raise InputError(
                "The sampler gave the same scenarios for different seeds. Take all randomness from "
                "the generator that it is passed. For fixed scenarios, use ScenarioProblem."
            )
        if not np.array_equal(first, again):
            raise InputError(
                "The sampler gave different scenarios for the same seed. Take all randomness from "
                "the generator that it is passed, so that chunks can be drawn again."
            )

    def with_probabilities(self, probabilities: ArrayLike) -> "SamplerProblem":
        """Return the same problem under other probabilities."""
        return SamplerProblem(self.sampler, probabilities, names=self.names)

    def _draw(self, size: int, rng: np.random.Generator, sampling: str) -> Batch:
        drawn = self.sampler(rng, size)
        levels, deflator = drawn if isinstance(drawn, tuple) and len(drawn) == 2 else (drawn, None)
        batch = ScenarioProblem(levels, self.probabilities, deflator, names=self.names)._batch
        if batch.size != size:
            raise InputError(
                f"The sampler must return levels of shape {(size, len(self.names))}, but returned "
                f"shape {batch.levels.shape}."
            )
        return batch


AnyProblem: TypeAlias = Problem | SamplerProblem | ScenarioProblem
