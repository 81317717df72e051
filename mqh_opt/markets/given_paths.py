"""A market that is known only by some of its real-world paths."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mqh_opt.markets.protocol import State
from mqh_solvers import Floats, InputError, Integers

# A date matches one of the paths' times within this share of the shortest step.
_SAME_TIME = 0.05


@dataclass(frozen=True, eq=False)
class GivenPaths:
    """The user's own paths, which all start today at time 0. They can only be traded at dates.

    Half of the rows fit a rule, and the other half test it.

    Attributes:
        times: Rising from 0.
        prices: Shape ``(M, times)``, or ``(M, times, assets)``.
        rate: What cash earns, compounded continuously, in one unit of those times.
        variables: What else is known, by name, each of shape ``(M, times)``.
    """

    times: Floats = field(repr=False)
    prices: Floats = field(repr=False)
    rate: float
    variables: State = field(repr=False)

    factors = 1

    @cached_property
    def _halves(self) -> list[Integers]:
        """The rows of each half. They are shuffled, so that any part of a sorted file is fair."""
        order = np.random.default_rng(0).permutation(len(self.prices))
        return np.split(order, [len(order) // 2])

    def given_rows(self, fitting: bool) -> Integers:
        """Return the rows on which a rule is fitted, or those on which it is tested."""
        return self._halves[not fitting]

    def given_paths(self, times: Floats, rows: Integers) -> tuple[Floats, State]:
        """Return the prices and the variables of some rows, at some of the times."""
        columns = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
        if (
            off := np.abs(self.times[columns] - times) > _SAME_TIME * np.diff(self.times).min()
        ).any():
            raise InputError(
                f"The time {times[off][0]:g} is a trading date, a fixing or a maturity, but the "
                f"paths have the times {np.array2string(self.times, threshold=12)}."
            )

        def picked(values: Floats) -> Floats:
            return np.asfortranarray(values[rows].take(columns, axis=1), np.float64)

        return picked(self.prices), {name: picked(each) for name, each in self.variables.items()}

    def simulate_state(self, times: Floats, brownian: Floats) -> tuple[Floats, State]:
        """Return one of the fitting rows for each Brownian path, chosen by where that ends."""
        rows = self.given_rows(fitting=True)
        ranks = brownian[:, -1, 0].argsort().argsort()
        return self.given_paths(times, rows[ranks * len(rows) // len(ranks)])

    def simulate(self, times: Floats, brownian: Floats) -> tuple[Floats, Floats]:
        """Return those rows' prices, and the discount factor in place of a deflator."""
        discount = np.full(len(brownian), np.exp(-self.rate * times[-1]))
        return self.simulate_state(times, brownian)[0], discount

    def financing(self, times: Floats, prices: Floats, state: State) -> tuple[Floats, Floats]:
        """Return what 1 in cash and one share become from the first time to the last."""
        return np.exp(self.rate * np.ptp(times)), np.ones(())
