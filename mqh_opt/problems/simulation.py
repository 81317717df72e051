"""From random numbers to paths of prices, and from paths to the amounts due."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mqh_opt.markets import Market, brownian
from mqh_opt.payoffs.base import Payoff, evaluate
from mqh_opt.payoffs.price_paths import Paths
from mqh_opt.problems.drawing import Drawer
from mqh_opt.support import checks
from mqh_solvers import Batch, Floats, InputError, ones
from mqh_solvers.arrays import joined


class Simulator(Drawer):
    """Simulates a market at ``times``: the dates asked for, and its own steps between them."""

    def __init__(self, market: Market, dates: Floats, levels: Callable[[Paths], Floats]) -> None:
        self.market, self.levels = market, levels
        self.times = brownian.refined(dates, getattr(market, "max_step", math.inf))
        self.dimensions = len(self.times) * market.factors

    def simulate(self, draws: Floats) -> tuple[Paths, Floats]:
        """Return the paths and the deflator for normals of shape ``(dimensions, M)``."""
        times, size = self.times, draws.shape[1]
        prices, deflator = self.market.simulate(times, brownian.bridge(times, draws))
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
        """Yield paths and their deflator, in blocks of bounded memory."""
        return map(self.simulate, brownian.normals(size, self.dimensions, rng, sampling))

    def draw(self, size: int, rng: np.random.Generator, sampling: str) -> Batch:
        """Return the levels and the deflator on so many paths."""
        blocks = [
            Batch(self.levels(paths), deflator, ones(len(deflator)))
            for paths, deflator in self.paths(size, rng, sampling)
        ]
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
