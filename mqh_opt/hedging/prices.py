"""The check of the prices that a user gives to a hedge."""

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import checks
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
