"""What the outcomes that a plan gives up cost: the mean amount by which each level is missed."""

from collections.abc import Callable, Sequence

import numpy as np

from mqh_solvers.arrays import Batch, Floats

# Levels that differ by less than this share of their size are one amount, rounded in two ways.
_ROUNDING = 1e-12


def misses(batch: Batch, plan: Floats) -> Floats:
    """Return two rows, with a column per level: the weight that misses it, and weight times gap."""
    sums, missing, gap = np.zeros((2, plan.shape[1])), *np.zeros((2, batch.size))
    below = np.zeros(batch.size)
    for n in range(1, plan.shape[1]):
        below += plan[:, n - 1] * batch.weights
        rise = batch.levels[:, n] - batch.levels[:, n - 1]
        higher = rise > _ROUNDING * np.abs(batch.levels[:, n])
        missing, gap = np.where(higher, below, missing), gap + below * rise * higher
        sums[:, n] = missing.sum(), gap.sum()
    return sums


def mean_shortfall(parts: Sequence[Floats]) -> Floats:
    """Return the shortfalls from the `misses` of several batches. A level never missed has 0."""
    weight, gap = np.sum(parts, axis=0)
    shortfall: Floats = np.divide(gap, weight, out=np.zeros_like(gap), where=weight > 0)
    return shortfall


def plan_shortfall(batch: Batch, plan: Callable[[], Floats]) -> Floats:
    """Return the shortfalls of a plan that is small enough to build whole."""
    return mean_shortfall([misses(batch, plan())])
