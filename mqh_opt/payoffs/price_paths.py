"""Prices along paths, which is all that a payoff sees."""

from dataclasses import dataclass

import numpy as np

from mqh_solvers import Floats, InputError

# Dates closer than this share of the horizon are the same date.
SAME_DATE = 1e-9


@dataclass(frozen=True, eq=False)
class Paths:
    """``prices`` of shape ``(M, dates)`` or ``(M, dates, assets)`` at the rising ``times``.

    The last time is the maturity.
    """

    times: Floats
    prices: Floats

    @classmethod
    def ending_at(cls, prices: Floats, maturity: float) -> "Paths":
        """Return paths of which only the terminal prices are known."""
        return cls(np.array([maturity]), prices[:, None])

    @property
    def maturity(self) -> float:
        """The last time."""
        return float(self.times[-1])

    @property
    def terminal(self) -> Floats:
        """The prices at maturity."""
        return self.prices[:, -1]

    def at(self, dates: Floats) -> Floats:
        """Return the prices on the given dates, all of which must be among the times."""
        slack = SAME_DATE * self.maturity
        columns = np.searchsorted(self.times, dates - slack).clip(max=len(self.times) - 1)
        missing = np.abs(self.times[columns] - dates) > slack
        if missing.any():
            raise InputError(
                f"A payoff needs the price at time {dates[missing][0]:g}, but the paths have the "
                f"times {np.array2string(self.times, threshold=12)}."
            )
        if np.array_equal(columns, np.arange(len(self.times))):
            return self.prices
        return self.prices[:, columns]


def union(dates: list[Floats], maturity: float) -> Floats:
    """Return the distinct dates in order, with the maturity as the last."""
    merged = np.sort(np.concatenate([*dates, [maturity]]))
    if merged[-1] > maturity * (1 + SAME_DATE):
        raise InputError(f"A payoff's date {merged[-1]:g} is after the maturity {maturity:g}.")
    distinct = merged[:-1][np.diff(merged) > SAME_DATE * maturity]
    return np.append(distinct, maturity)
