"""Screening, the pass over a chunk: add up what a box decides, and list the rest."""

from typing import Any, NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.flow.blocks import (
    BLOCK,
    FIELDS,
    LINE,
    STATE,
    States,
    by_block,
    dot,
    load_tile,
    vectors,
    weight_from,
)
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.groups import Undecided, grouped
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, prefetch, step
from mqh_solvers.scenarios import Batch

# A chunk's weighted sums, with each row at its level in the box's low corner: of the cost, of the
# largest absolute cost, of the errors from grouping ties, and of the rows at or above each level.
PAID, MAGNITUDE, TIES, TAILS = range(4)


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
    scratch = vectors(2 * len(FIELDS) + 1 + LINE)
    states = scratch[1 + LINE :].ravel().view(STATE)
    given = batch.levels, *by_block(batch.deflator), *by_block(batch.weights), columns
    count = _screen(*given, box.low, box.high, scratch, states, sums, lowest, highest, rows)
    undecided, sums[TIES] = grouped(batch, columns, box, rows[:count], lowest, highest)
    return Screened(sums, lowest[: batch.size], undecided)


@kernel
def _screen(
    levels: nt.AnyMatrix,
    deflator: nt.Given,
    deflator_stride: nt.Count,
    weights: nt.Given,
    weight_stride: nt.Count,
    columns: nt.Indices,
    low: nt.Given,
    high: nt.Given,
    scratch: nt.Matrix,
    states: States,
    sums: nt.Vector,
    lowest: nt.Bytes,
    highest: nt.Bytes,
    rows: nt.Shorts,
) -> int:
    """List the rows whose best level differs between the corners, and return their number."""
    count, magnitude, tile = 0, scratch[LINE], scratch[:LINE]
    for start in range(0, len(levels), BLOCK):
        size, at_low, at_high = min(BLOCK, len(levels) - start), lowest[start:], highest[start:]
        factors, masses = deflator[start * deflator_stride :], weights[start * weight_stride :]
        _ask_for_next(factors)
        _ask_for_next(masses)
        factor, weight = factors[:size], masses[:size]
        for n in range(len(columns)):
            if n % LINE == 0:
                load_tile(levels[start:], columns[n:], tile)
            # Writing to the other state spares the compiler masked stores, which can be very slow.
            was, now = states[n & 1], states[~n & 1]
            if n == 0:
                _first_level(tile[0], factor, now, magnitude)
            else:
                _next_level(tile[n % LINE], factor, float(n), low[n], high[n], was, now)
        last = states[len(columns) & 1]
        for i in range(size):  # The levels rise, so the largest in size is the first or the last.
            magnitude[i] = last.cost[i] if last.cost[i] > -magnitude[i] else -magnitude[i]
            at_low[i], at_high[i] = np.int32(last.low_best[i]), np.int32(last.high_best[i])
        sums[PAID] += dot(weight, last.paid[:])
        sums[MAGNITUDE] += dot(weight, magnitude)
        for n in range(len(columns)):
            sums[TAILS + n] += weight_from(n, weight, last.low_best[:])
        count += _differing(start, weight, at_low[:BLOCK], at_high[:BLOCK], rows[count:])
    return count


@step
def _ask_for_next(values: Floats) -> None:
    """Ask for the block after the first to arrive meanwhile."""
    for i in range(BLOCK, min(2 * BLOCK, len(values)), LINE):
        prefetch(values, i)


@step
def _first_level(amount: Floats, factor: Floats, now: Any, cost: Floats) -> None:
    for i in range(len(factor)):
        now.paid[i] = now.cost[i] = cost[i] = amount[i] * factor[i]
        now.low_lag[i] = now.high_lag[i] = now.low_best[i] = now.high_best[i] = 0.0


@step
def _next_level(
    amount: Floats, factor: Floats, level: float, low: float, high: float, was: Any, now: Any
) -> None:
    """Let one more level challenge each row's best at either corner. It wins ties."""
    for i in range(len(factor)):
        cost, paid = amount[i] * factor[i], was.paid[i]
        step_up, low_best, high_best = cost - was.cost[i], was.low_best[i], was.high_best[i]
        at_low, at_high = was.low_lag[i] + step_up - low, was.high_lag[i] + step_up - high
        now.cost[i], now.paid[i] = cost, paid if at_low > 0 else cost
        now.low_lag[i], now.low_best[i] = _challenge(at_low, level, low_best)
        now.high_lag[i], now.high_best[i] = _challenge(at_high, level, high_best)


@step
def _challenge(behind: float, level: float, best: float) -> tuple[float, float]:
    """Return the new lag and best level, given how far a level is behind the best below it."""
    return behind if behind > 0 else 0.0, best if behind > 0 else level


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
