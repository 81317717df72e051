"""Markets in which wealth follows ``dY = -f(t, Y, Z) dt + Z dW`` for a non-linear driver ``f``.

``Z`` is the volatility times the amount held in the stock.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import checks
from mqh_opt.markets import BlackScholes, NonlinearMarket
from mqh_solvers.arrays import Floats
from mqh_solvers.errors import InputError


@dataclass(frozen=True)
class LinearDriver:
    """The driver ``f(t, y, z) = -rate * y - risk_premium * z``.

    Args:
        rate: The interest rate on wealth.
        risk_premium: The paper's ``lambda``. For a stock that is financed at the rate ``s``, it
            is ``(drift - s) / volatility``.
    """

    rate: float
    risk_premium: float

    def __post_init__(self) -> None:
        for name in ("rate", "risk_premium"):
            object.__setattr__(self, name, checks.number(getattr(self, name), name))


@dataclass(frozen=True)
class Stock(NonlinearMarket):
    """One asset with ``dS / S = drift dt + volatility dW`` under the real-world measure."""

    spot: float
    drift: float
    volatility: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "spot", checks.positive(self.spot, "spot"))
        object.__setattr__(self, "drift", checks.number(self.drift, "drift"))
        object.__setattr__(self, "volatility", checks.positive(self.volatility, "volatility"))


@dataclass(frozen=True)
class TwoRates(Stock):
    """A log-normal stock, and cash that costs more to borrow than it earns when lent.

    Args:
        spot: Today's price.
        drift: The expected growth rate of the price.
        volatility: The annual volatility.
        lending_rate: The continuously compounded rate on a positive cash balance.
        borrowing_rate: The rate on a negative one, at least the lending rate.
    """

    lending_rate: float
    borrowing_rate: float

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("lending_rate", "borrowing_rate"):
            object.__setattr__(self, name, checks.number(getattr(self, name), name))
        if self.borrowing_rate < self.lending_rate:
            raise InputError(
                f"borrowing_rate {self.borrowing_rate:g} is below lending_rate "
                f"{self.lending_rate:g}, which is an arbitrage. Give the lending rate first."
            )


@dataclass(frozen=True)
class MaxOfLinear(Stock):
    """A log-normal stock, and a driver that is the largest of several linear ones.

    Args:
        spot: Today's price.
        drift: The expected growth rate of the price.
        volatility: The annual volatility.
        drivers: One `LinearDriver` for each way in which a position may be financed.
    """

    drivers: Sequence[LinearDriver]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.drivers, Sequence) or not all(
            isinstance(driver, LinearDriver) for driver in self.drivers
        ):
            raise TypeError(
                f"drivers must be a list of LinearDriver(rate, risk_premium), not "
                f"{self.drivers!r}. For a function of (t, y, z), use DriverMarket."
            )
        if not self.drivers:
            raise InputError("drivers is empty. Give at least one LinearDriver.")
        object.__setattr__(self, "drivers", tuple(self.drivers))


@dataclass(frozen=True)
class DriverMarket(Stock):
    """A log-normal stock, and any Lipschitz driver. `replicate` prices in it; `solve` does not.

    Args:
        spot: Today's price.
        drift: The expected growth rate of the price.
        volatility: The annual volatility.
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

    def _evaluate(self, time: float, wealth: Floats, exposure: Floats) -> Floats:
        """Return the driver's finite values."""
        contract = f"map a time and two arrays of shape {wealth.shape} to one of that shape"
        try:
            # Copies, since the function may work in place.
            returned = self.driver(time, wealth.copy(), exposure.copy())
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"The driver must be vectorised (np.maximum, np.where) and {contract}, but it "
                f"raised: {error}"
            ) from error
        values = checks.floats(returned, "The driver's result")
        if values.shape != wealth.shape:
            raise InputError(f"The driver must {contract}, but returned shape {values.shape}.")
        if not np.isfinite(values).all():
            row = np.argmin(np.isfinite(values))
            raise InputError(
                f"The driver must be finite, but is {values[row]} at t={time:g}, "
                f"y={wealth[row]:g}, z={exposure[row]:g}."
            )
        return values

    def _envelope(self, maturity: float) -> MaxOfLinear:
        """Return a market whose linear drivers span the slopes that a probe finds in this one."""
        sizes = self.spot * np.logspace(-4, 4, 17)
        points = np.outer(sizes, np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)).ravel()
        y, z, bump = points.real, points.imag, np.abs(points) / 100
        slopes = []
        for time in (np.arange(64) + 0.5) / 64 * maturity:
            bumped = [self._evaluate(time, y + bump, z), self._evaluate(time, y, z + bump)]
            slopes.append((self._evaluate(time, y, z) - bumped) / bump)
        corners = np.min(slopes, axis=(0, 2)), np.max(slopes, axis=(0, 2))
        drivers = [LinearDriver(*corner) for corner in corners]
        return MaxOfLinear(self.spot, self.drift, self.volatility, drivers)


def max_of_linear(market: object) -> MaxOfLinear | None:
    """Return the market as a maximum of linear drivers, if it is known to be one."""
    if isinstance(market, TwoRates):
        drivers = [
            LinearDriver(rate, (market.drift - rate) / market.volatility)
            for rate in (market.lending_rate, market.borrowing_rate)
        ]
        return MaxOfLinear(market.spot, market.drift, market.volatility, drivers)
    if isinstance(market, BlackScholes) and market.factors == 1:
        spot, drift, volatility = np.ravel([market.spot, market.drift, market.volatility])
        driver = LinearDriver(market.rate, market._risk_premium[0])
        return MaxOfLinear(spot, drift, volatility, [driver])
    return market if isinstance(market, MaxOfLinear) else None
