"""What a market is, and the Black-Scholes market."""

import warnings
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import checks
from mqh_solvers.arrays import Floats
from mqh_solvers.errors import InputError

# From these sizes on, a parameter is more likely a percentage than a fraction.
_PLAUSIBLE = {"drift": 3, "volatility": 8, "rate": 1, "dividend": 1}


@runtime_checkable
class Market(Protocol):
    """A linear market: anything that turns Brownian paths into prices and a deflator.

    A market that needs small time steps also has an attribute ``max_step``, in years.
    """

    @property
    def factors(self) -> int:
        """The number of independent Brownian motions."""

    def simulate(self, times: Floats, brownian: Floats) -> tuple[Floats, Floats]:
        """Return the prices at the times, and the deflator at the last of them.

        Args:
            times: Rising times. The first may be 0, and the last is the maturity.
            brownian: The Brownian motions at those times under the real-world measure, of shape
                ``(M, len(times), factors)``.

        Returns:
            Prices of shape ``(M, len(times))`` or ``(M, len(times), assets)``, and a deflator of
            shape ``(M,)`` that includes discounting.
        """


class NonlinearMarket:
    """A one-asset market whose prices are not expectations against one deflator."""


def per_asset(values: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters as floats, or all as tuples of one length if any is a list."""
    listed = [name for name, value in values.items() if checks.floats(value, name).ndim]
    lists = {name: checks.vector(values[name], name) for name in listed}
    scalars = {name: checks.number(values[name], name) for name in values if name not in listed}
    sizes = {name: len(value) for name, value in lists.items()}
    if len(set(sizes.values())) > 1:
        raise InputError(f"Expected one entry per asset in each list, but found lengths {sizes}.")
    if not lists:
        return scalars
    assets = max(sizes.values())
    return {name: (value,) * assets for name, value in scalars.items()} | {
        name: tuple(value.tolist()) for name, value in lists.items()
    }


def correlation_matrix(correlation: ArrayLike | None, assets: int) -> Floats:
    """Return a valid, invertible correlation matrix from ``None``, one number or a matrix."""
    matrix = checks.floats(0.0 if correlation is None else correlation, "correlation")
    if matrix.ndim == 0 and (assets > 1 or correlation is None):
        matrix = np.where(np.eye(assets), 1.0, matrix)
    if matrix.shape != (assets, assets):
        raise InputError(
            f"correlation must have shape {(assets, assets)} for {assets} asset(s), but has shape "
            f"{matrix.shape}. Give spot one entry per asset."
        )
    checks.finite(matrix, "correlation")
    if max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max()) > 1e-10:
        raise InputError("correlation must be symmetric, with ones on its diagonal.")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < 1e-10:
        raise InputError(
            f"correlation is singular or not positive definite (least eigenvalue {least:.3g}). "
            "Remove the assets that others replicate."
        )
    return matrix


def settle(market: Any, constants: Collection[str]) -> None:
    """Check a frozen market's spot, correlation and constant coefficients, and make them plain."""
    for name in constants:
        if callable(getattr(market, name)):
            raise TypeError(
                f"{name} must be constant in {type(market).__name__}. Diffusion takes "
                "coefficients that are functions of time and prices."
            )
    names = ["spot", *(name for name in constants if name != "rate")]
    values = per_asset({name: getattr(market, name) for name in names})
    for name in ("spot", "volatility"):
        if name in values:
            checks.positive(np.min(values[name]), name)
    if "rate" in constants:
        values["rate"] = checks.number(market.rate, "rate")
    if market.correlation is not None:
        matrix = correlation_matrix(market.correlation, np.size(values["spot"]))
        values["correlation"] = tuple(map(tuple, matrix.tolist()))
    for name, value in values.items():
        object.__setattr__(market, name, value)


def loadings(correlation: Floats) -> Floats:
    """Return ``L`` with ``L @ L.T`` the correlation, the weightiest factor first, for Sobol."""
    variances, directions = np.linalg.eigh(correlation)
    order = np.argsort(-variances, kind="stable")
    scaled: Floats = (directions * np.sqrt(variances))[:, order]
    return scaled


@dataclass(frozen=True)
class BlackScholes:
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

    spot: Any
    drift: Any
    volatility: Any
    rate: float = 0.0
    correlation: Any = None
    _: KW_ONLY
    dividend: Any = 0.0

    def __post_init__(self) -> None:
        settle(self, ("drift", "volatility", "rate", "dividend"))
        for name, most in _PLAUSIBLE.items():
            if (largest := np.abs(getattr(self, name)).max()) >= most:
                warnings.warn(
                    f"A {name} of {largest:g} is {largest:.0%} a year. Is {largest / 100:g} meant?",
                    stacklevel=3,
                )

    @property
    def factors(self) -> int:
        """The number of Brownian motions, one per asset."""
        return int(np.size(self.spot))

    @cached_property
    def _exposure(self) -> Floats:
        """The volatility matrix, assets by factors."""
        correlation = correlation_matrix(self.correlation, self.factors)
        exposure: Floats = np.reshape(self.volatility, (-1, 1)) * loadings(correlation)
        return exposure

    @cached_property
    def _risk_premium(self) -> Floats:
        """The market price of each factor's risk, the paper's ``lambda``."""
        excess = np.atleast_1d(np.add(self.drift, self.dividend) - self.rate)
        return np.linalg.solve(self._exposure, excess).astype(np.float64)

    def simulate(self, times: Floats, brownian: Floats) -> tuple[Floats, Floats]:
        """Return the exact prices at the times, and the deflator at the last: see `Market`."""
        # The transpose has the paths along its last axis, which is contiguous.
        motion, premium = brownian.T, self._risk_premium
        if self.factors == 1:
            shocks = self._exposure[0, 0] * motion
        else:
            shocks = np.tensordot(self._exposure, motion, axes=1)
        growth = np.subtract(self.drift, np.square(self.volatility) / 2).reshape(-1, 1) * times
        shocks += growth[:, :, None]
        prices = np.exp(shocks, out=shocks)
        prices *= np.reshape(self.spot, (-1, 1, 1))
        decay = (self.rate + premium @ premium / 2) * times[-1]
        deflator = np.exp(-np.einsum("f,fm->m", premium, motion[:, -1]) - decay)
        return (prices if np.ndim(self.spot) else prices[0]).T, deflator

    def _implied_deflator(self, times: Floats, prices: Floats) -> Floats:
        """Return the deflator that goes with prices of shape ``(M, times, assets)``."""
        growth = np.subtract(self.drift, np.square(self.volatility) / 2) * times[-1]
        returns = np.log(prices[:, -1] / self.spot) - growth
        brownian = returns @ np.linalg.inv(self._exposure).T
        return self.simulate(times[-1:], brownian[:, None])[1]
