"""Screening, the pass over a chunk: add up what a box decides, and list the rest."""

from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.flow.blocks import BLOCK, LINE, dot, load, load_tile, vectors, weight_from
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.groups import Undecided, grouped
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, step
from mqh_solvers.scenarios import Batch

# A chunk's weighted sums, with each row at its level in the box's low corner: of the cost, of the
# largest absolute cost, of the errors from grouping ties, and of the rows at or above each level.
PAID, MAGNITUDE, TIES, TAILS = range(4)
# The vectors of a block, after those of the first two sums.
_FACTOR, _COST, _LOW_LAG, _HIGH_LAG, _LOW_BEST, _HIGH_BEST, _TILE = range(2, 9)


class Screened(NamedTuple):
    """A chunk's sums, each row's level in the box's low corner, and the rows that may do better."""

    sums: Floats
    lowest: Integers
    undecided: Undecided


def screen(batch: Batch, columns: Integers, box: Box) -> Screened:
    """Pass over a chunk."""
    # Whole blocks are written, so the last needs room to overrun.
    lowest, highest = np.empty((2, batch.size + BLOCK), np.uint8)
    rows, sums = np.empty(batch.size + BLOCK, np.uint16), np.zeros(TAILS + len(columns))
    scratch = vectors(_TILE + LINE)
    count = _screen(*batch, columns, box.low, box.high, scratch, sums, lowest, highest, rows)
    undecided, sums[TIES] = grouped(batch, columns, box, rows[:count], lowest, highest)
    return Screened(sums, lowest[: batch.size], undecided)


@kernel
def _screen(
    levels: nt.AnyMatrix,
    deflator: nt.AnyVector,
    weights: nt.AnyVector,
    columns: nt.Indices,
    low: nt.Given,
    high: nt.Given,
    scratch: nt.Matrix,
    sums: nt.Vector,
    lowest: nt.Bytes,
    highest: nt.Bytes,
    rows: nt.Shorts,
) -> int:
    """List the rows whose best level differs between the corners, and return their number."""
    count = 0
    for start in range(0, len(levels), BLOCK):
        at_low, at_high = lowest[start : start + BLOCK], highest[start : start + BLOCK]
        _best_levels(levels[start:], deflator[start:], columns, low, high, scratch, at_low, at_high)
        weight = scratch[_FACTOR, : min(BLOCK, len(levels) - start)]
        load(weights[start:], weight)
        for field in range(TIES):
            sums[field] += dot(weight, scratch[field])
        for n in range(len(columns)):
            sums[TAILS + n] += weight_from(n, weight, scratch[_LOW_BEST])
        count += _differing(start, weight, at_low, at_high, rows[count:])
    return count


@step
def _best_levels(
    levels: Floats,
    deflator: Floats,
    columns: Integers,
    low: Floats,
    high: Floats,
    scratch: Floats,
    at_low: Integers,
    at_high: Integers,
) -> None:
    """Find each row's best level at either corner. Ties go to the highest.

    A lag is how far a level is behind the best of those up to it. Levels are counted in doubles,
    which share the costs' vector lanes.
    """
    factor, cost, tile = scratch[_FACTOR], scratch[_COST], scratch[_TILE:]
    low_lag, high_lag, paid = scratch[_LOW_LAG], scratch[_HIGH_LAG], scratch[PAID]
    low_best, high_best, magnitude = scratch[_LOW_BEST], scratch[_HIGH_BEST], scratch[MAGNITUDE]
    load(deflator, factor)
    load_tile(levels, columns, tile)
    for i in range(BLOCK):
        paid[i] = magnitude[i] = cost[i] = tile[0, i] * factor[i]
        low_lag[i] = high_lag[i] = low_best[i] = high_best[i] = 0.0
    for n in range(1, len(columns)):
        if n % LINE == 0:
            load_tile(levels, columns[n:], tile)
        amount, level, least, most = tile[n % LINE], float(n), low[n], high[n]
        for i in range(BLOCK):
            here, was_paid = amount[i] * factor[i], paid[i]
            step_up, cost[i] = here - cost[i], here
            low_behind, high_behind = low_lag[i] + step_up - least, high_lag[i] + step_up - most
            low_lag[i], low_best[i] = _challenge(low_behind, level, low_best[i])
            high_lag[i], high_best[i] = _challenge(high_behind, level, high_best[i])
            paid[i] = here  # With a plain store first, the compiler makes no slow masked one.
            paid[i] = was_paid if low_behind > 0 else here
    for i in range(BLOCK):  # The levels rise, so the largest in size is the first or the last.
        magnitude[i] = cost[i] if cost[i] > -magnitude[i] else -magnitude[i]
        at_low[i], at_high[i] = np.int32(low_best[i]), np.int32(high_best[i])


@step
def _challenge(behind: float, level: float, best: float) -> tuple[float, float]:
    """Return the new lag and best level, given how far a level is behind the best below it."""
    rival = 0.0 if behind > 0 else level
    return behind if behind > 0 else 0.0, best if best > rival else rival


@step
def _differing(
    start: int, weight: Floats, at_low: Integers, at_high: Integers, rows: Integers
) -> int:
    """List the block's rows of some weight whose levels differ, comparing eight at a time."""
    count, low_words, high_words = np.uintp(0), at_low.view(np.uint64), at_high.view(np.uint64)
    for word in range(BLOCK // 8):
        if low_words[word] != high_words[word]:
            for i in range(8 * word, 8 * word + 8):
                rows[count] = start + i
                count += np.uintp(i < len(weight) and (at_low[i] != at_high[i]) & (weight[i] > 0))
    return int(np.intp(count))
