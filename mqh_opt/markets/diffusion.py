"""A market whose coefficients are functions of time and prices."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from mqh_opt.markets.assets import COEFFICIENTS, Assets, loadings
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError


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
        log_deflator = np.zeros(size)
        for n, step in enumerate(np.diff(times, prepend=0.0).tolist()):
            if step > 0:
                middle = float(times[n]) - step / 2
                drift, volatility, rate, dividend = (
                    coefficient(self, name, middle, prices) for name in COEFFICIENTS
                )
                move = motion[:, n] - motion[:, n - 1] if n else motion[:, 0]
                premium = _times(unmix, (drift + dividend - rate) / volatility)
                log_deflator -= (premium * (move + step / 2 * premium)).sum(axis=0) + step * rate[0]
                shock = _times(mix, move) - step / 2 * volatility
                prices = prices * np.exp(step * drift + volatility * shock)
            path[:, n] = prices
        return (path if np.ndim(self.spot) else path[0]).T, np.exp(log_deflator)


def implied_deflator(market: Diffusion, times: Floats, prices: Floats) -> Floats:
    """Return the deflator that goes with prices of shape ``(M, times, assets)``.

    Each step of `simulate` is undone, which gives the Brownian paths behind the prices.
    """
    unmix = np.linalg.inv(loadings(market))
    moves = np.zeros(prices.shape)
    opening = np.broadcast_to(market.spot, prices[:, 0].shape).T
    for n, step in enumerate(np.diff(times, prepend=0.0).tolist()):
        if step > 0:
            middle, closing = float(times[n]) - step / 2, prices[:, n].T
            drift = coefficient(market, "drift", middle, opening)
            volatility = coefficient(market, "volatility", middle, opening)
            shock = (np.log(closing / opening) - step * drift) / volatility
            moves[:, n], opening = (unmix @ (shock + step / 2 * volatility)).T, closing
    return market.simulate(times, moves.cumsum(axis=1))[1]


def coefficient(market: Assets, name: str, time: float, prices: Floats) -> Floats:
    """Return a coefficient as a matrix that broadcasts to the prices, assets by paths."""
    given = getattr(market, name)
    if not callable(given):
        return np.array(given, ndmin=2).T
    shown = prices.T if np.ndim(market.spot) else prices[0]
    shape = shown.shape[:1] if name == "rate" else shown.shape
    try:
        values = given(time, shown.copy(order="K"))  # The function may work in place.
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{name} must be a vectorised function(time, prices) (np.maximum, np.where) of a "
            f"float and an array of shape {shown.shape}, but it raised: {error}"
        ) from error
    array = checks.floats(values, f"The {name} function's result")
    try:
        full = array if array.shape == shape else np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(
            f"{name} must return a number or an array that broadcasts to shape {shape}, but "
            f"returned shape {array.shape}."
        ) from None
    matrix = full.reshape(len(shown), -1)
    least, need = (0.0, "positive and finite") if name == "volatility" else (-math.inf, "finite")
    if not least < array.min() <= array.max() < math.inf:
        row, asset = np.argwhere(~np.isfinite(matrix) | (matrix <= least))[0]
        raise InputError(
            f"{name} must be {need}, but is {matrix[row, asset]:g} at time {time:g} and price "
            f"{shown[row]}. Paths reach extreme prices: bound the function with np.clip."
        )
    return matrix.T


def _times(matrix: Floats, columns: Floats) -> Floats:
    """Return the matrix product, which for one asset is far quicker as a plain one."""
    return matrix * columns if len(matrix) == 1 else matrix @ columns
