"""Heston's market, in which the variance is random and cannot be traded."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mqh_opt.support import checks
from mqh_solvers import Floats, InputError

# Past this ratio of its variance to its squared mean, the next variance is drawn as an exponential.
_SWITCH = 1.5


@dataclass(frozen=True)
class Heston:
    """One asset with ``dS / S = drift dt + sqrt(v) dW`` under the real-world measure.

    The variance follows ``dv = mean_reversion (long_variance - v) dt + vol_of_variance sqrt(v)
    dB``. No trade in the asset removes its risk, so a problem in this market needs ``trading=``.

    Args:
        spot: Today's price.
        drift: The expected growth rate of the price.
        variance: Today's annual variance: 0.04 is a volatility of 0.2.
        mean_reversion: The speed at which the variance returns to ``long_variance``.
        long_variance: The mean of the variance in the long run.
        vol_of_variance: The volatility of the variance. The Feller condition need not hold.
        correlation: Between ``W`` and ``B``, strictly between -1 and 1.
        rate: The continuously compounded interest rate.
    """

    spot: float
    drift: float
    variance: float
    mean_reversion: float
    long_variance: float
    vol_of_variance: float
    correlation: float
    rate: float = 0.0

    def __post_init__(self) -> None:
        above_zero = ("spot", "variance", "mean_reversion", "long_variance", "vol_of_variance")
        checks.fields(self, **dict.fromkeys(above_zero, checks.positive))
        checks.fields(self, drift=checks.number, correlation=checks.number, rate=checks.number)
        if not abs(self.correlation) < 1:
            raise InputError(
                f"correlation must lie strictly between -1 and 1, not {self.correlation:g}."
            )

    @property
    def factors(self) -> int:
        """The number of Brownian motions: the variance's, and one independent of it."""
        return 2

    @property
    def max_step(self) -> float:
        """The longest time step, in years: a week, or less if the variance moves fast."""
        typical = max(self.variance, self.long_variance)
        return min(1 / 50, 0.2 / self.mean_reversion, 0.25 * typical / self.vol_of_variance**2)

    def simulate(self, times: Floats, brownian: Floats) -> tuple[Floats, Floats]:
        """Return the prices at the times, and one of the market's many deflators: see `Market`."""
        prices, _, deflator = heston_paths(self, times, brownian)
        return prices, deflator


def heston_paths(market: Heston, times: Floats, brownian: Floats) -> tuple[Floats, Floats, Floats]:
    """Return prices and variances at the times, and a deflator that leaves the variance's law."""
    size, moves = len(brownian), np.diff(brownian.T, axis=1, prepend=0.0)
    logs, variances = np.empty((2, len(times), size))
    log, variance, exponent = np.zeros(size), np.full(size, market.variance), np.zeros(size)
    for n, step in enumerate(np.diff(times, prepend=0.0).tolist()):
        if step > 0:
            first, second = moves[:, n] / math.sqrt(step)
            later = _drawn(*next_variance(market, variance, step), first)
            mean, spread = log_return(market, variance, later, step)
            premium = (market.drift - market.rate) * step / spread
            exponent -= market.rate * step + premium * (second + premium / 2)
            log, variance = log + mean + spread * second, later
        logs[n], variances[n] = log, variance
    return market.spot * np.exp(logs).T, variances.T, np.exp(exponent)


def next_variance(market: Heston, variance: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the exact mean and variance of the variance one step later."""
    faded = -math.expm1(-market.mean_reversion * step)
    kept, added = variance * (1 - faded), market.long_variance * faded
    noise = market.vol_of_variance**2 * faded / market.mean_reversion
    return kept + added, noise * (kept + added / 2)


def log_return(market: Heston, before: Floats, after: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the log return's mean and standard deviation, given the variance at both ends."""
    speed, rho = market.mean_reversion, market.correlation
    surprise = after - next_variance(market, before, step)[0]
    weight = math.tanh(speed * step / 2) / speed
    # The integral of the variance over the step. Its mean is exact, and it is never 0.
    total = weight * (before + after) + market.long_variance * max(step - 2 * weight, 1e-9 * step)
    shock = surprise * (1 + speed * weight) / market.vol_of_variance
    return market.drift * step - total / 2 + rho * shock, np.sqrt((1 - rho**2) * total)


def _drawn(mean: Floats, variance: Floats, normal: Floats) -> Floats:
    """Return a draw with these moments that is never negative (Andersen's QE scheme)."""
    from scipy.special import log_ndtr

    ratio = variance / mean**2
    inverse = 2 / np.minimum(ratio, _SWITCH)
    centre = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    draws: Floats = mean / (1 + centre) * (np.sqrt(centre) + normal) ** 2
    wide = ratio > _SWITCH
    above_zero = 2 / (ratio[wide] + 1)
    tail = np.log(above_zero) - log_ndtr(-normal[wide])
    draws[wide] = mean[wide] / above_zero * np.maximum(tail, 0.0)
    return draws
