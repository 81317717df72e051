"""The Black-Scholes market."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mqh_opt.markets.assets import COEFFICIENTS, Assets, loadings
from mqh_opt.markets.protocol import State
from mqh_opt.support import checks
from mqh_solvers import Floats
from mqh_solvers.special import exp_in_place

# From these sizes on, a parameter is more likely a percentage than a fraction.
_PLAUSIBLE = {"drift": 3, "volatility": 8, "rate": 1, "dividend": 1}


@dataclass(frozen=True)
class BlackScholes(Assets):
    """Log-normal assets: ``dS / S = drift dt + volatility dW`` under the real-world measure.

    Args:
        spot: Today's price. This, ``drift``, ``volatility`` and ``dividend`` are each a number or
            one entry per asset.
        drift: The expected growth rate of the price, dividends excluded.
        volatility: The annual volatility.
        rate: The continuously compounded interest rate.
        correlation: A matrix, one number for every pair, or ``None`` for independent assets.
        dividend: The continuous dividend yield.
    """

    def __post_init__(self) -> None:
        self._check(COEFFICIENTS)
        for name, most in _PLAUSIBLE.items():
            if (largest := np.abs(getattr(self, name)).max()) >= most:
                warnings.warn(
                    f"A {name} of {largest:g} is {largest:.0%} a year. Is {largest / 100:g} meant?",
                    stacklevel=3,
                )

    @cached_property
    def _shocks(self) -> tuple[Floats, Floats]:
        return _exposure(self), risk_premium(self)

    def simulate(self, times: Floats, brownian: Floats) -> tuple[Floats, Floats]:
        """Return the exact prices at the times, and the deflator at the last: see `Market`."""
        # The transpose has the paths along its last axis, which is contiguous.
        motion, (exposure, premium) = brownian.T, self._shocks
        if self.factors == 1:
            shocks, exponent = exposure[0, 0] * motion, -premium[0] * motion[0, -1]
        else:
            shocks = np.tensordot(exposure, motion, axes=1)
            exponent = np.einsum("f,fm->m", -premium, motion[:, -1])
        growth = np.subtract(self.drift, np.square(self.volatility) / 2).reshape(-1, 1) * times
        shocks += growth[:, :, None]
        prices = exp_in_place(shocks)
        prices *= np.reshape(self.spot, (-1, 1, 1))
        exponent -= (self.rate + premium @ premium / 2) * times[-1]
        return (prices if np.ndim(self.spot) else prices[0]).T, exp_in_place(exponent)

    def implied_deflator(self, times: Floats, prices: Floats) -> Floats:
        """Return the deflator that goes with prices of the shape that `simulate` gives."""
        brownian = _brownian(self, times[-1], checks.prices(prices, "prices")[:, -1])
        return self.simulate(times[-1:], brownian[:, None])[1]

    def financing(self, times: Floats, prices: Floats, state: State) -> tuple[Floats, Floats]:
        """Return what 1 in cash and one share become from the first time to the last."""
        return np.exp(self.rate * np.ptp(times)), np.exp(np.multiply(self.dividend, np.ptp(times)))


def likelihood_ratio(own: BlackScholes, other: BlackScholes, time: float, prices: Floats) -> Floats:
    """Return how much likelier the prices at a time are under another drift (Girsanov)."""
    shift = risk_premium(other) - risk_premium(own)
    shifted = np.einsum("mf,f->m", _brownian(own, time, prices), shift)
    ratio: Floats = np.exp(shifted - shift @ shift * time / 2)
    return ratio


def _brownian(market: BlackScholes, time: float, prices: Floats) -> Floats:
    """Return the factors' Brownian motions at a time, given the prices then."""
    growth = np.subtract(market.drift, np.square(market.volatility) / 2) * time
    logs = np.log(prices.reshape(len(prices), -1) / market.spot) - growth
    brownian: Floats = logs @ np.linalg.inv(_exposure(market)).T
    return brownian


def _exposure(market: BlackScholes) -> Floats:
    """Return the volatility matrix, assets by factors."""
    return np.reshape(market.volatility, (-1, 1)) * loadings(market)


def risk_premium(market: BlackScholes) -> Floats:
    """Return the market price of each factor's risk, the paper's ``lambda``."""
    excess = np.atleast_1d(np.add(market.drift, market.dividend) - market.rate)
    return np.linalg.solve(_exposure(market), excess).astype(np.float64)
