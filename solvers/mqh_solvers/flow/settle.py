"""The last pass over a chunk: give each scenario its level, and tally them for the certificate.

An undecided scenario takes its part of the weight sent to its group's options. Any other takes its
best level under the final potentials.
"""

from typing import NamedTuple

import numpy as np

from mqh_solvers import certificate
from mqh_solvers.arrays import Batch, Floats, Integers
from mqh_solvers.compiled import (
    Column,
    Given,
    Indices,
    Matrix,
    Records,
    Shorts,
    Table,
    Vector,
    kernel,
    step,
)
from mqh_solvers.flow.blocks import BLOCK, copy, dot, load, vectors, weight_from
from mqh_solvers.flow.groups import OPTION, Options, Undecided
from mqh_solvers.targets import Targets

_SPLIT = 0xFFFF
# A sliver under this share of a scenario is what rounding left of its group's weight.
_SLIVER = 1e-13


class Settled(NamedTuple):
    """A level for each scenario of a chunk, the shares of the few that are split, and the sums."""

    chosen: Integers
    split: Integers
    shares: Floats
    tally: certificate.Tally

    def dense(self) -> Floats:
        """Return every scenario's share at every level."""
        plan: Floats = np.eye(self.shares.shape[1]).take(self.chosen, axis=0, mode="clip")
        plan[self.split] = self.shares
        return plan


def settle(batch: Batch, targets: Targets, potentials: Floats, undecided: Undecided) -> Settled:
    """Return the chunk's plan, in which each option gets the weight that was sent to it."""
    width = len(potentials)
    # Kernels write to these, and what came from another process may be read-only.
    rows, groups = undecided.rows.copy(), undecided.groups.copy()
    options: Records = undecided.options.view(np.uint8).copy().view(OPTION)
    firsts = np.flatnonzero(options["before"] == 0)
    most = np.count_nonzero(options["weight"]) - len(firsts)
    allotted, shares = np.empty_like(rows), np.zeros((most + 1, width))
    count = _allot(batch.weights, rows, groups, firsts, options, allotted, shares)

    chosen, sums = np.empty(batch.size, np.uint16), np.zeros(3 + width)
    _settle(*batch, targets.columns, potentials, rows, allotted, vectors(6), chosen, sums)
    tally = certificate.Tally(sums[0], sums[1], sums[2], sums[3:])
    split, shares = rows[allotted == _SPLIT] if count else rows[:0], shares[:count]
    if count:
        few = batch.rows(split)
        rest = certificate.tally(targets.costs(few), few.weights, potentials, shares)
        tally = certificate.total([tally, rest])
    return Settled(chosen, split, shares, tally)


@kernel
def _allot(
    weights: Column,
    rows: Shorts,
    groups: Shorts,
    firsts: Indices,
    options: Options,
    allotted: Shorts,
    shares: Matrix,
) -> int:
    """Fill each group's options with its rows, and return the number of rows that are split.

    The highest is filled first, so that rounding errors never cost a rare level its probability.
    """
    for first in firsts:
        # The options from `before` to `after` of a group's first are those still to be filled.
        head = options[first]
        while options[first + head.before].weight == 0:
            head.before += 1
    count = 0
    for k in range(len(rows)):
        first, weight = firsts[groups[k]], weights[rows[k]]
        head, left = options[first], weight
        option = options[first + head.after]
        while head.after > head.before and option.weight < left - _SLIVER * weight:
            if option.weight > _SLIVER * weight:
                shares[count, option.level] = option.weight / weight
                left -= option.weight
            head.after -= 1
            option = options[first + head.after]
        option.weight -= left
        allotted[k] = option.level
        if left < weight:
            shares[count, option.level], allotted[k] = left / weight, _SPLIT
            count += 1
    return count


@kernel
def _settle(
    levels: Table,
    deflator: Column,
    weights: Column,
    columns: Indices,
    potentials: Given,
    rows: Shorts,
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
            if level == _SPLIT:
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
