"""The last pass over a chunk: hand the groups' weight back to their scenarios, and tally them."""

from typing import NamedTuple

import numpy as np

from mqh_solvers import certificate
from mqh_solvers.arrays import Batch, Floats, Integers
from mqh_solvers.compiled import (
    Choices,
    Column,
    Given,
    Indices,
    Matrix,
    Places,
    Table,
    kernel,
)
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.sift import Options, sift
from mqh_solvers.targets import Targets

_SPLIT = -1
# A sliver under this share of a scenario is what rounding left of its group's weight.
_SLIVER = 1e-13


class Plan(NamedTuple):
    """A level for each scenario of a chunk, and the shares of the few that are split."""

    chosen: Integers
    split: Integers
    shares: Floats

    def dense(self) -> Floats:
        """Return every scenario's share at every level."""
        plan: Floats = np.eye(self.shares.shape[1])[self.chosen]
        plan[self.split] = self.shares
        return plan


def settle(batch: Batch, columns: Integers, box: Box, sent: Floats) -> Plan:
    """Return the plan in which each option of the chunk gets the weight ``sent`` to it."""
    chosen, _, rows, groups, options = sift(batch, columns, box)
    if len(options) != len(sent):
        raise ValueError("The scenarios changed between two passes over them.")
    options["weight"] = sent
    most = np.count_nonzero(sent) - np.count_nonzero(options["before"] == 0)
    split, shares = np.empty(most, np.int32), np.zeros((most + 1, len(columns)))
    count = _allot(batch.weights, rows, groups, options, chosen, split, shares)
    return Plan(chosen, split[:count], shares[:count])


def tally(
    batch: Batch, targets: Targets, potentials: Floats, plan: Plan
) -> list[certificate.Tally]:
    """Return the certificate's sums for the whole scenarios, and for the split ones."""
    width = len(potentials)
    sums, partial = np.zeros((2, width, width + 3))
    _tally(*batch, targets.columns, potentials, plan.chosen, partial, sums)
    least, magnitude, mass = sums[:, width:].T
    tallies = [certificate.Tally(least.sum(), magnitude.sum(), mass, sums[:, :width])]
    if len(plan.split):
        split = batch.rows(plan.split)
        tallies.append(
            certificate.tally(targets.costs(split), split.weights, potentials, plan.shares)
        )
    return tallies


@kernel
def _allot(
    weights: Column,
    rows: Places,
    groups: Places,
    options: Options,
    chosen: Choices,
    split: Places,
    shares: Matrix,
) -> int:
    """Fill each group's options in turn with its rows. Return the number of rows split."""
    count = 0
    for k, row in enumerate(rows):
        # A group's first option keeps, in `before`, the place of the option now being filled.
        head, weight = options[groups[k]], weights[row]
        last = groups[k] + head.after
        while last > groups[k] and options[last].weight == 0:
            last -= 1
            head.after -= 1
        left, option = weight, options[groups[k] + head.before]
        while head.before < head.after and option.weight < left - _SLIVER * weight:
            if option.weight > _SLIVER * weight:
                shares[count, option.level] = option.weight / weight
                left -= option.weight
            head.before += 1
            option = options[groups[k] + head.before]
        if head.before < head.after:
            option.weight -= left
        chosen[row] = option.level
        if left < weight:
            shares[count, option.level] = left / weight
            chosen[row], split[count] = _SPLIT, row
            count += 1
    return count


@kernel
def _tally(
    levels: Table,
    deflator: Column,
    weights: Column,
    columns: Indices,
    potentials: Given,
    chosen: Choices,
    partial: Matrix,
    sums: Matrix,
) -> None:
    """Add up, by chosen level: each level's cost, the least net cost, the magnitude, the weight."""
    width = len(columns)
    block = 128 * width  # Sums of short sums lose less to rounding.
    for start in range(0, len(levels), block):
        for i in range(start, min(start + block, len(levels))):
            if chosen[i] == _SPLIT:
                continue
            into, weight, factor = partial[chosen[i]], weights[i], deflator[i]
            least, cost = np.inf, 0.0
            for n in range(width):
                cost = levels[i, columns[n]] * factor
                least = min(least, cost - potentials[n])
                into[n] += weight * cost
            into[width] += weight * least
            into[width + 1] += weight * max(abs(cost), abs(levels[i, columns[0]] * factor))
            into[width + 2] += weight
        for a in range(width):
            for n in range(width + 3):
                sums[a, n], partial[a, n] = sums[a, n] + partial[a, n], 0.0
