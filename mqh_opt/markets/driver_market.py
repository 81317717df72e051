"""A market whose driver is the user's own function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.markets.max_of_linear import LinearDriver, MaxOfLinear
from mqh_opt.markets.protocol import NonlinearMarket
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError


@dataclass(frozen=True)
class DriverMarket(NonlinearMarket):
    """A log-normal stock, and any Lipschitz driver. `replicate` prices in it; `solve` does not.

    Args:
        spot, drift, volatility: As in `BlackScholes`, for one asset.
        driver: ``driver(t, y, z)``, for a time and equally long arrays of wealth and of
            volatility times the amount in the stock. In the Black-Scholes market it is
            ``-rate * y - (drift - rate) / volatility * z``.
    """

    driver: Callable[[float, Floats, Floats], ArrayLike]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.driver):
            raise TypeError(
                f"driver must be a function of (t, y, z), not {self.driver!r}. For linear "
                "drivers, use MaxOfLinear."
            )


def driver_at(market: DriverMarket, time: float, wealth: Floats, exposure: Floats) -> Floats:
    """Return the driver's finite values."""
    contract = f"map a time and two arrays of shape {wealth.shape} to one of that shape"
    call = partial(market.driver, time, wealth.copy(), exposure.copy())  # It may work in place.
    values = checks.returned(call, "The driver", contract, wealth.shape)
    if not np.isfinite(values).all():
        row = np.argmin(np.isfinite(values))
        raise InputError(
            f"The driver must be finite, but is {values[row]} at t={time:g}, "
            f"y={wealth[row]:g}, z={exposure[row]:g}."
        )
    return values


def envelope(market: DriverMarket, maturity: float) -> MaxOfLinear:
    """Return two linear drivers with the least and the greatest slopes found in the driver."""
    sizes = market.spot * np.logspace(-4, 4, 17)
    points = np.outer(sizes, np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)).ravel()
    y, z, bump = points.real, points.imag, np.abs(points) / 100
    slopes = []
    for time in (np.arange(64) + 0.5) / 64 * maturity:
        bumped = [driver_at(market, time, y + bump, z), driver_at(market, time, y, z + bump)]
        slopes.append((driver_at(market, time, y, z) - bumped) / bump)
    corners = np.min(slopes, axis=(0, 2)), np.max(slopes, axis=(0, 2))
    drivers = [LinearDriver(*corner) for corner in corners]
    return MaxOfLinear(market.spot, market.drift, market.volatility, drivers)
