"""What a solver returns for a finite set of scenarios."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mqh_solvers.arrays import Floats
from mqh_solvers.errors import SolverError


@dataclass(frozen=True)
class Solution:
    """Potentials and a feasible plan, with the bounds on the optimum that they prove.

    Attributes:
        potentials: Rising from 0.
        primal: The cost of the plan, an upper bound.
        dual: The dual at the potentials, a lower bound.
        achieved: The probability with which the plan meets each level.
        violation: The most by which the solver's own plan missed a probability, before repair.
        scale: The mean of each scenario's largest absolute cost.
        plan: Builds the plan, of shape ``(M, N)``.
        shortfall: Computes the mean amount by which the plan misses each level, when it does.
    """

    potentials: Floats
    primal: float
    dual: float
    achieved: Floats
    violation: float
    scale: float
    plan: Callable[[], Floats]
    shortfall: Callable[[], Floats]

    def checked(self, tolerance: float, who: str) -> "Solution":
        """Return the solution, unless its gap is over ``tolerance`` times the scale."""
        gap = abs(self.primal - self.dual)
        # The dual is a difference of two sums of potentials, which may dwarf the costs.
        rounding = 1e-14 * float(np.diff(self.potentials) @ self.achieved[1:])
        if not gap <= (allowed := tolerance * self.scale + rounding):
            raise SolverError(
                f"{who} ended with a duality gap of {gap:.3g}, where {allowed:.3g} is allowed.",
                self.dual,
                self.primal,
            )
        return self
