"""Paths as a trader meets them: prices date by date, and what cash and shares earn between."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.markets import Diffusion, Heston, Market
from mqh_opt.markets.diffusion import coefficient
from mqh_opt.markets.heston import heston_paths
from mqh_opt.payoffs.price_paths import SAME_DATE, Paths, union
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
        growth: For each holding period, what 1 in cash becomes.
        income: For each holding period, the shares that one share becomes.
        levels: Shape ``(M, N)``.
    """

    paths: Paths
    variances: Floats | None
    columns: Integers
    growth: list[Floats]
    income: list[Floats]
    levels: Floats


class Tapes(NamedTuple):
    """Independent paths, in tapes that can be read any number of times.

    Attributes:
        readers: Each returns one tape.
        sizes: The number of paths on each.
        width: The numbers that one path takes.
    """

    readers: Sequence[Callable[[], Tape]]
    sizes: Sequence[int]
    width: int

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
        return Tapes(self.readers[:count], self.sizes[:count], self.width)


def simulated_times(market: Market, dates: Floats) -> Floats:
    """Return the dates, with the steps that the market needs between them."""
    return Simulator(market, dates, lambda paths: paths.terminal).times


def simulated(
    problem: Problem, market: Market, times: Floats, size: int, seed: int, stream: int = 0
) -> Tapes:
    """Return real-world paths of a market, for trading at the times before the last."""
    seen = union([times, problem.dates], problem.maturity)
    every = np.append(0.0, simulated_times(market, seen[1:]))
    rows = min(_PATHS, max(_NUMBERS // (len(every) * market.factors), 1))
    draw = partial(_draw, problem, market, every, seen, times)
    sizes = [min(rows, size - start) for start in range(0, size, rows)]
    readers = [partial(draw, each, [seed, index, stream]) for index, each in enumerate(sizes)]
    return Tapes(readers, sizes, len(seen) * market.factors)


def _draw(
    problem: Problem,
    market: Market,
    every: Floats,
    seen: Floats,
    times: Floats,
    size: int,
    entropy: list[int],
) -> Tape:
    # Paths lie along the last axis, so that each date's prices are contiguous.
    rng, motion = np.random.default_rng(entropy), np.zeros((market.factors, len(every), size))
    for factor in motion:
        for n, step in enumerate(np.diff(every).tolist(), start=1):
            rng.standard_normal(out=factor[n])
            factor[n] *= math.sqrt(step)
            factor[n] += factor[n - 1]
    if isinstance(market, Heston):
        prices, variances, _ = heston_paths(market, every, motion.T)
    else:
        prices, variances = np.asarray(market.simulate(every, motion.T)[0], np.float64), None
    return _tape(problem, market, Paths(every, prices), variances, seen, times)


def supplied(
    problem: Problem, market: Any, times: Floats, prices: ArrayLike, variance: ArrayLike | None
) -> Tapes:
    """Return the user's paths, which have a column for each of the times and the fixing dates."""
    seen, spot = union([times, problem.dates], problem.maturity), getattr(market, "spot", None)
    table = np.atleast_2d(checks.prices(prices, "prices"))
    assets = table.shape[2:] if spot is None else np.shape(spot)
    table = table[..., None] if assets == (1,) and table.ndim == 2 else table
    if table.shape[1:] != (len(seen), *assets) or not len(table):
        raise InputError(
            f"prices must have shape ({', '.join(map(str, ('paths', len(seen), *assets)))}), with "
            f"a column for each of the times {np.array2string(seen, threshold=12)}, but has shape "
            f"{np.shape(prices)}."
        )
    start = table[0, 0] if spot is None else spot
    if len(astray := np.argwhere(np.abs(table[:, 0] / start - 1) > _SAME_PRICE)):
        raise InputError(
            f"Each row of prices must be a path from the market's spot {start}, but row "
            f"{astray[0, 0]} starts at {table[astray[0, 0], 0]}. Rescale the paths, or transpose "
            "them if they are the columns."
        )
    variances = None
    if variance is not None:
        variances = np.atleast_2d(checks.prices(variance, "variance", zero=True))
        if variances.shape != table.shape[:2]:
            raise InputError(f"variance must have shape {table.shape[:2]}, not {variances.shape}.")
    tape = _tape(problem, market, Paths(seen, np.array(table, order="F")), variances, seen, times)
    return Tapes([lambda: tape], [len(table)], table[0].size)


def _tape(
    problem: Problem,
    market: Market,
    paths: Paths,
    variances: Floats | None,
    seen: Floats,
    times: Floats,
) -> Tape:
    slack = SAME_DATE * problem.maturity
    cuts = paths.times.searchsorted(times - slack)
    periods = [slice(start, end + 1) for start, end in zip(cuts, cuts[1:], strict=False)]
    earned = [carry(market, paths.times[part], paths.prices[:, part]) for part in periods]
    if len(seen) < len(paths.times):
        kept = paths.times.searchsorted(seen - slack)
        paths = Paths(seen, paths.prices.T.take(kept, axis=-2).T)
        variances = None if variances is None else variances.T[kept].T
    paths = Paths(read_only(paths.times), read_only(paths.prices))
    variances = None if variances is None else read_only(variances)
    growth, income = map(list, zip(*earned, strict=True))
    return Tape(paths, variances, seen.searchsorted(times - slack), growth, income, levels_on(problem, paths))


def carry(market: Market, times: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Return what 1 in cash and one share of each asset become, from the first time to the last."""
    if not isinstance(market, Diffusion):
        length = times[-1] - times[0]
        rate, dividend = (np.asarray(getattr(market, name, 0.0)) for name in ("rate", "dividend"))
        return np.exp(rate * length), np.exp(dividend * length)
    rate = dividend = np.zeros(1)
    for n, step in enumerate(np.diff(times).tolist()):
        middle, opening = times[n] + step / 2, prices[:, n].reshape(len(prices), -1).T
        rate = rate + step * coefficient(market, "rate", middle, opening)[0]
        dividend = dividend + step * coefficient(market, "dividend", middle, opening).T
    return np.exp(rate), np.exp(dividend if prices.ndim == 3 else dividend[:, 0])
