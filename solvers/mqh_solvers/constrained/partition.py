"""A partition of the scenarios into pools, which is refined a round at a time.

A pool is split by its scenarios' best option, runner-up and order of magnitude of the margin,
under that round's multipliers. The partition stores only those multipliers and the pools that were
split, and finds a scenario's pool again by retracing them. So it takes no memory per scenario.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.constrained.choices import COSTS, FLOOR, LEAST, WEIGHT, Choices
from mqh_solvers.constrained.columns import Columns
from mqh_solvers.constrained.program import Program
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel

# A pool's name is a hash of its parent's and of its key. Two pools that shared one would merge.
ROOT, _MIX = 1, -7046029254386353131


class Aggregates(NamedTuple):
    """Pools by rising name, each with its parent and a row of sums."""

    names: Integers
    parents: Integers
    sums: Floats

    @classmethod
    def joined(cls, parts: Sequence["Aggregates"]) -> "Aggregates":
        """Return the pools of all the parts, with those of one name added up."""
        names, parents, sums = map(np.concatenate, zip(*parts, strict=True))
        order = names.argsort(kind="stable")
        distinct, starts = np.unique(names[order], return_index=True)
        return cls(distinct, parents[order[starts]], np.add.reduceat(sums[order], starts))

    @property
    def least(self) -> Floats:
        """The sum of each pool's least net costs, at the multipliers that made it."""
        return self.sums[:, LEAST]

    def where(self, kept: NDArray[np.bool_]) -> "Aggregates":
        """Return some of the pools."""
        return Aggregates(self.names[kept], self.parents[kept], self.sums[kept])

    def columns(self, program: Program) -> Columns:
        """Return the pools' linear program."""
        (models, rows), options = program.shape, program.options
        first, costs, masses, used = np.split(self.sums.T, COSTS + np.cumsum([0, options, models]))
        used = used.reshape(options, rows, *masses.shape).transpose(2, 1, 0, 3)
        surplus = program.allowances[:, None, None] * masses[:, None, None] - used
        surplus = surplus.reshape(-1, *costs.shape)
        return Columns(costs, surplus, first[FLOOR], first[WEIGHT], masses)


class Members(NamedTuple):
    """Some scenarios, the names of their pools after so many rounds, and those of the children."""

    choices: Choices
    names: Integers
    rounds: int
    children: Integers | None = None

    @classmethod
    def of(cls, choices: Choices) -> "Members":
        """Return the scenarios in the one pool with which a partition starts."""
        return cls(choices, np.full(len(choices.weights), ROOT), 0)


class Partition(NamedTuple):
    """For each round so far, its multipliers and the rising names of the pools that it split."""

    program: Program
    rounds: tuple[tuple[Floats, Integers], ...] = ()

    def refined(self, multipliers: Floats, names: Integers) -> "Partition":
        """Return the partition with the pools of these rising names split."""
        return self._replace(rounds=(*self.rounds, (multipliers, names)))

    def located(self, members: Members) -> Members:
        """Return the scenarios with their present pools."""
        choices, names, rounds, children = members
        for multipliers, split in self.rounds[rounds:]:
            first, places = _numbered(names)
            splitting = among(names[first], split)[places]
            if children is None:
                rows, children = np.flatnonzero(splitting), np.empty_like(names)
                keys, _ = choices.rows(rows).ranked(self.program, multipliers)
                children[rows] = _child(names[rows], keys)
            names, children = np.where(splitting, children, names), None
        return Members(choices, names, len(self.rounds))

    def children(
        self, members: Members, multipliers: Floats
    ) -> tuple[Aggregates, Members, Integers]:
        """Return what every pool would split into, where each scenario would go, and its key."""
        located = self.located(members)
        keys, least = located.choices.ranked(self.program, multipliers)
        first, places = _numbered(names := _child(located.names, keys))
        sums = located.choices.sums(self.program, least, places, len(first))
        pools = Aggregates(names[first], located.names[first], sums)
        return pools, located._replace(children=names), keys


def among(names: Integers, rising: Integers) -> NDArray[np.bool_]:
    """Return which of the names are among some that are sorted."""
    found: NDArray[np.bool_] = rising.take(rising.searchsorted(names), mode="clip") == names
    return found


def _child(names: Integers, keys: Integers) -> Integers:
    mixed = (names + keys) * _MIX
    child: Integers = (mixed ^ (mixed >> 29)) * _MIX
    return child


def _numbered(names: Integers) -> tuple[Integers, Integers]:
    """Return where each distinct name first stands, and each name's place among those."""
    first, places = np.empty((2, len(names)), np.int64)
    return first[: _number(names, np.full(2 << len(names).bit_length(), -1), first, places)], places


@kernel
def _number(names: nt.Indices, table: nt.Longs, first: nt.Longs, places: nt.Longs) -> int:
    """Do that in a hash table with linear probing, and return the number of distinct names."""
    count, mask = 0, len(table) - 1
    for i in range(len(names)):
        slot = names[i] >> 32 & mask
        while table[slot] >= 0 and names[first[table[slot]]] != names[i]:
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot], first[count] = count, i
            count += 1
        places[i] = table[slot]
    return count
