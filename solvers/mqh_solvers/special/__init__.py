"""The normal law, Brownian bridges and exponentials: most of the work of drawing paths.

A large array goes to a kernel. A small one goes to NumPy or SciPy, and so need not wait for the
compiler. The two agree to rounding, and only the array decides between them.
"""

import numpy as np

from mqh_solvers.arrays import Floats, Integers

# The unit interval is cut into so many equal cells.
CELLS = 1 << 30
_LARGE = 1 << 15


def cell_quantiles(cells: Integers) -> Floats:
    """Return the standard normal quantile at the centre of each cell, given its number."""
    if cells.size >= _LARGE:
        from mqh_solvers.special import kernels

        return kernels.quantiles(np.ascontiguousarray(cells, np.int32), CELLS)
    from scipy.special import ndtri

    quantiles: Floats = ndtri((cells + 0.5) / CELLS)
    return quantiles


def normal_cdf(scores: Floats) -> Floats:
    """Return the standard normal distribution function, to 1e-12 of the whole."""
    if scores.size >= _LARGE:
        from mqh_solvers.special import kernels

        return kernels.probabilities(np.ascontiguousarray(scores, np.float64))
    from scipy.special import ndtr

    probabilities: Floats = ndtr(scores)
    return probabilities


def exp_in_place(values: Floats) -> Floats:
    """Replace each value with its exponential, and return the array."""
    if values.size >= _LARGE and values.dtype == np.float64 and values.flags.forc:
        from mqh_solvers.special import kernels

        if kernels.exponentiate(values.ravel("K")):
            return values
    return np.exp(values, out=values)


def fill_between(motion: Floats, shocks: Floats, rows: Integers, weights: Floats) -> None:
    """Set rows of the motion in turn, each to a weighted sum of two others and of a row of shocks.

    Each step has the numbers of those four rows, and the three weights.
    """
    if len(rows) * motion.shape[1] >= _LARGE:
        from mqh_solvers.special import kernels

        kernels.interpolate(motion, np.ascontiguousarray(shocks), rows, weights)
        return
    for (middle, left, right, shock), (early, late, spread) in zip(rows, weights, strict=True):
        motion[middle] = early * motion[left] + late * motion[right] + spread * shocks[shock]
