"""Successive shortest paths on the graph of the levels.

Besides the arcs of `graph`, neighbouring levels are joined by bulk arcs, which stand for all the
scenarios that the box decided: going up costs the box's high side, and going down refunds its low
side. They keep the potentials in the box. Weight left on one, its spill, shows that the box was too
small, except on the way down at a refund of 0, which is a probability exceeded for free.
"""

import math

import numpy as np

from mqh_solvers.arrays import Floats, Records
from mqh_solvers.flow import graph
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.graph import Arcs, Chains, Levels, add, credit, enrol, offer, relist, withdraw
from mqh_solvers.flow.groups import OptionArray
from mqh_solvers.flow.heaps import MOVE, NONE, Moves
from mqh_solvers.flow.nearest import ROWS, bulk, by_bulk, nearest, parent
from mqh_solvers.runtime.compiled import kernel, step
from mqh_solvers.runtime.numba_types import Count, Matrix, Vector

_SLACK = 1e-14
# Arcs looked at before control returns to Python, which can then act on Ctrl-C.
_WORK = 1 << 24


def balance(
    options: Records, present: Floats, wanted: Floats, box: Box, reach: float
) -> tuple[Floats, Floats]:
    """Move the groups' weight among their options, at least cost, until each level has its due.

    ``present`` is the weight at each level when each group is on its first option. At first only
    moves that lose at most ``reach`` at the box's guess are listed. It sets nothing but the time.

    Returns:
        The optimal increments within the box, and the spill at each of them.
    """
    width = len(wanted)
    levels, potentials = np.zeros(width, graph.LEVEL), box.guess.cumsum()
    levels["low"], levels["high"] = box.low, box.high
    levels["excess"], levels["slack"] = present - wanted, _SLACK * wanted
    # A reach grows by multiplication, so it must not start from 0.
    levels["reach"], levels["member"], levels["listed"] = max(reach, math.ulp(0.0)), NONE, True
    headroom = width * width  # The most moves that one path can add.
    arcs, costs = np.empty(headroom, graph.ARC), np.full((width, width), np.inf)
    arcs["root"], arcs["unlisted"] = NONE, np.inf
    moves, tree = np.empty(len(options) // 2 + 2 * headroom, MOVE), np.empty((ROWS, width))
    chains = np.zeros(len(options), np.int32)
    carries = np.zeros(len(options))  # Few are ever touched, so few take memory.

    used = graph.place(options, chains, potentials, levels, moves, arcs, costs)
    paths = _WORK // headroom
    while used != NONE:
        if used + headroom > len(moves):
            moves = np.concatenate([moves, np.empty(len(moves) // 2 + headroom, MOVE)])
        used = _augment(
            options, carries, chains, potentials, levels, moves, arcs, costs, tree, used, paths
        )

    increments = np.diff(potentials, prepend=potentials[0])
    spill = levels["spill"]
    free = (spill < 0) & (box.low == 0)
    harmless = free | (np.abs(spill) <= _SLACK * wanted.sum())
    return np.where(free, 0.0, increments.clip(box.low, box.high)), np.where(harmless, 0.0, spill)


@step
def _fullest(levels: Records) -> int:
    """Return the level with the most excess that is not stuck, or NONE if none needs to send."""
    fullest, most, short = NONE, 0.0, False
    for n in range(len(levels)):
        short |= levels[n].excess < -levels[n].slack
        if levels[n].excess > most and not levels[n].stuck:
            fullest, most = n, levels[n].excess
    return fullest if short else NONE


@step
def _known(
    levels: Records, moves: Records, arcs: Records, costs: Floats, tree: Floats, b: int
) -> bool:
    """Return whether the path to a level takes only listed moves. Where not, ask for more."""
    known = True
    while parent(tree, b) != NONE:
        a = parent(tree, b)
        root = arcs[a * len(levels) + b].root
        if not by_bulk(levels, costs, a, b) and (root == NONE or moves[root].cost > costs[a, b]):
            levels[a].reach *= 4
            levels[a].listed = known = False
        b = a
    return known


@step
def _origin(
    levels: Records, moves: Records, arcs: Records, costs: Floats, tree: Floats, b: int
) -> tuple[int, int]:
    """Return the level and the option from which the path's move into a level takes its weight.

    Hops within one group count as one. Otherwise a tiny weight on the way would cap every path.
    """
    a = parent(tree, b)
    source = int(moves[arcs[a * len(levels) + b].root].source)
    while parent(tree, a) != NONE and not by_bulk(levels, costs, parent(tree, a), a):
        move = moves[arcs[parent(tree, a) * len(levels) + a].root]
        if move.target != source:
            break
        a, source = parent(tree, a), int(move.source)
    return a, source


@step
def _capacity(
    options: Records,
    levels: Records,
    moves: Records,
    arcs: Records,
    costs: Floats,
    tree: Floats,
    b: int,
) -> float:
    """Return the most weight that the path to a level can carry."""
    amount: float = -levels[b].excess
    while parent(tree, b) != NONE:
        a = parent(tree, b)
        if by_bulk(levels, costs, a, b):
            amount = min(amount, bulk(levels, a, b)[1])
        else:
            a, source = _origin(levels, moves, arcs, costs, tree, b)
            amount = min(amount, options[source].weight)
        b = a
    return min(amount, np.float64(levels[b].excess))


@kernel
def _augment(
    options: OptionArray,
    carries: Vector,
    chains: Chains,
    potentials: Vector,
    levels: Levels,
    moves: Moves,
    arcs: Arcs,
    costs: Matrix,
    tree: Matrix,
    used: Count,
    paths: Count,
) -> int:
    """Send weight along some shortest paths. Return the moves in use, or NONE when all is done."""
    width = len(levels)
    for _ in range(paths):
        fullest = _fullest(levels)
        if fullest == NONE:
            return NONE
        for a in range(width):
            if not levels[a].listed:
                out = arcs[a * width :]
                used = relist(options, levels[a], chains, potentials, moves, out, costs[a], used)
        if used + len(arcs) > len(moves):
            break
        b = nearest(levels, costs, potentials, fullest, tree)
        levels[fullest].stuck = b == NONE
        if b == NONE or not _known(levels, moves, arcs, costs, tree, b):
            continue

        amount = _capacity(options, levels, moves, arcs, costs, tree, b)
        credit(levels[b], amount)
        while parent(tree, b) != NONE:
            a = parent(tree, b)
            if by_bulk(levels, costs, a, b):
                levels[max(a, b)].spill += amount * (b - a)
            else:
                target = int(moves[arcs[a * width + b].root].target)
                a, source = _origin(levels, moves, arcs, costs, tree, b)
                if options[target].weight == 0:
                    enrol(levels[b], chains, target)
                    reach, out = levels[b].reach, arcs[b * width :]
                    used = offer(options, target, potentials, reach, moves, out, costs[b], used)
                add(options, carries, target, amount)
                add(options, carries, source, -amount)
                if options[source].weight == 0:
                    withdraw(options, source, moves, arcs[a * width :], costs[a])
            b = a
        credit(levels[b], -amount)
    return used
