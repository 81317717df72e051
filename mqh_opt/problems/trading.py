"""The terms on which a hedge is really traded: at dates, at a cost, and within limits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.payoffs import SAME_DATE, Level, Paths
from mqh_opt.payoffs.base import as_payoff
from mqh_opt.problems.constraints import as_tuple
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError, read_only
from mqh_solvers.rules.quotes import Quotes

# The share of the value traded that a trade costs, or one for each asset.
Cost: TypeAlias = float | Sequence[float]

MAX_DATES = 10_000
SURE = 0.999
# The relative move in the price over which a level's slope is measured.
_BUMP = 1e-6
# Day counts differ by up to this share of a time, as 30/365 does from 1/12, and calendar dates from
# equal steps by about two days.
_DAY_COUNT, _DAYS = 0.015, 2 / 365


@dataclass(frozen=True)
class Instrument:
    """A listed option or another claim, bought or sold today and held until it pays.

    Args:
        payoff: What one pays: a payoff, a number, or a function of the price at its maturity.
        ask: What it costs to buy one.
        bid: What it brings to sell one. By default the ask.
        limits: The least and the most to hold. A negative position is sold.
        maturity: In years; by default the problem's. What is paid earlier goes to cash.

    >>> from mqh_opt import Call
    >>> Instrument(Call(105), ask=6.1, bid=5.8, limits=(-2, 2))
    Instrument(payoff=Call(105), ask=6.1, bid=5.8, limits=(-2.0, 2.0), maturity=None)
    """

    payoff: Level
    ask: float
    bid: float | None = None
    limits: tuple[float, float] = (0, 1)
    maturity: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "payoff", as_payoff(self.payoff))
        object.__setattr__(self, "bid", self.ask if self.bid is None else self.bid)
        checks.fields(self, ask=checks.number, bid=checks.number, limits=_position_limits)
        if self.maturity is not None:
            checks.fields(self, maturity=checks.positive)
        if self.bid is not None and self.bid > self.ask:
            raise InputError(
                f"The bid {self.bid:g} is above the ask {self.ask:g}. The ask, at which you buy, "
                "comes first."
            )


@dataclass(frozen=True)
class Trading:
    """Trading at dates, with proportional costs and position limits.

    The hedger starts with the capital in cash and no shares. Cash earns the market's rate, and
    dividends are reinvested. Nothing is traded or charged at maturity.

    Args:
        dates: A number of equally spaced dates, the first today, or a list of rising times from 0.
        cost: Each trade costs this share of the value traded: 0.002 is 20 basis points. It may be
            a list, with one for each asset.
        limits: The fewest and the most shares that may be held, or such a pair for each asset. By
            default they span 0 and the levels' slopes in the price, which is ``(0, 1)`` for a call.
        sure: Trading at dates can seldom meet a level in every outcome, so a probability of 1 is
            read as this one.
        instruments: What may also be bought or sold today, each an `Instrument`.
    """

    dates: int | Sequence[float]
    cost: Cost = 0.0
    limits: tuple[float, float] | Sequence[tuple[float, float]] | None = None
    sure: float = SURE
    instruments: Sequence[Instrument] = ()

    def __post_init__(self) -> None:
        dates = partial(checks.dates, most=MAX_DATES, from_today=True)
        checks.fields(self, dates=dates, cost=checked_cost, sure=chance, instruments=_instruments)
        checks.fields(self, limits=partial(_share_limits, fixed=bool(self.instruments)))


def checked_cost(value: ArrayLike, name: str = "cost") -> Cost:
    """Return a proportional cost, or one for each of several assets."""
    several = isinstance(value, Iterable) and not isinstance(value, str) and np.ndim(value) > 0
    costs = checks.vector(value, name).tolist() if several else [checks.number(value, name)]
    for cost in costs:
        if not 0 <= cost < 0.5:
            raise InputError(
                f"{name} is a share of the value traded, from 0 to under 0.5, not {cost:g}. For 20 "
                "basis points, pass 0.002."
            )
    return tuple(costs) if len(costs) > 1 else costs[0]


def _share_limits(limits: ArrayLike | None, name: str, *, fixed: bool) -> object:
    """Return a pair, or a pair for each of several assets. Something must be left to choose."""
    if limits is None:
        return None
    pairs = np.atleast_2d(checks.floats(limits, name))
    if (
        pairs.shape[1:] != (2,)
        or not (room := pairs[:, 1] >= pairs[:, 0]).all()
        or not (room.size and (fixed or (pairs[:, 1] > pairs[:, 0]).any()))
    ):
        raise InputError(
            f"{name} must be the fewest shares and a larger most, such as (0, 1), or such a pair "
            f"for each asset, not {limits!r}."
        )
    return tuple(map(tuple, pairs.tolist())) if len(pairs) > 1 else tuple(pairs[0].tolist())


def _position_limits(limits: ArrayLike, name: str) -> tuple[float, ...]:
    pair = checks.floats(limits, name)
    if pair.shape != (2,) or not -np.inf < pair[0] <= pair[1] < np.inf:
        raise InputError(
            f"An instrument's {name} must be the least and the most to hold, both finite, such as "
            f"(-2, 2), not {limits!r}."
        )
    return tuple(pair.tolist())


def _instruments(given: Iterable[Instrument], name: str) -> tuple[Instrument, ...]:
    for each in (offered := as_tuple(given, name, "[Instrument(Call(105), ask=6.1)]")):
        if not isinstance(each, Instrument):
            raise TypeError(
                f"Each of the {name} needs a quote, as in Instrument({each!r}, ask=6.1)."
            )
    return offered


def check_assets(given: ArrayLike | None, ndim: int, name: str, assets: int) -> None:
    """Refuse costs or limits that are given for each asset, but for another number of them."""
    if given is not None and np.ndim(given) == ndim and (count := np.shape(given)[0]) != assets:
        raise InputError(f"{name} has {count} entries, but the market has {assets} asset(s).")


def quotes_of(trading: Trading) -> Quotes:
    """Return the instruments' limits and prices."""
    table = np.array([[*each.limits, each.ask, each.bid] for each in trading.instruments], float)
    least, most, asks, bids = table.reshape(-1, 4).T
    return Quotes(least, most, asks, bids)


def chance(value: object, name: str) -> float:
    """Return a probability that is neither 0 nor 1."""
    if not 0 < (number := checks.number(value, name)) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {number:g}.")
    return number


def trading_times(trading: Trading, maturity: float) -> Floats:
    """Return the trading dates, and then the maturity."""
    if isinstance(trading.dates, int):
        return np.linspace(0.0, maturity, trading.dates + 1)
    times = np.append(trading.dates, maturity)
    if (np.diff(times) <= 2 * SAME_DATE * maturity).any():
        raise InputError(
            f"The trading dates must be distinct and before the maturity {maturity:g}, at which "
            f"nothing is traded, but are {np.array2string(times[:-1], threshold=12)}."
        )
    return times


def date_at(times: Floats, time: float) -> int:
    """Return the last of the `trading_times` to trade on by a time, or by just after that."""
    dates, periods = times[1:-1], np.diff(times[:-1])
    early = np.clip(_DAY_COUNT * dates, np.minimum(_DAYS, periods / 10), periods / 3)
    return int((dates - early).searchsorted(time))


def traded_probabilities(values: ArrayLike, levels: int, sure: float, limited: bool) -> Floats:
    """Return falling probabilities, of which the first may be under 1, with 1 read as ``sure``."""
    asked = checks.vector(values, "probabilities")
    if len(asked) != levels:
        raise InputError(f"Expected {levels} probabilities, one per level, but found {len(asked)}.")
    if asked.min() < 0 or asked.max() > 1 + checks.ROUNDING:
        raise InputError(
            f"The probabilities must lie between 0 and 1, but are {asked.tolist()}. Divide "
            "percentages by 100."
        )
    if (np.diff(asked) > checks.ROUNDING).any():
        raise InputError(
            "The probabilities must not rise from one level to the next, but are "
            f"{asked.tolist()}. List the lowest level first."
        )
    if asked[0] == 0 and not limited:
        raise InputError("Every probability is 0, which any capital meets. Ask for one above 0.")
    asked = np.where(asked >= 1 - checks.ROUNDING, sure, asked)
    return read_only(np.maximum.accumulate(asked[::-1])[::-1])


def slope_range(levels: Callable[[Paths], Floats], paths: Paths, kinks: Sequence[float]) -> Floats:
    """Return a row of lower and a row of upper limits that span 0 and the slopes, per asset."""
    # A level may bend where too few paths go, so each is also taken twice as far from the median.
    prices, middle = paths.prices, np.median(paths.prices, axis=0)
    remote = prices * (prices / middle) if (prices > 0).all() else 2 * prices - middle
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        levels(Paths(paths.times, remote))  # A level need not be defined out there.
        prices = np.concatenate([prices, remote])
    if prices[0].size == len(paths.times) and (strikes := [kink for kink in kinks if kink > 0]):
        # No path may end beside a remote strike, so flat ones are added there.
        ends = np.outer(strikes, [1 - 100 * _BUMP, 1 + 100 * _BUMP]).ravel()
        prices = np.concatenate([prices, np.multiply.outer(ends, np.ones(prices.shape[1:]))])
    table = prices.reshape(*prices.shape[:2], -1)
    base, slopes = levels(Paths(paths.times, prices)), []
    for asset in np.eye(table.shape[2]):
        size = np.abs(table[:, -1] @ asset)[:, None]
        bump = _BUMP * np.maximum(size, np.median(size))
        up, down = (
            levels(Paths(paths.times, (table + move[..., None] * asset).reshape(prices.shape)))
            for move in (bump, -bump)
        )
        # A jump lies on one side at most, and is no slope.
        slope = np.where(np.abs(up - base) < np.abs(base - down), up - base, base - down) / bump
        slopes.append([float(f"{end:.5g}") for end in (slope.min(initial=0), slope.max(initial=0))])
    limits = np.transpose(slopes)
    if not np.ptp(limits):
        raise InputError(
            "The levels have no slope from which to take position limits, as a digital has none. "
            "Give the fewest and the most shares to hold, as in Trading(dates, limits=(0, 0.5))."
        )
    return limits
