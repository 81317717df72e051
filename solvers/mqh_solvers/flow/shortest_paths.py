"""Successive shortest paths on the graph of the levels.

The arc from level ``a`` to level ``b`` is the cheapest move open to a group with weight at ``a``.
Neighbouring levels are also joined by bulk arcs, which stand for all the scenarios that the box
decided: going up costs the box's high side, and going down refunds its low side. They keep the
potentials in the box. Weight left on one, its spill, shows that the box was too small, except on
the way down at a refund of 0, which is a probability exceeded for free.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numba import types

from mqh_solvers.arrays import Floats, Integers, Records
from mqh_solvers.compiled import kernel, records, step
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.groups import Options
from mqh_solvers.flow.heaps import MOVE, NONE, Moves, meld, pop
from mqh_solvers.layouts import Count, Matrix, Vector

_LEVEL = np.dtype(
    [
        ("potential", "f8"),
        ("excess", "f8"),  # The weight here, less the weight wanted.
        ("carry", "f8"),  # What rounding has kept out of the excess so far.
        ("slack", "f8"),  # A deficit under this is rounding.
        ("low", "f8"),  # The box's bounds on the increment from the level below.
        ("high", "f8"),
        ("lows", "f8"),  # Their sums from the first level, infinite ones counted apart.
        ("highs", "f8"),
        ("infinities", "i8"),
        ("spill", "f8"),  # The weight on the bulk arc from the level below; negative downwards.
        ("distance", "f8"),  # The rest describes the shortest path to here.
        ("hops", "i8"),
        ("parent", "i8"),
        ("by_bulk", "?"),
        ("reached", "?"),
    ],
    align=True,
)
_Levels: TypeAlias = Annotated[Records, records(_LEVEL)]
_Roots: TypeAlias = Annotated[Integers, types.intp[:, ::1]]

_SLACK = 1e-14
# Arcs looked at before control returns to Python, which can then act on Ctrl-C.
_WORK = 1 << 24


def balance(options: Records, present: Floats, wanted: Floats, box: Box) -> tuple[Floats, Floats]:
    """Move the groups' weight among their options, at least cost, until each level has its due.

    ``present`` is the weight at each level when each group is on its first option.

    Returns:
        The optimal increments within the box, and the spill at each of them.
    """
    width = len(wanted)
    levels = np.zeros(width, _LEVEL)
    levels["potential"], levels["low"], levels["high"] = box.guess.cumsum(), box.low, box.high
    bounded = np.isfinite(box.high)
    levels["lows"], levels["highs"] = box.low.cumsum(), np.where(bounded, box.high, 0).cumsum()
    levels["infinities"] = (~bounded).cumsum()
    levels["excess"], levels["slack"] = present - wanted, _SLACK * wanted
    roots, arcs = np.full((width, width), NONE), np.full((width, width), np.inf)
    headroom = width * width  # The most moves that one path can add.
    moves = np.empty(len(options) + 2 * headroom, MOVE)
    carries = np.zeros(len(options))  # Few are ever touched, so few take memory.

    used = _place(options, levels, moves, roots, arcs)
    while used != NONE:
        if used + headroom > len(moves):
            moves = np.concatenate([moves, np.empty(len(moves) // 2, MOVE)])
        used = _augment(options, carries, levels, moves, roots, arcs, used, _WORK // headroom)

    increments = np.diff(levels["potential"], prepend=levels["potential"][0])
    spill = levels["spill"]
    free = (spill < 0) & (box.low == 0)
    harmless = free | (np.abs(spill) <= _SLACK * wanted.sum())
    return np.where(free, 0.0, increments.clip(min=0)), np.where(harmless, 0.0, spill)


@step
def _credit(level: Any, amount: float) -> None:
    """Add to a level's excess, so that rounding errors do not build up (Kahan)."""
    amount += level.carry
    total = level.excess + amount
    level.excess, level.carry = total, amount - (total - level.excess)


@step
def _add(options: Records, carries: Floats, k: int, amount: float) -> None:
    """Add to an option's weight in the same way: many light scenarios may displace a heavy one."""
    before = options[k].weight
    amount += carries[k] if before + amount > 0 else 0.0
    options[k].weight = total = max(before + amount, 0.0)
    carries[k] = amount - (total - before) if total > 0 else 0.0


@step
def _in_bulk(levels: Records, a: int, b: int) -> float:
    """Return the cost of the bulk arcs from one level to another. No dearer move is of any use."""
    here, there = levels[a], levels[b]
    up = there.highs - here.highs if there.infinities == here.infinities else np.inf
    cost: float = up if b > a else there.lows - here.lows
    return cost


@step
def _offer(
    options: Records,
    levels: Records,
    source: int,
    moves: Records,
    roots: Integers,
    arcs: Floats,
    used: int,
) -> int:
    """Add the moves out of an option that has just received weight. Return the moves in use."""
    here = options[source]
    for target in range(source - here.before, source + here.after + 1):
        a, b, cost = here.level, options[target].level, options[target].cost - here.cost
        if target != source and cost <= _in_bulk(levels, a, b):
            move = moves[used]
            move.cost, move.child, move.source, move.target = cost, NONE, source, target
            roots[a, b] = meld(moves, roots[a, b], used)
            arcs[a, b] = min(arcs[a, b], move.cost)
            used += 1
    return used


@step
def _withdraw(options: Records, source: int, moves: Records, roots: Integers, arcs: Floats) -> None:
    """Drop the moves out of an emptied option. Those deep in a heap go when they surface."""
    here = options[source]
    for target in range(source - here.before, source + here.after + 1):
        a, b = here.level, options[target].level
        while roots[a, b] != NONE and options[moves[roots[a, b]].source].weight == 0:
            roots[a, b] = pop(moves, roots[a, b])
        arcs[a, b] = np.inf if roots[a, b] == NONE else moves[roots[a, b]].cost


@kernel
def _place(options: Options, levels: _Levels, moves: Moves, roots: _Roots, arcs: Matrix) -> int:
    """Send each group to its best option, from its first, where the excess counts it."""
    first, used = 0, 0
    while first < len(options):
        best, least, weight = first, np.inf, 0.0
        for k in range(first, first + options[first].after + 1):
            weight, options[k].weight = weight + options[k].weight, 0.0
            net = options[k].cost - levels[options[k].level].potential
            if net <= least:
                best, least = k, net
        options[best].weight = weight
        if best != first:
            _credit(levels[options[first].level], -weight)
            _credit(levels[options[best].level], weight)
        used = _offer(options, levels, best, moves, roots, arcs, used)
        first += options[first].after + 1
    return used


@step
def _bulk(levels: Records, a: int, b: int) -> tuple[float, float]:
    """Return the cost and the capacity of the bulk arc between neighbours."""
    upper = levels[max(a, b)]
    if b > a:
        return (upper.low, -upper.spill) if upper.spill < 0 else (upper.high, np.inf)
    return (-upper.high, upper.spill) if upper.spill > 0 else (-upper.low, np.inf)


@step
def _search(levels: Records, arcs: Floats) -> int:
    """Return the level short of weight that is nearest to one with too much (Dijkstra).

    Costs within rounding of 0 count as 0, and ties go to the path of fewest hops. Otherwise a
    tiny weight could be sent to and fro almost without end.
    """
    noise = 2.0**-50 * abs(levels[-1].potential - levels[0].potential)
    for n in range(len(levels)):
        levels[n].distance = 0.0 if levels[n].excess > 0 else np.inf
        levels[n].hops, levels[n].parent, levels[n].reached = 0, NONE, False
    while True:
        a, distance, hops = NONE, np.inf, 0
        for n in range(len(levels)):
            there = levels[n]
            nearer = there.distance < distance or (there.distance == distance and there.hops < hops)
            if nearer and not there.reached:
                a, distance, hops = n, there.distance, there.hops
        if a == NONE or levels[a].excess < -levels[a].slack:
            return a
        levels[a].reached = True
        for b in range(len(levels)):
            there = levels[b]
            bulk = _bulk(levels, a, b)[0] if abs(a - b) == 1 else np.inf
            cost = min(arcs[a, b], bulk) - (there.potential - levels[a].potential)
            through = distance + (cost if cost > noise else 0.0)
            if through < there.distance:
                there.distance, there.hops, there.parent = through, hops + 1, a
                there.by_bulk = bulk < arcs[a, b]


@step
def _origin(levels: Records, moves: Records, roots: Integers, b: int) -> tuple[int, int]:
    """Return the level and the option from which the path's move into a level takes its weight.

    Hops within one group count as one. Otherwise a tiny weight on the way would cap every path.
    """
    a = levels[b].parent
    source = moves[roots[a, b]].source
    while levels[a].parent != NONE and not levels[a].by_bulk:
        move = moves[roots[levels[a].parent, a]]
        if move.target != source:
            break
        a, source = levels[a].parent, move.source
    return a, source


@step
def _capacity(options: Records, levels: Records, moves: Records, roots: Integers, b: int) -> float:
    """Return the most weight that the path to a level can carry."""
    amount: float = -levels[b].excess
    while levels[b].parent != NONE:
        a = levels[b].parent
        if levels[b].by_bulk:
            amount = min(amount, _bulk(levels, a, b)[1])
        else:
            a, source = _origin(levels, moves, roots, b)
            amount = min(amount, options[source].weight)
        b = a
    return min(amount, np.float64(levels[b].excess))


@kernel
def _augment(
    options: Options,
    carries: Vector,
    levels: _Levels,
    moves: Moves,
    roots: _Roots,
    arcs: Matrix,
    used: Count,
    paths: Count,
) -> int:
    """Send weight along some shortest paths. Return the moves in use, or NONE when all is done."""
    for _ in range(paths):
        if used + arcs.size > len(moves):
            break
        b = _search(levels, arcs)
        if b == NONE:
            return NONE
        reach = levels[b].distance
        shift = min(levels[0].distance, reach)
        for n in range(len(levels)):
            levels[n].potential += min(levels[n].distance, reach) - shift

        amount = _capacity(options, levels, moves, roots, b)
        _credit(levels[b], amount)
        while levels[b].parent != NONE:
            a = levels[b].parent
            if levels[b].by_bulk:
                levels[max(a, b)].spill += amount * (b - a)
            else:
                target = moves[roots[a, b]].target
                a, source = _origin(levels, moves, roots, b)
                if options[target].weight == 0:
                    used = _offer(options, levels, target, moves, roots, arcs, used)
                _add(options, carries, target, amount)
                _add(options, carries, source, -amount)
                _withdraw(options, source, moves, roots, arcs)
            b = a
        _credit(levels[b], -amount)
    return used
