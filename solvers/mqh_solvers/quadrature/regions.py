"""From a plan that shares cells of a normal variable among levels, to one level per point."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from mqh_solvers.arrays import Floats, Integers


def normal_mass(low: Floats, high: Floats) -> Floats:
    """Return normal probabilities of ranges, to full precision in either tail."""
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def lay_out(
    edges: Floats, mass: Floats, plan: Floats, tied: NDArray[np.bool_]
) -> tuple[Floats, Integers]:
    """Return the start and the level of pieces that give each level the mass that the plan does.

    A solver scatters tied cells among their levels at will, which would make a payoff with a jump
    at every edge. So each run of cells that tie among the same levels is dealt out again in order.

    Args:
        edges: The ``C + 1`` edges of the cells.
        mass: Their probabilities.
        plan: Shape ``(C, N)``: the share of each cell that goes to each level.
        tied: Shape ``(C, N)``: the levels that each cell may take, those of the plan among them.
    """
    level = plan.argmax(axis=1)
    around = np.concatenate([[-1], plan @ np.arange(plan.shape[1]), [plan.shape[1]]])
    free = np.flatnonzero((tied.sum(axis=1) > 1) & (mass > 0))
    apart = (np.diff(free) > 1) | np.diff(tied[free], axis=0).any(axis=1)

    cut_cells, left_of_cuts, after_cuts = [free[:0]], [mass[:0]], []
    for cells in np.split(free, 1 + np.flatnonzero(apart)) if len(free) else ():
        shares = mass[cells] @ plan[cells]
        order = np.flatnonzero(shares)
        if around[cells[0]] > around[cells[-1] + 2]:  # Join up with the neighbours' levels.
            order = order[::-1]
        ends, filled = shares[order].cumsum()[:-1], mass[cells].cumsum()
        places = np.searchsorted(filled, ends).clip(max=len(cells) - 1)
        level[cells] = order[np.searchsorted(places, np.arange(len(cells)))]
        cut_cells.append(cells[places])
        left_of_cuts.append(ends - np.append(0.0, filled)[places])
        after_cuts.append(order[1:])

    cuts = _cut(edges, np.concatenate(cut_cells), np.concatenate(left_of_cuts))
    starts, levels = np.append(edges[:-1], cuts), np.concatenate([level, *after_cuts])
    # Stable, so that a cut on a cell's left edge comes after that edge and overrides it.
    rising = np.argsort(starts, kind="stable")
    return starts[rising], levels[rising]


def _cut(edges: Floats, cells: Integers, mass: Floats) -> Floats:
    """Return the point in each cell that has this much of the cell's mass to its left."""
    left, right = edges[cells], edges[cells + 1]
    side = np.where(left > 0, -1.0, 1.0)
    point = side * ndtri((ndtr(side * left) + side * mass).clip(0, 1))
    inside: Floats = np.clip(point, left, np.nextafter(right, left))
    return inside


def merged(starts: Floats, levels: Integers, narrowest: float) -> tuple[Floats, Integers]:
    """Return the points where the level changes, and the levels, without slivers of rounding."""
    for least in (0.0, narrowest):
        wide = np.diff(starts, append=np.inf) > least
        starts, levels = starts[wide], levels[wide]
        new = np.diff(levels, prepend=-1) != 0
        starts, levels = starts[new], levels[new]
    return starts[1:], levels
