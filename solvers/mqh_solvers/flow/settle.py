"""The last pass over a chunk: give each scenario its level, and tally them for the certificate.

An undecided scenario takes its part of the weight sent to its group's options. Any other takes its
best level under the final potentials.
"""

import numpy as np

from mqh_solvers import certificate
from mqh_solvers.arrays import Batch, Floats, Integers
from mqh_solvers.compiled import (
    Column,
    Given,
    GivenShorts,
    Indices,
    Matrix,
    Shorts,
    Table,
    Vector,
    kernel,
    step,
)
from mqh_solvers.flow.allot import SPLIT, Allotted, allot
from mqh_solvers.flow.blocks import BLOCK, copy, dot, load, vectors, weight_from
from mqh_solvers.flow.groups import Undecided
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
    chosen, sums = np.empty(batch.size, np.uint16), np.zeros(3 + len(potentials))
    rows, scratch = undecided.rows, vectors(6)
    _settle(*batch, targets.columns, potentials, rows, allotted.levels, scratch, chosen, sums)
    return allotted, chosen, sums


@kernel
def _settle(
    levels: Table,
    deflator: Column,
    weights: Column,
    columns: Indices,
    potentials: Given,
    rows: GivenShorts,
    allotted: Shorts,
    scratch: Matrix,
    chosen: Shorts,
    sums: Vector,
) -> None:
    """Choose each row's level, and add up the fields of a `Tally` for those that are not split."""
    paid, best, k = scratch[1], scratch[3], 0
    for start in range(0, len(levels), BLOCK):
        stop = min(start + BLOCK, len(levels))
        weight, out = scratch[4, : stop - start], chosen[start:stop]
        _best_level(levels, deflator[start:stop], start, columns, potentials, scratch)
        copy(weights[start:stop], weight)
        while k < len(rows) and rows[k] < stop:
            row, level = rows[k], allotted[k]
            if level == SPLIT:
                weight[row - start] = 0.0
            else:
                paid[row - start] = levels[row, columns[level]] * deflator[row]
                best[row - start] = level
            k += 1
        for i in range(len(out)):
            out[i] = np.int32(best[i])
        for field in range(3):
            sums[field] += dot(weight, scratch[field])
        for n in range(len(columns)):
            sums[3 + n] += weight_from(n, weight, best)


@step
def _best_level(
    levels: Floats,
    deflator: Floats,
    start: int,
    columns: Integers,
    potentials: Floats,
    scratch: Floats,
) -> None:
    """Put each row's least net cost, cost there, magnitude and best level in rows 0 to 3."""
    least, paid, magnitude, best = scratch[0], scratch[1], scratch[2], scratch[3]
    factor, amount = scratch[4], scratch[5]
    copy(deflator, factor)
    for i in range(BLOCK):
        least[i], magnitude[i] = np.inf, 0.0
    for n in range(len(columns)):
        load(levels, start, columns[n], amount)
        potential = potentials[n]
        for i in range(BLOCK):
            cost, was, was_paid, leader = amount[i] * factor[i], least[i], paid[i], best[i]
            better = cost - potential <= was
            least[i] = cost - potential if better else was
            paid[i] = cost if better else was_paid
            best[i] = float(n) if better else leader
            magnitude[i] = max(magnitude[i], abs(cost))
