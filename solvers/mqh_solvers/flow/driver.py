"""The passes of the network flow method, in order."""

import dataclasses
import math
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from mqh_solvers import certificate
from mqh_solvers.arrays import Batch, Floats
from mqh_solvers.compiled import Records
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.paths import balance
from mqh_solvers.flow.settle import settle, tally
from mqh_solvers.flow.sift import OPTION, sift
from mqh_solvers.resample import resample
from mqh_solvers.runner import run
from mqh_solvers.solution import Solution
from mqh_solvers.source import Chunk, Source
from mqh_solvers.targets import Targets

_THINNING = 16
# A problem with fewer costs than this is solved sooner without a box.
_SMALL = 2048
# The box reaches this many standard deviations of the pilot's probabilities to each side.
_DEVIATIONS = 4.0


class _Optimum(NamedTuple):
    """The optimal increments, the box that held them, and each chunk's options' weights."""

    increments: Floats
    box: Box
    sent: list[Floats]


def transport(batch: Batch, probabilities: Floats) -> Solution:
    """Return the certified optimum on scenarios that lie in arrays."""
    return optimise(Source.of(batch), probabilities)


def optimise(source: Source, probabilities: Floats, executor: Executor | None = None) -> Solution:
    """Return the optimal potentials and plan, and the bounds that they prove."""
    targets = Targets.of(probabilities)
    optimum = _search(source, targets, executor)
    potentials = optimum.increments.cumsum()
    tasks = [
        partial(_certify, chunk, targets, optimum.box, sent, potentials)
        for chunk, sent in zip(source.chunks, optimum.sent, strict=True)
    ]
    tallies, sure_steps = zip(*run(tasks, executor, "certifying"), strict=True)
    solution = certificate.conclude(
        [part for parts in tallies for part in parts],
        targets.probabilities,
        potentials,
        partial(_plan, source, targets, optimum),
    )
    return dataclasses.replace(
        solution,
        potentials=targets.all_potentials(potentials, np.max(sure_steps, axis=0)),
        achieved=targets.all_achieved(solution.achieved),
        plan=partial(_widened, targets, solution),
    )


def _search(source: Source, targets: Targets, executor: Executor | None) -> _Optimum:
    q = targets.probabilities
    if source.size * len(q) <= _SMALL or source.size <= 2 * _THINNING or len(q) == 1:
        return _within(Box.unbounded(len(q)), source, targets, executor)[0]

    pilot = _thinned(source)
    guess = _search(pilot, targets, executor if pilot.batch is None else None).increments
    # Enough scenarios to put a few dozen between the guess and each side of the box.
    probe = pilot.chunks[0]() if pilot.batch is None else pilot.batch
    costs = targets.costs(resample(probe, min(probe.size, 12 * math.isqrt(pilot.size))))
    reach = _DEVIATIONS * np.sqrt((q * (1 - q) + 1 / pilot.size) / pilot.size)
    while True:
        optimum, spill = _within(Box.around(guess, costs, reach), source, targets, executor)
        if not spill.any():
            return optimum
        guess, reach = optimum.increments, np.where(spill == 0, 1.5, 4.0) * reach


def _thinned(source: Source) -> Source:
    """Return a sixteenth of the scenarios."""
    if source.batch is None and len(source.chunks) > _THINNING:
        return source.first(math.ceil(len(source.chunks) / _THINNING))
    batch = source.chunks[0]() if source.batch is None else source.batch
    return Source.of(resample(batch, min(batch.size, source.size // _THINNING)))


def _within(
    box: Box, source: Source, targets: Targets, executor: Executor | None
) -> tuple[_Optimum, Floats]:
    """Return the optimum within the box, and the spill that shows where the box is too small."""
    tasks = [partial(_sift, chunk, targets, box) for chunk in source.chunks]
    decided, totals, lists = zip(*run(tasks, executor, "sifting"), strict=True)
    options = np.concatenate([part.view(np.uint8) for part in lists]).view(OPTION)
    ends = np.cumsum([len(part) for part in lists])
    del lists

    tails = targets.probabilities * math.fsum(totals)
    # 0.7 of 100 scenarios is 70 of them, not 70 and a sliver of the next.
    tails = np.where(np.abs(tails - tails.round()) <= 1e-15 * tails, tails.round(), tails)
    increments, spill = balance(options, np.sum(decided, axis=0), certificate.masses(tails), box)
    return _Optimum(increments, box, np.split(options["weight"].copy(), ends[:-1])), spill


def _sift(chunk: Chunk, targets: Targets, box: Box) -> tuple[Floats, float, Records]:
    sifted = sift(chunk(), targets.columns, box)
    total = sifted.decided.sum() + sifted.options["weight"].sum()
    return sifted.decided, total, sifted.options.view(np.uint8).copy().view(OPTION)


def _certify(
    chunk: Chunk, targets: Targets, box: Box, sent: Floats, potentials: Floats
) -> tuple[list[certificate.Tally], Floats]:
    batch = chunk()
    plan = settle(batch, targets.columns, box, sent)
    return tally(batch, targets, potentials, plan), targets.sure_steps(batch)


def _plan(source: Source, targets: Targets, optimum: _Optimum) -> Floats:
    plan = np.empty((source.size, len(targets.columns)))
    parts = np.split(plan, np.cumsum(source.sizes)[:-1])
    for part, chunk, sent in zip(parts, source.chunks, optimum.sent, strict=True):
        part[:] = settle(chunk(), targets.columns, optimum.box, sent).dense()
    return plan


def _widened(targets: Targets, solution: Solution) -> Floats:
    return targets.all_shares(solution.plan())
