"""Observed prices: their check, and the deflator that they imply."""

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import checks
from mqh_opt.diffusion import Diffusion
from mqh_opt.markets import BlackScholes, Market
from mqh_opt.paths import Paths
from mqh_solvers.arrays import Floats
from mqh_solvers.errors import InputError


def checked_prices(values: ArrayLike, name: str, *, zero: bool = False) -> Floats:
    """Return finite prices of any shape that are above 0, or with ``zero`` at least 0."""
    prices = checks.floats(values, name)
    bad = ~np.isfinite(prices) | ((prices < 0) if zero else (prices <= 0))
    if bad.any():
        place = f"{name}{np.argwhere(bad)[0].tolist()}" if prices.ndim else "it"
        raise InputError(f"{name} must be positive and finite, but {place} is {prices[bad][0]}.")
    return prices


def implied_deflator(market: Market, paths: Paths) -> Floats:
    """Return the deflator that the market gives to the shocks behind these prices."""
    if not isinstance(market, BlackScholes | Diffusion):
        raise InputError(
            f"The level to meet depends on the deflator, which only {type(market).__name__} knows. "
            "Pass it too: payoff(*market.simulate(hedge.times, brownian))."
        )
    prices = checked_prices(paths.prices, "prices").reshape(*paths.prices.shape[:2], -1)
    if isinstance(market, Diffusion):
        return market.simulate(paths.times, _diffusion_shocks(market, paths.times, prices))[1]
    growth = np.subtract(market.drift, np.square(market.volatility) / 2) * paths.maturity
    returns = np.log(prices[:, -1] / market.spot) - growth
    brownian = returns @ np.linalg.inv(market._exposure).T
    return market.simulate(paths.times[-1:], brownian[:, None])[1]


def _diffusion_shocks(market: Diffusion, times: Floats, prices: Floats) -> Floats:
    """Return the Brownian paths that `Diffusion.simulate` turns into these prices."""
    moves = np.zeros(prices.shape)
    opening = np.broadcast_to(market.spot, prices[:, 0].shape).T
    for n, step in enumerate(np.diff(times, prepend=0.0).tolist()):
        if step > 0:
            middle, closing = float(times[n]) - step / 2, prices[:, n].T
            drift = market._coefficient("drift", middle, opening)
            volatility = market._coefficient("volatility", middle, opening)
            shock = (np.log(closing / opening) - step * drift) / volatility + step / 2 * volatility
            moves[:, n], opening = (market._mixing[1] @ shock).T, closing
    return moves.cumsum(axis=1)
