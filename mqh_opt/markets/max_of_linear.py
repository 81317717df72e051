"""A market whose driver is the largest of several linear ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mqh_opt.markets.protocol import NonlinearMarket
from mqh_opt.support import checks
from mqh_solvers import InputError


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
        checks.fields(self, rate=checks.number, risk_premium=checks.number)


@dataclass(frozen=True)
class MaxOfLinear(NonlinearMarket):
    """A log-normal stock, and a driver that is the largest of several linear ones.

    Args:
        spot, drift, volatility: As in `BlackScholes`, for one asset.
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
