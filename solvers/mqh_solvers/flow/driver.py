"""The steps of the network flow method, in order."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats, Records
from mqh_solvers.duality import (
    Estimate,
    Pilot,
    Plan,
    Potentials,
    Priced,
    Solution,
    certificate,
    estimates,
)
from mqh_solvers.flow import small
from mqh_solvers.flow.ascent import ascend
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.disaggregation import shares
from mqh_solvers.flow.guess import first_guess
from mqh_solvers.flow.reduced import Reduced
from mqh_solvers.flow.screening import TAILS, screen
from mqh_solvers.flow.shortest_paths import balance
from mqh_solvers.runtime.runner import run
from mqh_solvers.runtime.side_by_side import prepare
from mqh_solvers.scenarios import Batch, Chunk, Source, Targets, masses
from mqh_solvers.scenarios.resample import resample

_LEAST_THINNING = 10
# With so few costs, or scenarios to a level, a box rules out too little to be worth a subsample.
_SMALL = 12_000
_FEW_PER_LEVEL = 50
# Two halves of the compiler's work.
_HERE = tuple(f"{__package__}.{name}" for name in ("screening", "groups", "smoothed"))
_APART = tuple(f"{__package__}.{name}" for name in ("graph", "shortest_paths", "reduced"))


class _Pass(NamedTuple):
    """The optimum within a box.

    Attributes:
        reduced: With its weight in the best places.
        increments: Those of the best potentials.
        spill: Not 0 where the box is too small.
        sure_steps: For each chunk, as `Targets` gives them.
        seen: For each chunk, what a pilot's ``watch`` returned.
    """

    reduced: Reduced
    increments: Floats
    spill: Floats
    sure_steps: tuple[Floats, ...]
    seen: tuple[Any, ...]


def transport(batch: Batch, probabilities: Floats) -> Solution:
    """Return the certified optimum on scenarios that lie in arrays."""
    return optimise(Source.of(batch), probabilities)


def optimise(source: Source, probabilities: Floats, executor: Executor | None = None) -> Solution:
    """Return the optimal potentials and plan, and the bounds that they prove."""
    targets = Targets.of(probabilities)
    if small.is_small(source.size, len(targets.columns)):
        return small.solution(source.whole(), targets)
    found = _search(source, targets, executor)
    return _solution(source, targets, found, found.reduced.tallies(found.increments))


def estimate(
    source: Source, probabilities: Floats, pilot: Pilot, executor: Executor | None
) -> Priced:
    """Do the same for a drawn sample. Its pilot gives the box, so one pass prices both points."""
    targets, start = Targets.of(probabilities), pilot.point
    assert isinstance(start, Potentials)
    if small.is_small(source.size, len(targets.columns)):
        solution = optimise(source, probabilities)
        own = Potentials.of(targets, solution.potentials)
        return Priced(solution, estimates(source, [start, own], executor))
    within = partial(_within, source, targets, executor)
    guess = np.diff(start.values, prepend=0.0)
    box_of = _boxes(pilot.source, targets)
    first = within(box_of(guess, 1.0), pilot.watch)
    before = _estimate(first.reduced.tallies(guess), start)
    found = _widened(first, within, box_of)
    tallies = found.reduced.tallies(found.increments)
    after = _estimate(tallies, start._replace(values=found.increments.cumsum()))
    seen = first.seen if pilot.watch else ()
    return Priced(_solution(source, targets, found, tallies), [before, after], seen)


def _estimate(tallies: certificate.Tally, point: Potentials) -> Estimate:
    return Estimate.of_sums(tallies.least, tallies.tails[:, 0], point.reward)


def _solution(
    source: Source, targets: Targets, found: _Pass, tallies: certificate.Tally
) -> Solution:
    potentials, reduced = found.increments.cumsum(), found.reduced
    parts = [partial(shares, targets, reduced.box, each, potentials) for each in reduced.by_chunk()]
    plan, whole = Plan(source, parts), certificate.Tally._make(map(_total, tallies))
    proof = certificate.conclude(whole, targets.probabilities, potentials, plan)
    return proof.widened(targets, np.max(found.sure_steps, axis=0), plan)


def _search(source: Source, targets: Targets, executor: Executor | None) -> _Pass:
    width, within = len(targets.columns), partial(_within, source, targets, executor)
    if width == 1:
        return within(Box.unbounded(np.zeros(1)))
    if source.size * width <= _SMALL or source.size <= _FEW_PER_LEVEL * width:
        held = Source.of(batch := source.whole())
        guess = first_guess(batch, targets, lambda fewer: _search(held, fewer, None).increments)
        return within(Box.unbounded(guess))
    pilot = _subsample(source, width)
    guess = _search(pilot, targets, executor if pilot.batch is None else None).increments
    box_of = _boxes(pilot, targets)
    return _widened(within(box_of(guess, 1.0)), within, box_of)


def _subsample(source: Source, width: int) -> Source:
    """Return a subsample for the first guess, sized to balance its time against a tighter box."""
    size = min(source.size // _LEAST_THINNING, round((4 * source.size * (width - 1)) ** (2 / 3)))
    if source.batch is not None:
        return Source.of(resample(source.batch, size))
    if size > source.sizes[0]:
        return source.first(math.ceil(size / source.sizes[0]))
    return Source.of(resample(source.chunks[0](), size))


def _boxes(pilot: Source, targets: Targets) -> Callable[[Floats, Floats | float], Box]:
    """Return what puts a box round some increments, so many times as wide as a pilot's errors."""
    # Enough scenarios to put a few dozen between the guess and each side of the box.
    probe, q = pilot.chunks[0]() if pilot.batch is None else pilot.batch, targets.probabilities
    costs = targets.costs(resample(probe, min(probe.size, 12 * math.isqrt(pilot.size))))
    # So many standard deviations of the pilot's probabilities that few boxes in a hundred fail.
    deviations = np.sqrt((q * (1 - q) + 1 / pilot.size) / pilot.size)
    reach = math.sqrt(2 * math.log(90 * len(q))) * deviations
    return lambda guess, widths: Box.around(guess, costs, widths * reach)


def _widened(
    found: _Pass, within: Callable[[Box], _Pass], box_of: Callable[[Floats, Floats], Box]
) -> _Pass:
    """Pass over the scenarios again in wider boxes, until one holds the optimum."""
    widths = np.ones(len(found.spill))
    while found.spill.any():
        widths *= np.where(found.spill == 0, 1.5, 4.0)
        found = within(box_of(found.increments, widths))
    return found


def _within(
    source: Source,
    targets: Targets,
    executor: Executor | None,
    box: Box,
    watch: Callable[[Batch], Any] | None = None,
) -> _Pass:
    prepare(_HERE, _APART)
    tasks = [partial(_screen, chunk, targets, box, watch) for chunk in source.chunks]
    sums, lists, sure_steps, seen = zip(*run(tasks, executor, "screening"), strict=True)
    reduced = Reduced.of(box, sums, lists)
    del lists
    tails = _total(reduced.sums[:, TAILS:])
    present, wanted = masses(tails), targets.due(tails[0])
    guess, reach = ascend(reduced.options, wanted - present, box)
    best = balance(reduced.options, present, wanted, box._replace(guess=guess), reach)
    return _Pass(reduced, *best, sure_steps, seen)


def _screen(
    chunk: Chunk, targets: Targets, box: Box, watch: Callable[[Batch], Any] | None
) -> tuple[Floats, Records, Floats, Any]:
    sums, _, undecided = screen(batch := chunk(), targets.columns, box)
    return sums, undecided.options, targets.sure_steps(batch), watch and watch(batch)


def _total(rows: Floats) -> Floats:
    """Return the sum over the chunks. NumPy sums pairwise only along a contiguous axis."""
    total: Floats = np.ascontiguousarray(rows.T).sum(axis=-1)
    return total
