"""Paths as a trader meets them: prices date by date, and what cash and shares earn between."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mqh_opt.markets import Heston, Market
from mqh_opt.markets.heston import heston_paths
from mqh_opt.payoffs.price_paths import SAME_DATE, Paths, union
from mqh_opt.problems.carry import carry
from mqh_opt.problems.problem import Problem, levels_on
from mqh_opt.problems.simulation import Simulator
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError, read_only
from mqh_solvers.arrays import Integers

# One tape has at most so many paths, which stay in the cache, and so many random numbers.
_PATHS, _NUMBERS = 1 << 15, 1 << 24
# At most so many numbers are kept for later passes (512 MiB).
_KEPT = 1 << 26
# A first price within this share of the spot is the spot, perhaps in single precision.
_SAME_PRICE = 1e-6


class Tape(NamedTuple):
    """Some paths of a market.

    Attributes:
        paths: The prices today, on the trading dates, on the levels' fixing dates and at maturity.
        variances: The variance at those times, if the market has a random one.
        columns: Where the trading dates, and then the maturity, are among those times.
        earned: For each holding period, what 1 in cash and one share become.
        levels: Shape ``(M, N)``.
    """

    paths: Paths
    variances: Floats | None
    columns: Integers
    earned: list[tuple[Floats, Floats]]
    levels: Floats


class Tapes(NamedTuple):
    """Independent paths, in tapes that can be read any number of times.

    Attributes:
        readers: Each returns one tape.
        sizes: The number of paths on each.
        width: The numbers that one path takes.
        seed: ``None`` for the user's own paths.
    """

    readers: Sequence[Callable[[], Tape]]
    sizes: Sequence[int]
    width: int
    seed: int | None = None

    @property
    def size(self) -> int:
        """The number of paths."""
        return sum(self.sizes)

    def kept(self) -> "Tapes":
        """Return the same tapes, with as many as fit kept in memory once they are read."""
        count = _KEPT // (self.sizes[0] * self.width)
        return self._replace(readers=[*map(cache, self.readers[:count]), *self.readers[count:]])

    def part(self, share: float) -> "Tapes":
        """Return the first tapes, which hold at least this share of the paths."""
        count = math.ceil(share * len(self.sizes))
        return self._replace(readers=self.readers[:count], sizes=self.sizes[:count])


class Recorder:
    """Makes tapes of a market for a problem's levels.

    Args:
        problem: Its levels are what is due.
        market: Its law and its rates are followed. It need not be the problem's.
        times: The trading dates, and then the maturity.
    """

    def __init__(self, problem: Problem, market: Market, times: Floats) -> None:
        self.problem, self.market, self.times = problem, market, times
        self.seen = union([times, problem.dates], problem.maturity)
        self.steps = simulated_times(market, self.seen)
        self.carry = carry(market, problem.maturity)
        self.spot = _opening_prices(market)

    def simulated(self, size: int, seed: int, stream: int = 0) -> Tapes:
        """Return real-world paths. Each stream of a seed is independent of the others."""
        rows = min(_PATHS, max(_NUMBERS // (len(self.steps) * self.market.factors), 1))
        sizes = [min(rows, size - start) for start in range(0, size, rows)]
        readers = [partial(self._draw, each, [seed, n, stream]) for n, each in enumerate(sizes)]
        return Tapes(readers, sizes, len(self.seen) * self.market.factors, seed)

    def _draw(self, size: int, entropy: list[int]) -> Tape:
        market, steps, rng = self.market, self.steps, np.random.default_rng(entropy)
        # Paths lie along the last axis, so that each date's prices are contiguous.
        motion = np.zeros((market.factors, len(steps), size))
        for factor in motion:
            for n, step in enumerate(np.diff(steps).tolist(), start=1):
                rng.standard_normal(out=factor[n])
                factor[n] *= math.sqrt(step)
                factor[n] += factor[n - 1]
        if isinstance(market, Heston):
            prices, variances, _ = heston_paths(market, steps, motion.T)
        else:
            later = checks.floats(
                market.simulate(steps[1:], motion.T[:, 1:])[0], "The market's prices"
            ).T
            today = np.broadcast_to(self.spot[..., None, None], later[..., :1, :].shape)
            prices, variances = np.concatenate([today, later], axis=-2).T, None
        checks.finite(prices[:, -1], "The market's prices")
        return self._tape(Paths(steps, prices), variances)

    def supplied(self, prices: ArrayLike, variance: ArrayLike | None) -> Tapes:
        """Return the user's paths, which have a column for each of the times that are `seen`."""
        table, shape = (
            np.atleast_2d(checks.prices(prices, "prices")),
            (len(self.seen), *self.spot.shape),
        )
        table = table[..., None] if self.spot.shape == (1,) and table.ndim == 2 else table
        if table.shape[1:] != shape or not len(table):
            raise InputError(
                f"prices must have shape (paths, {', '.join(map(str, shape))}), with a column for "
                f"each of the times {np.array2string(self.seen, threshold=12)}, but has shape "
                f"{np.shape(prices)}."
            )
        if len(astray := np.argwhere(~_same_prices(table[:, 0], self.spot))):
            raise InputError(
                f"Each row of prices must be a path from the market's spot {self.spot}, but row "
                f"{astray[0, 0]} starts at {table[astray[0, 0], 0]}. Rescale the paths, or "
                "transpose them if they are the columns."
            )
        variances = None
        if variance is not None:
            variances = np.atleast_2d(checks.prices(variance, "variance", zero=True))
            if variances.shape != table.shape[:2]:
                raise InputError(
                    f"variance must have shape {table.shape[:2]}, not {variances.shape}."
                )
        tape = self._tape(Paths(self.seen, np.array(table, order="F")), variances)
        return Tapes([lambda: tape], [len(table)], table[0].size)

    def _tape(self, paths: Paths, variances: Floats | None) -> Tape:
        slack, times, prices = SAME_DATE * self.problem.maturity, paths.times, paths.prices
        periods = (
            slice(start, end + 1) for start, end in pairwise(times.searchsorted(self.times - slack))
        )
        earned = [self.carry(times[period], prices[:, period]) for period in periods]
        if len(self.seen) < len(times):
            kept = times.searchsorted(self.seen - slack)
            prices = prices.T.take(kept, axis=-2).T
            variances = None if variances is None else variances.T[kept].T
        paths = Paths(read_only(self.seen), read_only(prices))
        variances = None if variances is None else read_only(variances)
        columns = self.seen.searchsorted(self.times - slack)
        return Tape(paths, variances, columns, earned, levels_on(self.problem, paths))


def simulated_times(market: Market, times: Floats) -> Floats:
    """Return times that start at 0, with the steps that the market needs between them."""
    return np.append(0.0, Simulator(market, times[1:], lambda paths: paths.terminal).times)


def _opening_prices(market: Market) -> Floats:
    """Return today's price, or one for each asset."""
    prices = market.simulate(np.array([1e-20]), np.zeros((market.factors + 1, 1, market.factors)))[
        0
    ]
    return np.asarray(prices, np.float64)[0, 0, ...]


def check_same_assets(market: object, believed: object) -> None:
    """Refuse a market in which a hedge that was made for another cannot be traded."""
    if not isinstance(market, Market) or not isinstance(believed, Market):
        raise TypeError(f"market must be a linear market such as BlackScholes, not {market!r}.")
    spot, expected = _opening_prices(market), _opening_prices(believed)
    if spot.shape != expected.shape or not _same_prices(spot, expected).all():
        raise InputError(f"The hedge is for the spot {expected}, and this market has {spot}.")


def _same_prices(prices: Floats, spot: Floats) -> NDArray[np.bool_]:
    """Return whether each price is the spot."""
    return np.abs(prices - spot) <= _SAME_PRICE * np.abs(spot)
