"""A forecast, by Newton's method, of the points where the best level switches."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.quadrature import rule

_ITERATIONS = 5
_BUMP = 1e-6
_RIDGE = 1e-12
_SETTLED = 1e-5  # The error after a step is about its square.


def forecast(
    costs: Callable[[Floats], Floats], cuts: Floats, levels: Integers, potentials: Floats
) -> Floats:
    """Return where some of the cuts of a feasible, nearly optimal solution will end up.

    At a cut the levels on its two sides cost the same, net of potentials, and together the cuts
    keep each binding probability. At kinks and ties the forecast may be poor, which wastes a cell.

    Args:
        costs: Maps ``M`` points to the deflated levels there, of shape ``(M, N)``.
        cuts: The points where the level changes.
        levels: The level before each cut, and after the last.
        potentials: Those of the solution.
    """
    binding = 1 + np.flatnonzero(np.diff(potentials))
    crossed = np.diff((levels[:, None] >= binding).astype(np.float64), axis=0)
    moving = crossed.any(axis=1) & (np.abs(cuts) < rule.REACH - _ITERATIONS * rule.WIDTH)
    if not moving.any():
        return np.empty(0)
    crossed, before, after = crossed[moving], levels[:-1][moving], levels[1:][moving]
    z: Floats = cuts[moving]
    rows, start = np.arange(len(z)), ndtr(z)
    for _ in range(_ITERATIONS):
        both = costs(np.concatenate([z - _BUMP, z + _BUMP])).reshape(2, len(z), -1)
        left, right = (both[:, rows, after] - both[:, rows, before]) / potentials[-1]
        step, fall = (left + right) / 2, (left - right) / (2 * _BUMP)
        give = np.divide(1.0, fall, out=np.zeros(len(z)), where=fall > _BUMP)
        weighted = crossed.T * give * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        wanted = weighted @ step + crossed.T @ (ndtr(z) - start)
        # Increments that no cut tells apart make the system singular, but do not affect the move.
        system = weighted @ crossed
        own = system.diagonal()
        increments = np.linalg.solve(system + np.diag(np.where(own > 0, _RIDGE * own, 1.0)), wanted)
        move = (give * (step - crossed @ increments)).clip(-rule.WIDTH, rule.WIDTH)
        z = z + move
        if np.abs(move).max() < _SETTLED:
            break
    return z
