"""Bounds on the optimum from any potentials and any plan, computed from the data alone.

Any potentials give a lower bound, and any feasible plan an upper bound. Nothing here knows
which solver they came from.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_solvers.arrays import Floats
from mqh_solvers.duality.plan import Plan, lifted
from mqh_solvers.duality.solution import Solution
from mqh_solvers.scenarios import Batch, masses

# A probability missed by less than this share of itself is missed by the rounding of a long sum.
_ROUNDING = 1e-12


class Tally(NamedTuple):
    """Weighted sums over some scenarios, or a row of them per chunk. Both bounds follow.

    Attributes:
        least: Of ``min(costs - potentials)``.
        paid: Of the plan's cost.
        magnitude: Of the largest absolute cost.
        tails: Of the plan's share at or above each level. The first is the whole weight.
    """

    least: Any
    paid: Any
    magnitude: Any
    tails: Floats


def certify(batch: Batch, probabilities: Floats, potentials: Floats, plan: Floats) -> Solution:
    """Return the bounds that a solver's output proves, however inexact that output is."""
    potentials = np.nan_to_num(potentials, nan=0.0, posinf=0.0, neginf=0.0)
    # Since the levels rise, making the potentials rise too never lowers the dual.
    potentials = np.maximum.accumulate(potentials - potentials[0])
    plan = np.nan_to_num(plan, nan=0.0, posinf=1.0).clip(min=0.0)
    plan[plan.sum(axis=1) == 0, 0] = 1.0
    plan /= plan.sum(axis=1, keepdims=True)

    costs, tails = batch.costs(), _tails(batch.weights, plan)
    plan = lifted(_promoted(plan, costs, batch.weights, probabilities), costs)
    sums = tally(costs, batch.weights, potentials, plan)
    solution = conclude(sums, probabilities, potentials, Plan.of(batch, plan))
    return dataclasses.replace(solution, violation=float((probabilities - tails / tails[0]).max()))


def tally(costs: Floats, weights: Floats, potentials: Floats, plan: Floats) -> Tally:
    """Return the sums for a plan whose rows sum to 1."""
    return Tally(
        least=(weights * (costs - potentials).min(axis=1)).sum(),
        paid=(weights * (costs * plan).sum(axis=1)).sum(),
        magnitude=(weights * np.abs(costs).max(axis=1)).sum(),
        tails=_tails(weights, plan),
    )


def conclude(sums: Tally, probabilities: Floats, potentials: Floats, plan: Plan) -> Solution:
    """Return the bounds. A plan that misses a probability proves no upper bound."""
    weight = sums.tails[0]
    tails = sums.tails / weight
    return Solution(
        potentials=potentials,
        primal=np.inf if _short(tails, probabilities).any() else float(sums.paid / weight),
        dual=float(sums.least / weight + masses(probabilities) @ potentials),
        achieved=np.maximum(tails, probabilities),
        violation=float((probabilities - tails).max()),
        scale=float(sums.magnitude / weight),
        plan=plan,
    )


def _tails(weights: Floats, plan: Floats) -> Floats:
    # NumPy sums pairwise, which loses least to rounding, only along a contiguous axis.
    tails: Floats = np.multiply(plan.T, weights, order="C").sum(axis=1)[::-1].cumsum()[::-1]
    return tails


def _short(tails: Floats, probabilities: Floats) -> NDArray[np.bool_]:
    return tails < probabilities * (1 - _ROUNDING) - 1e-15


def _promoted(plan: Floats, costs: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Make up what each level lacks from the level below it, the cheapest steps first."""
    tails = _tails(weights, plan)
    for level in np.flatnonzero(_short(tails / tails[0], probabilities)):
        rows = np.flatnonzero(plan[:, level - 1] * weights)
        rows = rows[np.argsort(costs[rows, level] - costs[rows, level - 1])]
        held = plan[rows, level - 1] * weights[rows]
        lack = probabilities[level] * tails[0] - tails[level] - np.append(0.0, held[:-1].cumsum())
        moved = plan[rows, level - 1] * (lack.clip(0.0, held) / held)
        plan[rows, level - 1] -= moved
        plan[rows, level] += moved
    return plan
