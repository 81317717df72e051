"""What cash and shares earn while they are held."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mqh_opt.markets import BlackScholes, Diffusion, Heston, Market
from mqh_opt.markets.diffusion import coefficient
from mqh_solvers import Floats, InputError

# From times and the prices at them: what 1 in cash and one share of each asset become by the last.
Carry = Callable[[Floats, Floats], tuple[Floats, Floats]]

# A market's own rates are read off its deflator over this many years, and to this many decimals.
_INSTANT, _DECIMALS = 1e-7, 6


def carry(market: Market, maturity: float) -> Carry:
    """Return what is earned in this market. Dividends are reinvested."""
    if isinstance(market, Diffusion):
        return partial(_along_paths, market)
    if isinstance(market, BlackScholes | Heston):
        return partial(
            _constant, np.asarray(market.rate), np.asarray(getattr(market, "dividend", 0.0))
        )
    return partial(_constant, *_implied(market, maturity))


def _constant(rate: Floats, dividend: Floats, times: Floats, _: Floats) -> tuple[Floats, Floats]:
    return np.exp(rate * np.ptp(times)), np.exp(dividend * np.ptp(times))


def _along_paths(market: Diffusion, times: Floats, prices: Floats) -> tuple[Floats, Floats]:
    rate = dividend = np.zeros(1)
    for n, step in enumerate(np.diff(times).tolist()):
        middle, opening = times[n] + step / 2, prices[:, n].reshape(len(prices), -1).T
        rate = rate + step * coefficient(market, "rate", middle, opening)[0]
        dividend = dividend + step * coefficient(market, "dividend", middle, opening).T
    return np.exp(rate), np.exp(dividend if prices.ndim == 3 else dividend[:, 0])


def _implied(market: Market, maturity: float) -> tuple[Floats, Floats]:
    """Return the rate and the dividend yields under which a user's deflator prices its assets."""
    factors, rng, found = market.factors, np.random.default_rng(0), []
    # These moves have the mean and the covariance of an instant's Brownian ones.
    moves = np.sqrt(factors * _INSTANT) * np.vstack([np.eye(factors), -np.eye(factors)])
    for time in maturity * np.array([0.01, 0.25, 0.5, 0.75, 1.0]):
        start = np.broadcast_to(np.sqrt(time) * rng.standard_normal(factors), moves.shape)
        times, motion = np.array([time, time + _INSTANT]), np.stack([start, start + moves], axis=1)
        prices, deflator = map(np.asarray, market.simulate(times, motion))
        discount = deflator / market.simulate(times[:1], motion[:, :1])[1]
        gains = discount @ (prices[:, 1] / prices[:, 0]) / len(moves)
        found.append(-np.log(np.append(discount.mean(), gains)) / _INSTANT)
    if not np.ptp(found, axis=0).max() < 1e-4:
        raise InputError(
            f"The interest rate or a dividend yield that {type(market).__name__}'s deflator "
            "implies changes with time or chance, and the accounts of a market of your own need "
            "constant ones. Use Diffusion, whose rates may vary."
        )
    rates = np.mean(found, axis=0).round(_DECIMALS)
    return rates[0], rates[1:].reshape(prices.shape[2:])
