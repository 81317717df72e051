"""A market whose coefficients are functions of time and prices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from mqh_opt.markets.assets import COEFFICIENTS, Assets, coefficient, loadings
from mqh_opt.markets.protocol import Market, State
from mqh_opt.support import checks
from mqh_solvers import Floats

# Coefficients are probed at today's prices times these.
_MOVES = (1.0, 0.8, 1.25)


@dataclass(frozen=True)
class Diffusion(Assets):
    """Assets with ``dS / S = drift(t, S) dt + volatility(t, S) dW`` under the real-world measure.

    The arguments are those of `BlackScholes`, but ``drift``, ``volatility``, ``rate`` and
    ``dividend`` may each be a vectorised ``function(time, prices)``. It gets a float and prices of
    shape ``(M,)``, or ``(M, assets)`` if ``spot`` is a list, and returns anything that broadcasts
    to that shape. The rate is one number, or one per path. The volatility must stay above 0.

    Over each step the coefficients are held at their values for the step's middle time and its
    opening prices. Prices and deflator are exact for those coefficients, so deflated prices are
    martingales whatever the step. A step is at most ``max_step`` years, and shorter where the
    maturity or the coefficients need it. A result's interval includes the error of the steps.
    """

    _: KW_ONLY
    max_step: float = 1 / 64

    def __post_init__(self) -> None:
        self._check([name for name in COEFFICIENTS if not callable(getattr(self, name))])
        checks.fields(self, max_step=checks.positive)
        # With more paths than assets, a value per path cannot pass for a value per asset.
        self.simulate(np.array([self.max_step]), np.zeros((self.factors + 1, 1, self.factors)))

    @cached_property
    def _mixing(self) -> tuple[Floats, Floats]:
        """The matrix that turns factors into the assets' correlated shocks, and its inverse."""
        mix = loadings(self)
        return mix, np.linalg.inv(mix).astype(np.float64)

    def simulate(self, times: Floats, brownian: Floats) -> tuple[Floats, Floats]:
        """Return the prices at the times, and the deflator at the last: see `Market`."""
        # Paths lie along the last axis throughout, which is contiguous.
        motion, size = brownian.T, len(brownian)
        mix, unmix = self._mixing
        path = np.empty((self.factors, len(times), size))
        prices = np.repeat(np.reshape(self.spot, (-1, 1)), size, axis=1)
        log_deflator, interest = np.zeros(prices.shape), np.zeros(1)
        for n, step in enumerate(np.diff(times, prepend=0.0).tolist()):
            if step > 0:
                middle = float(times[n]) - step / 2
                drift, volatility, rate, dividend = (
                    coefficient(self, name, middle, prices) for name in COEFFICIENTS
                )
                move = motion[:, n] - motion[:, n - 1] if n else motion[:, 0]
                premium = _times(unmix, (drift + dividend - rate) / volatility)
                log_deflator -= premium * (move + step / 2 * premium)
                interest = interest + step * rate[0]
                shock = _times(mix, move) - step / 2 * volatility
                prices *= np.exp(step * drift + volatility * shock)
            path[:, n] = prices
        deflator = np.exp(log_deflator.sum(axis=0) - interest)
        return (path if np.ndim(self.spot) else path[0]).T, deflator

    def implied_deflator(self, times: Floats, prices: Floats) -> Floats:
        """Return the deflator that goes with prices of the shape that `simulate` gives.

        Each step of `simulate` is undone, which gives the Brownian paths behind the prices.
        """
        prices = checks.prices(prices, "prices").reshape(*prices.shape[:2], -1)
        unmix, moves = self._mixing[1], np.zeros(prices.shape)
        opening = np.broadcast_to(self.spot, prices[:, 0].shape).T
        for n, step in enumerate(np.diff(times, prepend=0.0).tolist()):
            if step > 0:
                middle, closing = float(times[n]) - step / 2, prices[:, n].T
                drift = coefficient(self, "drift", middle, opening)
                volatility = coefficient(self, "volatility", middle, opening)
                shock = (np.log(closing / opening) - step * drift) / volatility
                moves[:, n], opening = (unmix @ (shock + step / 2 * volatility)).T, closing
        return self.simulate(times, moves.cumsum(axis=1))[1]

    def financing(self, times: Floats, prices: Floats, state: State) -> tuple[Floats, Floats]:
        """Return what 1 in cash and one share become from the first time to the last."""
        rate = dividend = np.zeros(1)
        for n, step in enumerate(np.diff(times).tolist()):
            middle, opening = times[n] + step / 2, prices[:, n].reshape(len(prices), -1).T
            rate = rate + step * coefficient(self, "rate", middle, opening)[0]
            dividend = dividend + step * coefficient(self, "dividend", middle, opening).T
        return np.exp(rate), np.exp(dividend if prices.ndim == 3 else dividend[:, 0])


def has_step_error(market: Market) -> bool:
    """Whether the market's paths depend on the steps taken between the dates."""
    if isinstance(market, Diffusion):
        return any(callable(getattr(market, name)) for name in COEFFICIENTS)
    return math.isfinite(getattr(market, "max_step", math.inf))


def coefficient_probe(market: Market) -> Callable[[float], Floats] | None:
    """Return a function of time that lists the coefficients that vary, if the market has such.

    The volatilities at today's prices come first.
    """
    if not (isinstance(market, Diffusion) and has_step_error(market)):
        return None
    prices = np.outer(market.spot, _MOVES)
    others = [name for name in ("drift", "rate", "dividend") if callable(getattr(market, name))]
    return lambda time: np.concatenate(
        [coefficient(market, name, time, prices).T.ravel() for name in ("volatility", *others)]
    )


def _times(matrix: Floats, columns: Floats) -> Floats:
    """Return the matrix product. One asset's matrix is 1."""
    return columns if len(matrix) == 1 else matrix @ columns
