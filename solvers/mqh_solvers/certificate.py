"""Bounds on the optimum from any potentials and any plan, computed from the data alone.

Any potentials give a lower bound, and any feasible plan an upper bound. Nothing here knows
which solver they came from.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Batch, Floats
from mqh_solvers.solution import Solution

# A probability missed by less than this share of itself is missed by the rounding of a long sum.
_ROUNDING = 1e-12


class Tally(NamedTuple):
    """Weighted sums over some scenarios, from which both bounds follow.

    Attributes:
        least: Of ``min(costs - potentials)``.
        magnitude: Of the largest absolute cost.
        mass: Of the plan: the weight at each level.
        costs: ``costs[a, n]`` is what the weight now at level ``a`` would cost at level ``n``.
    """

    least: float
    magnitude: float
    mass: Floats
    costs: Floats


def certify(batch: Batch, probabilities: Floats, potentials: Floats, plan: Floats) -> Solution:
    """Return the bounds that a solver's output proves, however inexact that output is."""
    potentials = np.nan_to_num(potentials, nan=0.0, posinf=0.0, neginf=0.0)
    # Since the levels rise, making the potentials rise too never lowers the dual.
    potentials = np.maximum.accumulate(potentials - potentials[0])
    plan = np.nan_to_num(plan, nan=0.0, posinf=1.0).clip(min=0.0)
    plan[plan.sum(axis=1) == 0, 0] = 1.0
    plan /= plan.sum(axis=1, keepdims=True)
    sums = tally(batch.costs(), batch.weights, potentials, plan)
    return conclude([sums], probabilities, potentials, plan.copy)


def tally(costs: Floats, weights: Floats, potentials: Floats, plan: Floats) -> Tally:
    """Return the sums for a plan whose rows sum to 1."""
    shares = np.multiply(plan.T, weights, order="C")
    least = (weights * (costs - potentials).min(axis=1)).sum()
    magnitude = (weights * np.abs(costs).max(axis=1)).sum()
    return Tally(least, magnitude, shares.sum(axis=1), shares @ costs)


def conclude(
    tallies: Sequence[Tally], probabilities: Floats, potentials: Floats, plan: Callable[[], Floats]
) -> Solution:
    """Add up the tallies of all scenarios, and repair their plan to meet every probability."""
    least, magnitude, mass, costs = (np.add.reduce(parts) for parts in zip(*tallies, strict=True))
    tails = np.cumsum(mass[::-1])[::-1]
    total = tails[0]
    tails /= total
    repair = _promotion(tails, probabilities)
    return Solution(
        potentials=potentials,
        primal=float((repair * costs).sum() / total),
        dual=float(least / total + masses(probabilities) @ potentials),
        achieved=np.maximum(tails, probabilities),
        violation=float((probabilities - tails).max()),
        scale=float(magnitude / total),
        plan=partial(_repaired, plan, repair),
    )


def masses(tails: Floats) -> Floats:
    """Return the mass at each level (the paper's ``p``) from the mass at or above it."""
    mass = tails.copy()
    mass[:-1] -= tails[1:]
    return mass


def _promotion(tails: Floats, probabilities: Floats) -> Floats:
    """Return the share of each level's weight to send to each level, so that none falls short.

    Both distributions are laid along the unit interval, highest level first, and matched.
    """
    short = tails < probabilities * (1 - _ROUNDING)
    wanted = np.maximum.accumulate(np.where(short, probabilities, tails)[::-1])[::-1]
    tops = np.minimum.outer(tails, wanted)
    bottoms = np.maximum.outer(np.append(tails[1:], 0.0), np.append(wanted[1:], 0.0))
    overlap: Floats = np.maximum(tops - bottoms, 0.0)
    overlap += np.diag(overlap.sum(axis=1) == 0)
    overlap /= overlap.sum(axis=1, keepdims=True)
    return overlap


def _repaired(plan: Callable[[], Floats], repair: Floats) -> Floats:
    return plan() if np.array_equal(repair, np.eye(len(repair))) else plan() @ repair
