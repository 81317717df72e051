"""The options open to undecided scenarios.

Scenarios with the same options at the same costs form one group, so that thousands of ties cost
the optimiser no more than one.
"""

from functools import partial
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from mqh_solvers.arrays import Floats, Integers, Records
from mqh_solvers.flow.blocks import LINE
from mqh_solvers.flow.box import Box
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, prefetch, records, step
from mqh_solvers.scenarios import Batch

# A level open to a group, its cost over the group's lowest option, and the weight sent to it.
# A group's options are adjacent: this one has `before` of them before it, and `after` after it.
OPTION = np.dtype(
    [("cost", "f8"), ("weight", "f8"), ("level", "u4"), ("before", "u2"), ("after", "u2")]
)
OptionArray: TypeAlias = Annotated[Records, records(OPTION)]
GivenOptions: TypeAlias = Annotated[Records, records(OPTION, given=True)]
# The group last seen with some hash: its number, the place of its first option, and its rows.
_SLOT = np.dtype([("group", "u4"), ("first", "u4"), ("size", "u4")])
_Slots: TypeAlias = Annotated[Records, records(_SLOT)]

# Costs closer than this share of their size are tied. The certificate allows for the difference.
_TIED = 2.0**-44
_SLOT_BITS = 11
# At most this many of a group's options go into its hash.
_HASHED = 8
_FIRST_ROOM = 1 << 14
# Undecided rows lie far apart, so each is asked for this many rows before it is read.
_AHEAD = 8
# The weight of more rows than this could lose over 1e-13 of itself to rounding.
_MOST_ROWS = 2048


class Undecided(NamedTuple):
    """Some rows of a chunk, the number of each one's group, and the options of all the groups."""

    rows: Integers
    groups: Integers
    options: Records


def grouped(
    batch: Batch, columns: Integers, box: Box, rows: Integers, lowest: Integers, highest: Integers
) -> tuple[Undecided, float]:
    """Group rows whose best level runs from lowest to highest. Weight starts at the lowest.

    Also return the weighted sum of the most by which each row's costs differ from its group's.
    """
    groups, scratch = np.empty_like(rows), np.zeros((2, len(columns)))
    group = partial(_group, *batch, columns, box.low, box.high, rows, lowest, highest, scratch)
    # Ties need next to no room, so the first rows show how much to make.
    room = min(len(rows) * len(columns), _FIRST_ROOM) + len(columns)
    while True:
        options = np.empty(room, OPTION)
        done, used, error = group(np.zeros(1 << _SLOT_BITS, _SLOT), groups, options)
        if done == len(rows):
            break
        room = int(1.25 * room * len(rows) / done)
    options.resize(used, refcheck=False)
    return Undecided(rows, groups, options), error


@kernel
def _group(
    levels: nt.AnyMatrix,
    deflator: nt.AnyVector,
    weights: nt.AnyVector,
    columns: nt.Indices,
    low: nt.Given,
    high: nt.Given,
    rows: nt.Shorts,
    lowest: nt.Bytes,
    highest: nt.Bytes,
    scratch: nt.Matrix,
    slots: _Slots,
    groups: nt.Shorts,
    options: OptionArray,
) -> tuple[int, int, float]:
    """Put each run of rows that tie in the group at its hash, or in a new one.

    Return the number of rows for which there was room, the number of options, and the error.
    """
    cost, lead, k, used, made, error = scratch[0], scratch[1], 0, 0, 0, 0.0
    while k < len(rows):
        row, ahead = rows[k], rows[min(k + _AHEAD, len(rows) - 1)]
        _ask_for(levels[ahead], columns[lowest[ahead]], columns[highest[ahead]])
        prefetch(deflator, ahead)
        first, last = int(np.intp(lowest[row])), int(np.intp(highest[row]))
        if used + last - first >= len(options):
            break
        amounts, factor = levels[row], deflator[row]
        base = amounts[np.uintp(columns[first])] * factor
        for n in range(first + 1, last + 1):
            cost[np.uintp(n)] = amounts[np.uintp(columns[np.uintp(n)])] * factor - base
        tolerance = _TIED * (abs(base) + abs(base + cost[last]))
        count = _list_options(cost, first, last, low, high, lead, options[used:])
        slot = slots[_hash(options, used, count)]
        offset = _distance(options, slot.first, used, count, tolerance)
        if slot.size % _MOST_ROWS == 0 or offset > tolerance:
            slot.group, slot.first, slot.size = made, used, 0
            used, made, offset = used + count, made + 1, 0.0

        start, stop, weight = k, min(k + _MOST_ROWS - slot.size, len(rows)), 0.0
        apart, group = 0.0, slot.group
        while not apart > tolerance:  # A NaN must not stop it.
            groups[np.uintp(k)], k = group, k + 1
            weight, error = weight + weights[row], error + weights[row] * (apart + offset)
            if k == stop:
                break
            row = rows[np.uintp(k)]
            if lowest[row] != first or highest[row] != last:
                break
            apart = _apart(levels[row], deflator[row], columns, first, last, cost)
        options[slot.first].weight += weight
        slot.size += k - start
    return k, used, error


@step
def _apart(
    amounts: Floats, factor: float, columns: Integers, first: int, last: int, cost: Floats
) -> float:
    """Return the most by which a row's costs over its first level differ from these."""
    base, apart = amounts[np.uintp(columns[np.uintp(first)])] * factor, 0.0
    for n in range(np.uintp(first + 1), np.uintp(last + 1)):
        apart = _farther(apart, amounts[np.uintp(columns[n])] * factor - base - cost[n])
    return apart


@step
def _ask_for(amounts: Floats, first: int, last: int) -> None:
    for column in range(first, last, LINE):
        prefetch(amounts, column)
    prefetch(amounts, last)


@step
def _list_options(
    cost: Floats, first: int, last: int, low: Floats, high: Floats, lead: Floats, options: Records
) -> int:
    """Write the levels that are best somewhere in the box, and return their number.

    Such a level beats those above it at the low corner, and those below it at the high one.
    """
    ahead = 0.0
    for k in range(last - first - 1):
        here, above = np.uintp(last - k - 1), np.uintp(last - k)
        ahead = (ahead if ahead < 0 else 0.0) + (cost[above] - cost[here] - low[above])
        lead[here] = ahead
    options[0].level, options[0].cost = first, 0.0
    count, lag, below = 1, 0.0, 0.0
    for n in range(first + 1, last):
        lag, below = (lag if lag > 0 else 0.0) + (cost[n] - below - high[n]), cost[n]
        option = options[np.uintp(count)]
        option.level, option.cost = n, below
        count += int((lag <= 0) & (lead[n] > 0))
    options[count].level, options[count].cost = last, cost[last]
    for k in range(count + 1):
        option = options[k]
        option.weight, option.before, option.after = 0.0, k, count - k
    return count + 1


@step
def _hash(options: Records, at: int, count: int) -> np.uint64:
    """Return a hash of the options that rounding errors in their costs seldom change."""
    mixed = 0.0
    for k in range(at + count - 1, at, -1 - count // _HASHED):
        mixed += options[k].cost * np.sqrt(options[k].level + 0.37)
    # Eleven digits, since amounts that were saved to eight differ in earnest at the eighth.
    digits = np.uint64((np.float64(mixed).view(np.int64) + (1 << 14)) >> 15)
    return digits * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)


@step
def _distance(options: Records, known: int, new: int, count: int, tolerance: float) -> float:
    """Return the most by which two lists' costs differ, or infinity if they are plainly others."""
    if abs(options[known + 1].cost - options[new + 1].cost) > tolerance:
        return np.inf  # By far the most common way out, and one that the processor can predict.
    distance = 0.0
    for k in range(count):
        one, other = options[known + k], options[new + k]
        if one.level != other.level or one.after != other.after:
            return np.inf
        distance = _farther(distance, one.cost - other.cost)
    return distance


@step
def _farther(distance: float, difference: float) -> float:
    return abs(difference) if abs(difference) > distance else distance
