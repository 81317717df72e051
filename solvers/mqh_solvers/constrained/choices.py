"""Each scenario's best option at some multipliers, and the sums of its coefficients over pools."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.constrained.program import Program
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, step
from mqh_solvers.scenarios import Batch

# The bits of a double from the first number up tell margins apart by a factor of two. Those under
# the second, which are rounding, are overwritten with the number of the option.
_MAGNITUDE, _OPTION_BITS = 52, 6
_LOW, _INFINITY = (1 << _OPTION_BITS) - 1, 0x7FF << 52
# A pool's sums start with its weight, the cost of its floor, and its least net cost. Then come each
# option's cost, each model's weight, and each option's usage of each row under each model.
WEIGHT, FLOOR, LEAST, COSTS = range(4)
# The scenarios whose tables stay in the second cache, and those whose vectors stay in the first.
_BLOCK, _TILE = 1 << 14, 256


class Choices(NamedTuple):
    """What decides some scenarios' best options: see `Parts`. They lie along the last axis."""

    amounts: Floats
    marks: Floats
    likelihoods: Floats
    deflator: Floats
    weights: Floats

    @classmethod
    def of(cls, program: Program, batch: Batch) -> Iterator["Choices"]:
        """Yield those of a batch, a block at a time."""
        for start in range(0, batch.size, _BLOCK):
            parts = program.parts(block := batch.rows(slice(start, start + _BLOCK)))
            arrays = parts.amounts, parts.marks(), parts.likelihoods, block.deflator, block.weights
            yield cls(*map(np.ascontiguousarray, arrays))

    @classmethod
    def joined(cls, parts: Sequence["Choices"]) -> Iterator["Choices"]:
        """Yield the same scenarios in full blocks."""
        whole = cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
        for start in range(0, len(whole.weights), _BLOCK):
            yield cls(*(array[..., start : start + _BLOCK].copy() for array in whole))

    def rows(self, rows: Integers) -> "Choices":
        """Return some of the scenarios."""
        whole = len(rows) == len(self.weights)
        return self if whole else Choices(*(array.take(rows, -1) for array in self))

    def ranked(self, program: Program, multipliers: Floats) -> tuple[Integers, Floats]:
        """Return each scenario's key, and its least net cost.

        The key holds the best option, the runner-up, and the order of magnitude of the margin
        between them, as a share of what their costs differ by. That is about the share by which the
        multipliers must change to swap them. The smaller it is, the smaller the key.
        """
        keys, least = np.empty(len(self.weights), np.int64), np.empty(len(self.weights))
        rates = np.column_stack([multipliers, multipliers @ program.allowances])
        prices, spare = np.empty((rates.shape[1], _TILE)), np.empty((4, _TILE))
        costs, nets = np.empty((2, len(self.amounts), _TILE))
        _rank(*self[:4], program.steps, rates, prices, costs, nets, spare, keys, least)
        return keys, least

    def sums(self, program: Program, least: Floats, places: Integers, pools: int) -> Floats:
        """Return a row of sums for each pool, given the place of each scenario's."""
        cells = len(self.marks) * len(self.amounts)
        sums = np.zeros((pools, COSTS + len(self.amounts) + program.models * (1 + cells)))
        _add_up(*self, program.steps, least, places, sums)
        return sums


def margin_size(keys: Integers) -> Integers:
    """Return the part of the keys that rises with the margin."""
    return keys >> 2 * _OPTION_BITS


@step
def _usage(short: float, is_level: bool) -> float:
    """Return one entry of `Parts.usage`."""
    return (1.0 if is_level else short) if short > 0 else 0.0


@kernel
def _rank(
    amounts: nt.Table,
    marks: nt.Table,
    likelihoods: nt.Table,
    deflator: nt.Given,
    steps: nt.Count,
    rates: nt.Table,
    prices: nt.Matrix,
    costs: nt.Matrix,
    nets: nt.Matrix,
    spare: nt.Matrix,
    keys: nt.Longs,
    least: nt.Vector,
) -> None:
    """Fill in the keys and the least net costs. The last rate is the worth of the allowances."""
    for start in range(0, len(deflator), _TILE):
        floor, factor = amounts[0, start : start + _TILE], deflator[start:]
        for row in range(len(prices)):
            price = prices[row]
            price[:] = 0.0
            for model in range(len(likelihoods)):
                likelihood, rate = likelihoods[model, start:], rates[model, row]
                for i in range(len(floor)):
                    price[i] += rate * likelihood[i]
        for option in range(len(amounts)):
            amount, cost, net = amounts[option, start:], costs[option], nets[option]
            for i in range(len(floor)):
                net[i] = cost[i] = (amount[i] - floor[i]) * factor[i]
            for row in range(len(marks)):
                mark, price = marks[row, start:], prices[row]
                for i in range(len(floor)):
                    net[i] += price[i] * _usage(mark[i] - amount[i], row < steps)
        _two_best(costs, nets, spare, keys[start : start + _TILE])
        for i in range(len(floor)):
            least[start + i] = spare[0, i] - prices[-1, i]


@step
def _two_best(costs: Floats, nets: Floats, spare: Floats, keys: Integers) -> None:
    """Fill in a tile's keys, and leave the least net costs in the first spare row.

    No cost or margin is negative, so their bits are in the same order as they are.
    """
    least, paid, best, second = spare[0], spare[1], spare[2].view(np.int64), spare[3].view(np.int64)
    least[:] = np.inf
    best[:] = second[:] = _INFINITY
    for option in range(len(nets)):
        net, cost = nets[option], costs[option]
        for i in range(len(keys)):
            marked = _marked(net[i], option)
            paid[i] = cost[i] if marked < best[i] else paid[i]
            least[i] = net[i] if net[i] < least[i] else least[i]
            best[i] = min(best[i], marked)
    for option in range(len(nets)):
        net, cost = nets[option], costs[option]
        for i in range(len(keys)):
            marked = _marked((net[i] - least[i]) / abs(cost[i] - paid[i]), option)
            second[i] = min(second[i], marked if cost[i] != paid[i] else _INFINITY)
    for i in range(len(keys)):
        options = (second[i] & _LOW) << _OPTION_BITS | best[i] & _LOW
        keys[i] = second[i] >> _MAGNITUDE << 2 * _OPTION_BITS | options


@step
def _marked(value: float, option: int) -> int:
    return int(np.float64(value).view(np.int64)) & ~_LOW | option


@kernel
def _add_up(
    amounts: nt.Table,
    marks: nt.Table,
    likelihoods: nt.Table,
    deflator: nt.Given,
    weights: nt.Given,
    steps: nt.Count,
    least: nt.Given,
    places: nt.Indices,
    sums: nt.Matrix,
) -> None:
    options, models = len(amounts), len(likelihoods)
    for i in range(len(weights)):
        pool, weight, floor = sums[np.uintp(places[i])], weights[i], amounts[0, i]
        pool[WEIGHT] += weight
        pool[FLOOR] += weight * deflator[i] * floor
        pool[LEAST] += weight * least[i]
        for model in range(models):
            pool[np.uintp(COSTS + options + model)] += weight * likelihoods[model, i]
        cell = COSTS + options + models
        for option in range(options):
            amount = amounts[option, i]
            pool[np.uintp(COSTS + option)] += weight * deflator[i] * (amount - floor)
            for row in range(len(marks)):
                if amount < marks[row, i]:
                    used = weight * _usage(marks[row, i] - amount, row < steps)
                    for model in range(models):
                        pool[np.uintp(cell + model)] += used * likelihoods[model, i]
                cell += models
