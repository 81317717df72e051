"""The first pass over a chunk: count what a box decides, and list what it leaves open."""

from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Batch, Floats, Integers
from mqh_solvers.compiled import Column, Given, Indices, Matrix, Shorts, Table, Vector, kernel, step
from mqh_solvers.flow.blocks import BLOCK, copy, load, vectors, weight_from
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.groups import Undecided, grouped


class Sifted(NamedTuple):
    """The weight at or above each level at the box's low corner, and the rows that can move."""

    tails: Floats
    undecided: Undecided


def sift(batch: Batch, columns: Integers, box: Box) -> Sifted:
    """Look at each scenario from both corners of the box."""
    rows, lowest, highest = np.empty((3, batch.size), np.uint16)
    tails, scratch = np.zeros(len(columns)), vectors(7)
    count = _sift(*batch, columns, box.low, box.high, scratch, tails, rows, lowest, highest)
    return Sifted(
        tails, grouped(batch, columns, box, rows[:count], lowest[:count], highest[:count])
    )


@kernel
def _sift(
    levels: Table,
    deflator: Column,
    weights: Column,
    columns: Indices,
    low: Given,
    high: Given,
    scratch: Matrix,
    tails: Vector,
    rows: Shorts,
    lowest: Shorts,
    highest: Shorts,
) -> int:
    """List the rows whose best level differs between the corners, and return their number."""
    count = np.uintp(0)
    for start in range(0, len(levels), BLOCK):
        stop = min(start + BLOCK, len(levels))
        weight, at_low, at_high = scratch[0, : stop - start], scratch[1], scratch[2]
        _best_levels(levels, deflator[start:stop], start, columns, low, high, scratch)
        copy(weights[start:stop], weight)
        for n in range(len(columns)):
            tails[n] += weight_from(n, weight, at_low)
        for i in range(stop - start):
            if at_low[i] != at_high[i] and weight[i] > 0:
                rows[count], lowest[count], highest[count] = start + i, at_low[i], at_high[i]
                count += np.uintp(1)
    return int(count)


@step
def _best_levels(
    levels: Floats,
    deflator: Floats,
    start: int,
    columns: Integers,
    low: Floats,
    high: Floats,
    scratch: Floats,
) -> None:
    """Put each row's best level at either corner in rows 1 and 2. Ties go to the highest."""
    factor, at_low, at_high = scratch[0], scratch[1], scratch[2]
    cost, step_up, low_lag, high_lag = scratch[3], scratch[4], scratch[5], scratch[6]
    copy(deflator, factor)
    load(levels, start, columns[0], cost)
    for i in range(BLOCK):
        cost[i] *= factor[i]
        at_low[i] = at_high[i] = low_lag[i] = high_lag[i] = 0.0
    for n in range(1, len(columns)):
        load(levels, start, columns[n], step_up)
        for i in range(BLOCK):
            here = step_up[i] * factor[i]
            step_up[i], cost[i] = here - cost[i], here
        _challenge(n, low[n], step_up, low_lag, at_low)
        _challenge(n, high[n], step_up, high_lag, at_high)


@step
def _challenge(level: int, increment: float, step_up: Floats, lag: Floats, best: Floats) -> None:
    """Let a level challenge the best so far, behind which the level below it was by ``lag``."""
    for i in range(BLOCK):
        behind, leader = lag[i] + step_up[i] - increment, best[i]
        best[i] = float(level) if behind <= 0 else leader
        lag[i] = behind if behind > 0 else 0.0
