"""From random numbers to paths of prices, and from paths to the amounts due."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from mqh_opt.markets import Market, brownian
from mqh_opt.markets.mixture import Mixture
from mqh_opt.markets.time_steps import simulation_times
from mqh_opt.payoffs.base import Payoff, evaluate
from mqh_opt.payoffs.price_paths import Paths
from mqh_opt.problems import pilot
from mqh_opt.problems.drawing import Drawer
from mqh_opt.support import checks
from mqh_solvers import Batch, Floats, InputError, ones
from mqh_solvers.arrays import joined

# Where a market or a level fails on the pilot's extreme paths, a narrower pilot is tried.
_PILOT_WIDTHS = (1.0, 0.4, 0.0)


class Simulator(Drawer):
    """Simulates a market at ``times``: the dates asked for, and its own steps between them."""

    def __init__(self, market: Market, dates: Floats, levels: Callable[[Paths], Floats]) -> None:
        self.market, self.levels = market, levels
        self._set(simulation_times(market, dates), None)

    def _set(self, times: Floats, mixture: Mixture | None) -> None:
        self.times, self.mixture, self.weighted = times, mixture, mixture is not None
        self.dimensions = len(times) * self.market.factors + (mixture.extra if mixture else 0)
        self._focused: dict[bytes, Simulator] = {}

    def at(self, times: Floats, mixture: Mixture | None = None) -> "Simulator":
        """Return a simulator of exactly these times, which draws from this law."""
        other = copy.copy(self)
        Simulator._set(other, times, mixture)
        return other

    def hindered(self, error: Exception) -> "Simulator":
        """Return a simulator of plain paths, which records why they have no weights."""
        plain = self.at(self.times)
        plain.fault = str(error)
        return plain

    def focused(self, probabilities: Floats) -> "Simulator":
        """Return what draws best for these probabilities. Its pilot is run once."""
        if (key := probabilities.tobytes()) not in self._focused:
            self._focused[key] = self._piloted(probabilities)
        return self._focused[key]

    def _piloted(self, probabilities: Floats) -> "Simulator":
        factors = self.market.factors
        dimensions = len(self.times) * factors

        def costs(first: Floats, rng: np.random.Generator) -> Floats:
            blocks, start = [], 0
            for draws in brownian.normals(first.shape[1], dimensions, rng, "monte-carlo"):
                draws[: len(first)] = first[:, start : (start := start + draws.shape[1])]
                paths, deflator = self.simulate(draws)
                blocks.append(self.levels(paths) * deflator[:, None])
            checks.finite(found := np.concatenate(blocks), "The pilot's costs")
            return found

        normals = pilot.shifted_normals(dimensions, factors)
        for width in _PILOT_WIDTHS:
            try:
                with np.errstate(all="ignore"):
                    mixture = pilot.choose(costs, normals, factors, probabilities, width)
            except (ValueError, ArithmeticError, LookupError) as error:
                failed = self.hindered(error)
            else:
                return self if mixture is None else self.at(self.times, mixture)
        return failed

    def simulate(self, draws: Floats) -> tuple[Paths, Floats]:
        """Return the paths and the deflator for normals of shape ``(times * factors, M)``."""
        return self.along(self.times, brownian.bridge(self.times, draws))

    def along(self, times: Floats, motion: Floats) -> tuple[Paths, Floats]:
        """Return the paths and the deflator for Brownian paths at any times."""
        size = len(motion)
        prices, deflator = self.market.simulate(times, motion)
        prices = checks.floats(prices, "The market's prices")
        if prices.shape[:2] != (size, len(times)) or prices.ndim > 3:
            raise InputError(
                f"The market's prices must have shape {(size, len(times))}, or that and an axis "
                f"of assets, but have shape {prices.shape}."
            )
        checks.finite(prices, "The market's prices")
        return Paths(times, prices), checks.factors(deflator, "The market's deflator", size)

    def paths(
        self, size: int, rng: np.random.Generator, sampling: str
    ) -> Iterator[tuple[Paths, Floats]]:
        """Yield paths and their deflator, in blocks of bounded memory. None has a weight."""
        assert not self.weighted
        return (self.simulate(draws) for draws, _ in self.normals(size, rng, sampling))

    def normals(
        self, size: int, rng: np.random.Generator, sampling: str
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the normals of paths and their weights, in blocks of bounded memory."""
        blocks = brownian.normals(size, self.dimensions, rng, sampling)
        if self.mixture is None:
            return ((draws, ones(draws.shape[1])) for draws in blocks)
        return map(partial(self.mixture.shifted, bend=rng.uniform(-1, 1)), blocks)

    def draw(self, size: int, rng: np.random.Generator, sampling: str) -> Batch:
        """Return the levels, the deflator and the weights of so many paths."""
        blocks = []
        for draws, weights in self.normals(size, rng, sampling):
            paths, deflator = self.simulate(draws)
            blocks.append(Batch(self.levels(paths), deflator, weights))
        return joined(blocks)


def ordered_amounts(payoffs: Sequence[Payoff], names: Sequence[str], paths: Paths) -> Floats:
    """Return the levels on the paths, of shape ``(M, N)``, finite and in order."""
    levels = np.array([evaluate(payoff, paths) for payoff in payoffs]).T
    terminal = paths.terminal

    def where(row: int) -> str:
        return f"in the scenario with terminal price {np.round(terminal[row], 6)}"

    if not np.isfinite(levels).all():
        row, n = np.argwhere(~np.isfinite(levels))[0]
        raise InputError(f"levels must be finite, but {names[n]} is {levels[row, n]} {where(row)}.")
    largest = terminal if terminal.ndim == 1 else terminal.max(axis=1)
    checks.ordered(levels, names, where, magnitude=largest)
    return levels
