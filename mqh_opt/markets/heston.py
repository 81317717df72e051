"""Heston's market, in which the variance is random and cannot be traded."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mqh_opt.markets.protocol import State
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError
from mqh_solvers.special import exp_in_place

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
        prices, _, deflator = self._paths(times, brownian)
        return prices, deflator

    def simulate_state(self, times: Floats, brownian: Floats) -> tuple[Floats, State]:
        """Return the prices that `simulate` does, and the variance at the same times."""
        prices, variances, _ = self._paths(times, brownian)
        return prices, {"variance": variances}

    def financing(self, times: Floats, prices: Floats, state: State) -> tuple[Floats, Floats]:
        """Return what 1 in cash and one share become from the first time to the last."""
        return np.exp(self.rate * np.ptp(times)), np.ones(())

    def coefficients(self, time: float, prices: Floats, state: State) -> list[Floats]:
        """Return the drift, volatility, rate and dividend yield, by default at today's variance."""
        volatility = np.sqrt(state.get("variance", self.variance))
        return [np.array(self.drift), volatility, np.array(self.rate), np.zeros(())]

    def next_state(self, variance: Floats, step: float) -> tuple[Floats, Floats]:
        """Return the exact mean and variance of the variance one step later."""
        faded = -math.expm1(-self.mean_reversion * step)
        kept, added = variance * (1 - faded), self.long_variance * faded
        noise = self.vol_of_variance**2 * faded / self.mean_reversion
        return kept + added, noise * (kept + added / 2)

    def log_return(self, before: Floats, after: Floats, step: float) -> tuple[Floats, Floats]:
        """Return the log return's mean and standard deviation, given the variance at both ends."""
        speed, rho = self.mean_reversion, self.correlation
        surprise = after - self.next_state(before, step)[0]
        weight = math.tanh(speed * step / 2) / speed
        # The integral of the variance over the step. Its mean is exact, and it is never 0.
        total = weight * (before + after) + self.long_variance * max(step - 2 * weight, 1e-9 * step)
        shock = surprise * (1 + speed * weight) / self.vol_of_variance
        return self.drift * step - total / 2 + rho * shock, np.sqrt((1 - rho**2) * total)

    def state_nodes(self, maturity: float, step: float, count: float) -> Floats:
        """Return up to about ``count`` rising variances for a grid, with today's among them."""
        mean, variance = self.next_state(np.array([self.variance]), maturity)
        # The law is close to a gamma, whose tail falls like an exponential of this scale.
        tail = 3.5 * math.sqrt(variance[0]) + 3 * variance[0] / mean[0]
        today, top = math.sqrt(self.variance), math.sqrt(max(mean[0], self.variance) + tail)
        bottom = math.sqrt(max(min(mean[0], self.variance) - 4 * math.sqrt(variance[0]), 0.0))
        spacing = max(0.85 * self.vol_of_variance * math.sqrt(step), (top - bottom) / count)
        below = max(round((today - bottom) / spacing), 1)
        above = today + spacing * np.arange(1, math.ceil((top - today) / spacing) + 1)
        return np.append(np.linspace(bottom, today, below + 1), above) ** 2

    def _paths(self, times: Floats, brownian: Floats) -> tuple[Floats, Floats, Floats]:
        """Return prices and variances, and a deflator that leaves the variance's law as it is."""
        size, motion, before = len(brownian), brownian.T, np.zeros(())
        logs, variances = np.empty((2, len(times), size))
        log, variance, exponent = np.zeros(size), np.full(size, self.variance), np.zeros(size)
        for n, step in enumerate(np.diff(times, prepend=0.0).tolist()):
            if step > 0:
                first, second = (motion[:, n] - before) / math.sqrt(step)
                later = quadratic_exponential(*self.next_state(variance, step), first)
                mean, spread = self.log_return(variance, later, step)
                premium = (self.drift - self.rate) * step / spread
                exponent -= self.rate * step + premium * (second + premium / 2)
                log, variance = log + mean + spread * second, later
            logs[n], variances[n], before = log, variance, motion[:, n]
        prices = np.multiply(exp_in_place(logs), self.spot, out=logs)
        return prices.T, variances.T, np.exp(exponent)


def quadratic_exponential(mean: Floats, variance: Floats, normal: Floats) -> Floats:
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
