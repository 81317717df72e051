"""The deflator on an observed path, for the markets whose shocks can be read off their prices."""

import numpy as np

from mqh_opt.diffusion import Diffusion
from mqh_opt.hedging.backtesting import checked_prices
from mqh_opt.markets import BlackScholes, Market
from mqh_opt.paths import Paths
from mqh_solvers.arrays import Floats
from mqh_solvers.errors import InputError


def implied(market: Market, paths: Paths) -> Floats:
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
