"""The program at one threshold, by aggregation and iterative disaggregation.

The scenarios are pooled, and each pool gets one row of the plan. That small program gives a
feasible plan and multipliers, and one pass gives the dual at those. The gap is the regret of the
scenarios that would choose otherwise than their pool. The pools that hold most of it are split.

A smaller sample gives the first multipliers. Scenarios that are far from a change under those
seldom have any regret, so the rounds read only the others, and a last pass checks them all. If it
fails, the rounds start again from the latest multipliers.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.constrained.choices import Choices, margin_size
from mqh_solvers.constrained.columns import Columns
from mqh_solvers.constrained.multipliers import Multipliers
from mqh_solvers.constrained.partition import ROOT, Aggregates, Members, Partition, among
from mqh_solvers.constrained.payouts import Payouts
from mqh_solvers.constrained.pooled import solve_pools
from mqh_solvers.constrained.solution import Criterion, Trial
from mqh_solvers.runtime.runner import run
from mqh_solvers.scenarios import Batch, Chunk, Source
from mqh_solvers.scenarios.source import thinned

# Returns a feasible plan for some pools, and multipliers, given earlier ones.
PoolSolver = Callable[[Columns, Floats], tuple[Floats, Floats]]

# A solve starts from that of a sample this many times smaller, within these sizes.
_RATIO, _LEAST_SAMPLE, _MOST_SAMPLE = 8, 1 << 10, 1 << 19
# The share of the scenarios that counts as near is about this over the root of that size, and
# they take up no more than so many numbers.
_NEAR, _MOST_HELD = 12.0, 1 << 25
# The share of the regret that is left in pools that are not split.
_LEFT = 0.02
# The times that the near scenarios are picked, before every round reads them all.
_STARTS, _MOST_ROUNDS = 3, 100
# The chunks whose pools are held at once.
_WAVE = 32


@dataclass(frozen=True)
class Aggregation:
    """A `LinearSolver` for one set of scenarios."""

    source: Source
    solve_pools: PoolSolver = solve_pools
    executor: Executor | None = None

    def __call__(self, start: Multipliers, close: Criterion) -> tuple[Trial, Payouts]:
        """Refine until the bounds are ``close`` enough, or the rounds run out."""
        program, (values, reach) = start.program, self._guess(start)
        for _ in range(_STARTS):
            state, near = self._started(Multipliers(program, values), reach)
            if close(state.trial()) or not near:
                break
            while True:
                children, near = _regathered(near, state.partition, state.latest.values)
                if close(state.read(children)) or not state.refine():
                    break
            tasks = [partial(_least, state.latest, chunk) for chunk in self.source.chunks]
            state.prove(state.mean(np.array(run(tasks, self.executor, "pricing"))))
            if close(state.trial()):
                break
            values, near = state.latest.values, []
        while not close(state.trial()):
            children, _ = _gathered(
                self.source, state.partition, state.latest.values, self.executor
            )
            state.prove(state.read(children).dual)
            if close(state.trial()) or not state.refine():
                break
        shares = partial(_shares, state.partition, state.pools.names, state.plan)
        return state.trial(), Payouts(program, self.source, [shares] * len(self.source.chunks))

    def _started(self, start: Multipliers, reach: int) -> tuple["_Refinement", list[Members]]:
        whole = Partition(start.program)
        children, near = _gathered(self.source, whole, start.values, self.executor, reach)
        return _Refinement(start, children, self.solve_pools), near

    @cached_property
    def _smaller(self) -> "Aggregation | None":
        size = min(self.source.size // _RATIO, _MOST_SAMPLE)
        if size < _LEAST_SAMPLE:
            return None
        return Aggregation(Source.of(thinned(self.source, size, self.executor)), self.solve_pools)

    def _guess(self, start: Multipliers) -> tuple[Floats, int]:
        """Return the multipliers of a smaller sample, and the size from which a margin is far."""
        if (smaller := self._smaller) is None:
            return start.values, 0
        sample = smaller.source
        found = smaller(start, partial(Trial.within, share=1 / sample.size))[0].multipliers.values
        first = next(Choices.of(start.program, sample.chunks[0]()))
        sizes = margin_size(first.ranked(start.program, found)[0])
        most = _MOST_HELD * len(sizes) / sum(array.size for array in first)
        wanted, room = np.clip(_NEAR / sample.size**0.5, 0.1, 0.5), most / self.source.size
        # The sizes are coarse, so the one that the share ends in counts too, if there is room.
        least, utmost = np.quantile(sizes, [wanted, min(room, 1)], method="lower")
        return found, int(min(least + 1, utmost + (room >= 1)))


class _Refinement:
    """The pools so far, their plan and latest multipliers, and the best dual that was proved."""

    def __init__(self, start: Multipliers, children: Aggregates, solve_pools: PoolSolver) -> None:
        self.latest, self._solve_pools, self._children = start, solve_pools, children
        self.partition, self.pools = (
            Partition(start.program),
            children.where(children.names == ROOT),
        )
        self._split(np.array([ROOT]))
        self._proof = self.mean(children.least), start

    def trial(self) -> Trial:
        """Return the bounds that are proved."""
        return Trial.of(self._columns, self.plan, self._proof[1], self._proof[0])

    def prove(self, dual: float) -> None:
        """Note the dual at the latest multipliers, on all the scenarios."""
        if dual >= self._proof[0]:
            self._proof = dual, self.latest

    def read(self, children: Aggregates) -> Trial:
        """Return the bounds at the latest multipliers, if only the children's parents regret."""
        self._children = children
        nets = self._columns.nets(self.latest.values)
        places, least = self.pools.names.searchsorted(self._children.parents), nets.min(axis=0)
        least[places] = np.bincount(places, self._children.least)[places]
        self._regrets = np.zeros(len(least))
        self._regrets[places] = ((self.plan * nets).sum(axis=0) - least)[places].clip(min=0)
        return Trial.of(self._columns, self.plan, self.latest, self.mean(least))

    def refine(self) -> bool:
        """Split the pools that were read and hold most of the regret, unless that is hopeless."""
        rising = np.argsort(self._regrets)
        passed = self._regrets[rising].cumsum()
        if going := len(self.partition.rounds) < _MOST_ROUNDS and passed[-1] > 0:
            self._split(np.sort(self.pools.names[rising[passed > _LEFT * passed[-1]]]))
        return bool(going)

    def _split(self, names: Integers) -> None:
        (program, values), children = self.latest, self._children
        self.partition = self.partition.refined(values, names)
        kept, new = ~among(self.pools.names, names), among(children.parents, names)
        self.pools = Aggregates.joined([self.pools.where(kept), children.where(new)])
        self._columns = self.pools.columns(program)
        self.plan, values = self._solve_pools(self._columns, values)
        self.latest = Multipliers(program, values)

    def mean(self, least: Floats) -> float:
        """Return the dual, given sums of the least net costs of all the scenarios."""
        return float((self._columns.floor.sum() + least.sum()) / (self._columns.weights.sum() or 1))


def _gathered(
    source: Source,
    partition: Partition,
    values: Floats,
    executor: Executor | None = None,
    reach: int = 0,
) -> tuple[Aggregates, list[Members]]:
    """Return every pool's children, and any scenarios whose margin is under ``reach``."""
    tasks = [partial(_children, partition, values, reach, chunk) for chunk in source.chunks]
    pools: list[Aggregates] = []
    near: list[Members] = []
    for start in range(0, len(tasks), _WAVE):
        parts, rows = zip(*run(tasks[start : start + _WAVE], executor, "pooling"), strict=True)
        pools = [Aggregates.joined([*pools, *parts])]
        near += map(Members.of, Choices.joined(list(chain(*rows))))
    return pools[0], near


def _children(
    partition: Partition, values: Floats, reach: int, chunk: Chunk
) -> tuple[Aggregates, list[Choices]]:
    pools, near = [], []
    for choices in Choices.of(partition.program, chunk()):
        children, _, keys = partition.children(Members.of(choices), values)
        pools.append(children)
        near.append(choices.rows(np.flatnonzero(margin_size(keys) < reach)))
    return Aggregates.joined(pools), near


def _regathered(
    near: list[Members], partition: Partition, values: Floats
) -> tuple[Aggregates, list[Members]]:
    """Return the children of scenarios that are held, and those with their present pools."""
    tasks = [partial(partition.children, each, values) for each in near]
    parts, located, _ = zip(*run(tasks, None, "pooling"), strict=True)
    return Aggregates.joined(parts), list(located)


def _least(multipliers: Multipliers, chunk: Chunk) -> float:
    program, values = multipliers
    blocks = Choices.of(program, chunk())
    return sum(float((each.ranked(program, values)[1] * each.weights).sum()) for each in blocks)


def _shares(partition: Partition, names: Integers, plan: Floats, batch: Batch) -> Floats:
    own = [
        partition.located(Members.of(each)).names for each in Choices.of(partition.program, batch)
    ]
    return plan[:, names.searchsorted(np.concatenate(own))]
