"""The Kantorovich program and its dual, written out in cvxpy.

Both are stated on the same scaled data, on which every variable and coefficient is of order 1.
What they show a researcher is converted back to probabilities and money.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from mqh_solvers.arrays import Floats
from mqh_solvers.certificate import masses


class _Scaled(NamedTuple):
    """Costs as ``first + unit * extra``, and weights with a mean of 1.

    With weights that sum to 1 instead, ECOS and SCS need several times the iterations.
    """

    first: Floats
    unit: float
    weights: Floats
    weighted_extra: Floats

    @classmethod
    def of(cls, costs: Floats, weights: Floats) -> "_Scaled":
        weights = weights / weights.mean()
        extra = (costs - costs[:, :1]) * weights[:, None]
        unit = float((np.abs(extra).max(axis=1) / len(costs)).sum())
        return cls(costs[:, 0], unit, weights, extra / (unit or 1.0))

    def price(self, total: cp.Expression) -> cp.Expression:
        """Return a scaled objective in money."""
        size = len(self.weights)
        return self.first @ (self.weights / size) + self.unit / size * total


class Model(ABC):
    """A linear program whose optimal value is the price.

    Attributes:
        objective: The price, in the units of the levels.
        constraints: A list of cvxpy constraints.
    """

    objective: cp.Minimize | cp.Maximize
    constraints: list[cp.Constraint]
    # What the methods solve: the scaled objective, with each mass met exactly. Since the levels
    # rise, that has the same optimum as long as no constraint is added, and it solves faster.
    _program: cp.Problem

    @abstractmethod
    def __init__(self, costs: Floats, weights: Floats, probabilities: Floats) -> None: ...

    @abstractmethod
    def _answer(self) -> tuple[Floats, Floats]:
        """Return the potentials and the plan that a solve has left in the model."""


class PrimalModel(Model):
    """``min E[sum_n H_n P_n]`` over plans that meet each level with at least its probability.

    Attributes:
        plan: A variable of shape ``(M, N)``: the share of each scenario at each level.
        achieved: An expression of shape ``(N,)``: the probability of each level or a higher one.
    """

    def __init__(self, costs: Floats, weights: Floats, probabilities: Floats) -> None:
        size, width = costs.shape
        scaled = _Scaled.of(costs, weights)
        self.plan = cp.Variable((size, width), nonneg=True, name="plan")
        mass = scaled.weights @ self.plan
        self.achieved = cp.cumsum(mass[::-1])[::-1] / size
        total = cp.vdot(scaled.weighted_extra, self.plan)
        whole = cp.sum(self.plan, axis=1) == 1
        self.objective = cp.Minimize(scaled.price(total))
        self.constraints = [whole]
        self._unit, self._balances = scaled.unit, []
        if width > 1:  # The first level's mass follows from the others'.
            self.constraints.append(self.achieved[1:] >= probabilities[1:])
            self._balances.append(mass[1:] == size * masses(probabilities)[1:])
        self._program = cp.Problem(cp.Minimize(total), [whole, *self._balances])

    def _answer(self) -> tuple[Floats, Floats]:
        multipliers = [-balance.dual_value for balance in self._balances]
        return self._unit * np.hstack([0.0, *multipliers]), self.plan.value


class DualModel(Model):
    """``max E[X] + sum_n phi_n p_n`` over ``X + phi_n <= H_n`` and ``0 = phi_1 <= ... <= phi_N``.

    Attributes:
        potentials: An expression of shape ``(N,)``: the paper's ``Phi``.
        values: An expression of shape ``(M,)``: the paper's ``X``. It means nothing in a scenario
            of weight 0.
    """

    def __init__(self, costs: Floats, weights: Floats, probabilities: Floats) -> None:
        size, width = costs.shape
        scaled = _Scaled.of(costs, weights)
        # Each scenario's variable and rows carry its weight. The multipliers are then the plan
        # itself, and as accurate in the lightest scenario as in the heaviest.
        weighted = cp.Variable(size, name="weighted_values")
        if width > 1:
            potentials = cp.hstack([0.0, cp.Variable(width - 1, name="scaled_potentials")])
            rising = [cp.diff(potentials) >= 0]
        else:
            potentials, rising = cp.Constant([0.0]), []
        cover = weighted[:, None] + cp.outer(scaled.weights, potentials) <= scaled.weighted_extra
        self.constraints = [cover, *rising]
        self.potentials = scaled.unit * potentials
        divisors = np.where(scaled.weights > 0, scaled.weights, 1.0)
        self.values = scaled.first + scaled.unit * (weighted / divisors)

        total = cp.sum(weighted) + size * masses(probabilities) @ potentials
        self.objective = cp.Maximize(scaled.price(total))
        self._program = cp.Problem(cp.Maximize(total), [cover])

    def _answer(self) -> tuple[Floats, Floats]:
        return self.potentials.value, self.constraints[0].dual_value
