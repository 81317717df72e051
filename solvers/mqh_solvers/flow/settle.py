"""The last pass over a chunk: give each scenario its level, and tally them for the certificate.

An undecided scenario takes its part of the weight sent to its group's options. Any other takes its
best level under the final potentials.
"""

import numpy as np

from mqh_solvers import certificate
from mqh_solvers.arrays import Batch, Floats, Integers
from mqh_solvers.compiled import kernel, step
from mqh_solvers.flow.allot import SPLIT, Allotted, allot
from mqh_solvers.flow.blocks import BLOCK, LINE, dot, load, load_tile, vectors, weight_from
from mqh_solvers.flow.groups import Undecided
from mqh_solvers.layouts import Bytes, Column, Given, Ids, Indices, Matrix, Shorts, Table, Vector
from mqh_solvers.targets import Targets


def tally(
    batch: Batch, targets: Targets, potentials: Floats, undecided: Undecided
) -> certificate.Tally:
    """Return the certificate's sums for the chunk's plan."""
    allotted, _, sums = _settled(batch, targets, potentials, undecided)
    whole = certificate.Tally(sums[0], sums[1], sums[2], sums[3:])
    if len(allotted.pieces) == 0:
        return whole
    rows, shares = allotted.split(len(potentials))
    few = batch.rows(rows)
    split = certificate.tally(targets.costs(few), few.weights, potentials, shares)
    return certificate.total([whole, split])


def plan(batch: Batch, targets: Targets, potentials: Floats, undecided: Undecided) -> Floats:
    """Return every scenario's share at every level: the very plan that `tally` adds up."""
    allotted, chosen, _ = _settled(batch, targets, potentials, undecided)
    rows, shares = allotted.split(len(potentials))
    dense = np.eye(len(potentials))[chosen]
    dense[rows] = shares
    return targets.all_shares(dense)


def _settled(
    batch: Batch, targets: Targets, potentials: Floats, undecided: Undecided
) -> tuple[Allotted, Integers, Floats]:
    allotted = allot(batch.weights, undecided)
    chosen, sums = np.empty(batch.size + BLOCK, np.uint8), np.zeros(3 + len(potentials))
    rows, scratch = undecided.rows, vectors(5 + LINE)
    _settle(*batch, targets.columns, potentials, rows, allotted.levels, scratch, chosen, sums)
    return allotted, chosen[: batch.size], sums


@kernel
def _settle(
    levels: Table,
    deflator: Column,
    weights: Column,
    columns: Indices,
    potentials: Given,
    rows: Ids,
    allotted: Shorts,
    scratch: Matrix,
    chosen: Bytes,
    sums: Vector,
) -> None:
    """Choose each row's level, and add up the fields of a `Tally` for those that are not split."""
    paid, k = scratch[1], 0
    for start in range(0, len(levels), BLOCK):
        stop = min(start + BLOCK, len(levels))
        weight, best = scratch[3, : stop - start], scratch[4]
        _best_level(levels[start:], deflator[start:], columns, potentials, scratch, best)
        load(weights[start:], weight)
        while k < len(rows) and rows[k] < stop:
            row, level, place = rows[k], allotted[k], np.uintp(rows[k] - start)
            if level == SPLIT:
                weight[place] = 0.0
            else:
                paid[place], best[place] = levels[row, columns[level]] * deflator[row], level
            k += 1
        kept = chosen[start : start + BLOCK]
        for i in range(BLOCK):
            kept[i] = np.int32(best[i])
        for field in range(3):
            sums[field] += dot(weight, scratch[field])
        for n in range(len(columns)):
            sums[3 + n] += weight_from(n, weight, best)


@step
def _best_level(
    levels: Floats,
    deflator: Floats,
    columns: Integers,
    potentials: Floats,
    scratch: Floats,
    best: Floats,
) -> None:
    """Find each row's best level, and put its net cost, cost and magnitude in rows 0 to 2."""
    least, paid, magnitude = scratch[0], scratch[1], scratch[2]
    factor, tile, amount = scratch[3], scratch[5:], scratch[5]
    load(deflator, factor)
    load_tile(levels, columns, tile)
    for i in range(BLOCK):
        least[i] = paid[i] = magnitude[i] = amount[i] = amount[i] * factor[i]
        best[i] = 0.0
    for n in range(1, len(columns)):
        if n % LINE == 0:
            load_tile(levels, columns[n:], tile)
        amount, level, potential = tile[n % LINE], float(n), potentials[n]
        for i in range(BLOCK):
            cost, was, was_paid, leader = amount[i] * factor[i], least[i], paid[i], best[i]
            # With a plain store first, the compiler makes no masked one, which can be very slow.
            amount[i] = cost
            better = cost - potential <= was
            least[i] = cost - potential if better else was
            paid[i] = cost if better else was_paid
            best[i] = level if better else leader
    for i in range(BLOCK):  # The levels rise, so the largest in size is the first or the last.
        magnitude[i] = max(-magnitude[i], amount[i])
