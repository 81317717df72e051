"""The levels that a solver needs to see."""

from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.scenarios.batch import Batch
from mqh_solvers.scenarios.source import CHUNK_CELLS, reshuffled

# A share of a scenario under this is the rounding of a long sum of weights.
_ROUNDING = 1e-6


def masses(tails: Floats) -> Floats:
    """Return the mass at each level (the paper's ``p``) from the mass at or above it."""
    mass = tails.copy()
    mass[:-1] -= tails[1:]
    return mass


class Targets(NamedTuple):
    """The levels with a positive mass.

    A level with probability 0, or with the probability of the next one, asks for nothing of its
    own. Without such levels the optimal potentials are finite.

    Attributes:
        columns: Their places among all the levels.
        probabilities: Theirs, falling strictly from 1 and staying above 0.
        width: The number of all the levels.
    """

    columns: Integers
    probabilities: Floats
    width: int

    @classmethod
    def of(cls, probabilities: Floats) -> "Targets":
        """Return the levels that matter under these probabilities."""
        columns = np.flatnonzero(masses(probabilities) > 0)
        return cls(columns, probabilities[columns], len(probabilities))

    def costs(self, batch: Batch) -> Floats:
        """Return the costs of these levels, of shape ``(M, columns)``."""
        return batch.levels[:, self.columns] * batch.deflator[:, None]

    def due(self, whole: float) -> Floats:
        """Return the weight that each level is to get, out of so much."""
        tails = self.probabilities * whole
        # 0.7 of 100 scenarios is 70 of them, not 70 and a sliver of the next.
        nearest = tails.round()
        return masses(np.where(np.abs(tails - nearest) <= 1e-15 * tails, nearest, tails))

    def yardstick(self, price: float, batch: Batch) -> float:
        """Return what a relative error refers to, given some scenarios.

        That is the price or, where gains and payments cancel in it, a tenth of their sum under a
        good plan. Costs that such a plan avoids count only if it pays nothing at all.
        """
        if batch.size > (most := CHUNK_CELLS // self.width):
            batch = reshuffled(batch, np.random.default_rng(0))(most)
        costs, weights = self.costs(batch).T, batch.weights / batch.weights.sum()
        # The scenarios that are cheapest to raise get the highest levels. With two, that is exact.
        order = np.argsort(costs[-1] - costs[0])
        costs, weights = costs.take(order, axis=1), weights[order]
        tails = np.minimum(self.probabilities[:, None] - weights.cumsum() + weights, weights)
        paid = costs * masses(tails * (tails > _ROUNDING * weights))
        if paid.any() or not (charged := costs.any(axis=0) & (weights > 0)).any():
            return max(abs(price), -0.2 * float(paid.clip(max=0).sum()))
        cheap = np.quantile(np.abs(costs[:, charged]).max(axis=0), 0.01, method="lower")
        return max(abs(price), 1e-3 * float(cheap * weights[charged].sum()))

    def potentials(self, potentials: Floats) -> Floats:
        """Return these levels' potentials, from 0, given those of all the levels."""
        kept: Floats = potentials[self.columns] - potentials[self.columns[0]]
        return kept

    def sure_steps(self, batch: Batch) -> Floats:
        """Return the largest cost of each step up to the highest level with probability 1."""
        sure = batch.levels[:, : self.columns[0] + 1]
        if self.columns[0] == 0:
            return np.empty(0)
        factor = np.where(batch.weights > 0, batch.deflator, 0.0)
        steps: Floats = (np.diff(sure) * factor[:, None]).max(axis=0, initial=0.0)
        return steps

    def all_potentials(self, potentials: Floats, sure_steps: Floats) -> Floats:
        """Return potentials for all the levels, under which no other level is ever better."""
        increments = np.zeros(self.width)
        increments[1 : len(sure_steps) + 1] = sure_steps
        increments[self.columns[1:]] = np.diff(potentials)
        return increments.cumsum()

    def all_achieved(self, achieved: Floats) -> Floats:
        """Return the probability of meeting each of all the levels."""
        return np.append(achieved, 0.0)[np.searchsorted(self.columns, np.arange(self.width))]

    def all_shares(self, plan: Floats) -> Floats:
        """Return a plan with a column for each of all the levels."""
        if len(self.columns) == self.width:
            return plan
        wide = np.zeros((len(plan), self.width))
        wide[:, self.columns] = plan
        return wide
