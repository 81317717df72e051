"""Paths from a scenario generator, on which payoffs make a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mqh_opt import checks
from mqh_opt.paths import SAME_DATE, Paths
from mqh_opt.payoffs import Level, as_payoff
from mqh_opt.scenarios import ScenarioProblem
from mqh_solvers.arrays import Floats
from mqh_solvers.errors import InputError

# A drift is clear if chance would give it this rarely, and it is this share of the price.
_CHANCE = 1e-6
_DRIFT = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class PathSet:
    """Prices and their deflator along paths, as `read_paths` returns them.

    Attributes:
        times: Rising, in the file's own unit.
        prices: Shape ``(M, times)``, or ``(M, times, assets)`` for several assets.
        deflator: Shape ``(M, times)``, discounting included.
        assets: The name of each asset.
        weights: Shape ``(M,)``, if the scenarios have weights.
        ids: The label of each scenario, if they have labels.
    """

    times: Floats
    prices: Floats
    deflator: Floats
    assets: tuple[str, ...]
    weights: Floats | None = None
    ids: NDArray[Any] | None = None

    def problem(
        self,
        levels: Sequence[Level],
        probabilities: ArrayLike,
        horizon: float | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> ScenarioProblem:
        """Return the problem of meeting the levels at the horizon.

        Args:
            levels: Payoffs, numbers or functions of the prices at the horizon, lowest first.
                The fixings of a path payoff must be among the times.
            probabilities: ``1 = q1 >= ... >= qN >= 0``.
            horizon: One of the times. The last by default.
            names: A label per level.
        """
        if not isinstance(levels, Sequence | np.ndarray):
            raise TypeError(f"levels must be a list, lowest level first, not {levels!r}.")
        payoffs = list(map(as_payoff, levels))
        asked = checks.probabilities(probabilities, len(payoffs))
        labels = checks.names(map(repr, payoffs) if names is None else names, len(payoffs))
        end = self._column(self.times[-1] if horizon is None else horizon)
        paths = Paths(self.times[: end + 1], self.prices[:, : end + 1])
        amounts = np.array([payoff._evaluate(paths) for payoff in payoffs]).T
        largest = np.abs(paths.terminal).reshape(len(amounts), -1).max(axis=1)
        checks.finite(amounts, "levels")
        checks.ordered(amounts, labels, self._where, magnitude=largest)
        # What is left of any crossing is rounding, which only the size of the prices excuses.
        amounts = np.maximum.accumulate(amounts, axis=1)
        return ScenarioProblem(
            amounts, asked, self.deflator[:, end], self.weights, names=labels, ids=self.ids
        )

    def _column(self, horizon: float) -> int:
        distance = np.abs(self.times - checks.positive(horizon, "horizon"))
        if distance.min() > SAME_DATE * horizon:
            raise InputError(
                f"horizon must be one of the times {np.array2string(self.times, threshold=12)}, "
                f"not {horizon:g}."
            )
        return int(distance.argmin())

    def _where(self, row: int) -> str:
        return f"in scenario {row + 1 if self.ids is None else self.ids[row]}"

    def _doubts(self) -> list[str]:
        """Return the signs that the deflator does not price the assets."""
        from scipy.special import stdtrit

        size = len(self.prices)
        weights = np.ones(size) if self.weights is None else self.weights / self.weights.max()
        weights = weights / weights.sum()
        doubts = []
        if self.times[0] == 0 and abs((start := weights @ self.deflator[:, 0]) - 1) > _DRIFT:
            doubts.append(f"The deflator is {start:.6g} at time 0, not 1: prices scale with it.")
        freedom = 1 / (weights @ weights) - 1
        if freedom < 1:
            return doubts
        reach = -stdtrit(freedom, _CHANCE / len(self.times))
        prices = self.prices.reshape(size, len(self.times), -1)
        for n, asset in enumerate(self.assets):
            deflated = self.deflator * prices[..., n]
            first = weights @ deflated[:, 0]
            drift = weights @ deflated - first
            stderr = np.sqrt(_variance(deflated, weights) / freedom)
            excess = np.abs(drift) - np.maximum(reach * stderr, _DRIFT * abs(first))
            if excess[worst := excess.argmax()] > 0:
                doubts.append(
                    f"The deflated price of {asset!r} is not a martingale: its mean is "
                    f"{first:.6g} at time {self.times[0]:g} and {first + drift[worst]:.6g} at time "
                    f"{self.times[worst]:g}, further apart than chance explains. Check that the "
                    "deflator belongs to these paths, and that the price includes its income."
                )
        return doubts

    def __repr__(self) -> str:
        return (
            f"PathSet({len(self.prices):,} scenarios, {len(self.times)} times from "
            f"{self.times[0]:g} to {self.times[-1]:g}, assets={list(self.assets)})"
        )


def _variance(deflated: Floats, weights: Floats) -> Floats:
    """Return a cautious estimate of the variance of each time's gain since the first."""

    def spread(values: Floats) -> Floats:
        gains = values - values[:, :1]
        return weights @ (gains - weights @ gains) ** 2

    if deflated.min() <= 0:
        return spread(deflated)
    # A sample that misses the long upper tail has a low mean and a low variance together. The
    # logarithms still show the variance that a lognormal martingale would have.
    lognormal = np.expm1(spread(np.log(deflated)).clip(max=100)) * (weights @ deflated[:, 0] ** 2)
    variance: Floats = np.maximum(spread(deflated), lognormal)
    return variance
