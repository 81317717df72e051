"""One pass over a chunk: count the scenarios that a box decides, and list the options of the rest.

Undecided scenarios with the same options at the same costs form one group, so that a million
ties cost the optimiser no more than one.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from mqh_solvers.arrays import Batch, Floats, Integers
from mqh_solvers.compiled import (
    Choices,
    Column,
    Count,
    Given,
    Indices,
    Matrix,
    Places,
    Records,
    Table,
    Vector,
    kernel,
    records,
    step,
)
from mqh_solvers.flow.box import Box

# A level open to a group, its cost over the group's lowest option, and the weight sent to it.
# A group's options are adjacent: this one has `before` of them before it, and `after` after it.
OPTION = np.dtype(
    [("cost", "f8"), ("weight", "f8"), ("level", "i4"), ("before", "i2"), ("after", "i2")]
)
Options: TypeAlias = Annotated[Records, records(OPTION)]

# Rows handled together, a level at a time, so that the inner loops use vector instructions.
_BLOCK = 256
# Costs closer than this share of their size are tied. It is all that grouping adds to the gap.
_TIED = 2.0**-44
_SLOT_BITS = 12


class Sifted(NamedTuple):
    """A chunk as seen through a box.

    Attributes:
        chosen: Each scenario's best level at the box's low corner.
        decided: The weight that stays at each level throughout the box.
        rows: The undecided scenarios.
        groups: For each of those, the place of its group's first option.
        options: Those of all the groups. A group's weight is on its first.
    """

    chosen: Integers
    decided: Floats
    rows: Integers
    groups: Integers
    options: Records


def sift(batch: Batch, columns: Integers, box: Box) -> Sifted:
    """Sort a chunk into decided scenarios and groups of undecided ones."""
    width = len(columns)
    lowest, highest = np.empty((2, batch.size), np.int16)
    rows, decided = np.empty(batch.size, np.int32), np.zeros(width)
    scratch = np.empty((6, max(_BLOCK, width)))
    _bracket(batch.levels, batch.deflator, columns, box.low, box.high, scratch, lowest, highest)
    count, room = _count(batch.weights, lowest, highest, scratch[0], decided, rows)

    rows, groups, options = rows[:count], np.empty(count, np.int32), np.empty(room, OPTION)
    slots = np.full(1 << _SLOT_BITS, -1, np.int32)
    used = _group(
        *batch, columns, box.low, box.high, lowest, highest, rows, scratch, slots, groups, options
    )
    return Sifted(lowest, decided, rows, groups, options[:used])


@kernel
def _bracket(
    levels: Table,
    deflator: Column,
    columns: Indices,
    low: Given,
    high: Given,
    scratch: Matrix,
    lowest: Choices,
    highest: Choices,
) -> None:
    """Find each row's best level at both corners of the box. Ties go to the highest."""
    factor, cost, step_up = scratch[0], scratch[1], scratch[2]
    for start in range(0, len(levels), _BLOCK):
        rows = levels[start : start + _BLOCK]
        factors = deflator[start : start + _BLOCK]
        at_low, at_high = lowest[start : start + _BLOCK], highest[start : start + _BLOCK]
        column = columns[0]
        for i in range(len(rows)):
            factor[i] = factors[i]
            cost[i] = rows[i, column] * factors[i]
        _restart(scratch[3], at_low)
        _restart(scratch[4], at_high)
        for n in range(1, len(columns)):
            column = columns[n]
            for i in range(len(rows)):
                here = rows[i, column] * factor[i]
                step_up[i], cost[i] = here - cost[i], here
            _challenge(n, low[n], step_up, scratch[3], at_low)
            _challenge(n, high[n], step_up, scratch[4], at_high)


@step
def _restart(lag: Floats, best: Integers) -> None:
    for i in range(len(best)):
        lag[i], best[i] = 0.0, 0


@step
def _challenge(level: int, increment: float, step_up: Floats, lag: Floats, best: Integers) -> None:
    """Let a level challenge the best so far, behind which the level below it was by ``lag``."""
    for i in range(len(best)):
        behind = lag[i] + step_up[i] - increment
        best[i] = level if behind <= 0 else best[i]
        lag[i] = behind if behind > 0 else 0.0


@kernel
def _count(
    weights: Column,
    lowest: Choices,
    highest: Choices,
    partial: Vector,
    decided: Vector,
    rows: Places,
) -> tuple[int, int]:
    """Add up the decided rows and list the others. Return their number and their most options."""
    count, room = 0, 0
    for start in range(0, len(weights), _BLOCK):
        partial[: len(decided)] = 0.0  # Sums of short sums lose less to rounding.
        for i in range(start, min(start + _BLOCK, len(weights))):
            undecided = (lowest[i] != highest[i]) & (weights[i] > 0)
            partial[lowest[i]] += 0.0 if undecided else weights[i]
            rows[count] = i
            count += undecided
            room += undecided * (highest[i] - lowest[i] + 1)
        for n in range(len(decided)):
            decided[n] += partial[n]
    return count, room


@step
def _list_options(
    cost: Floats, first: int, last: int, low: Floats, high: Floats, lead: Floats, out: Records
) -> int:
    """Write the levels that are best somewhere in the box, and return their number.

    Such a level beats those above it at the low corner, and those below it at the high one.
    """
    lead[last] = np.inf
    for n in range(last, first, -1):
        lead[n - 1] = min(lead[n], 0.0) + cost[n] - cost[n - 1] - low[n]
    out[0].level, out[0].cost = first, 0.0
    count, lag = 1, 0.0
    for n in range(first + 1, last + 1):
        lag = max(lag, 0.0) + cost[n] - cost[n - 1] - high[n]
        out[count].level, out[count].cost = n, cost[n] - cost[first]
        count += ((lag <= 0) & (lead[n] > 0)) | (n == last)
    return count


@step
def _slot(options: Records, count: int) -> int:
    """Return a hash of the options that rounding errors in their costs seldom change."""
    mixed = 0.0
    for k in range(1, count):
        mixed += options[k].cost * (options[k].level + 0.37)
    bits = np.int64(np.float32(mixed).view(np.int32))
    return (bits * 0x9E3779B1 >> (32 - _SLOT_BITS)) & ((1 << _SLOT_BITS) - 1)  # type: ignore[return-value]


@step
def _same(known: Records, new: Records, count: int, tolerance: float) -> bool:
    if known[0].after != count - 1:
        return False
    for k in range(count):
        if known[k].level != new[k].level or abs(known[k].cost - new[k].cost) > tolerance:
            return False
    return True


@kernel
def _group(
    levels: Table,
    deflator: Column,
    weights: Column,
    columns: Indices,
    low: Given,
    high: Given,
    lowest: Choices,
    highest: Choices,
    rows: Places,
    scratch: Matrix,
    slots: Places,
    groups: Places,
    options: Options,
) -> Count:
    """Put each undecided row in the group last seen at its hash, or in a new one."""
    cost, used = scratch[0], 0
    for k, row in enumerate(rows):
        first, last, new = np.int64(lowest[row]), np.int64(highest[row]), options[used:]
        for n in range(first, last + 1):
            cost[n] = levels[row, columns[n]] * deflator[row]
        count = _list_options(cost, first, last, low, high, scratch[1], new)
        slot, tolerance = _slot(new, count), _TIED * (abs(cost[first]) + abs(cost[last]))
        if slots[slot] < 0 or not _same(options[slots[slot] :], new, count, tolerance):
            for place in range(count):
                new[place].weight = 0.0
                new[place].before, new[place].after = place, count - 1 - place
            slots[slot] = used
            used += count
        groups[k] = slots[slot]
        options[groups[k]].weight += weights[row]
    return used
