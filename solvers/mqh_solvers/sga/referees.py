"""Measurements of how far potentials are from optimal. They decide when an ascent stops.

The evidence is the plan that the potentials round to: no dual value can exceed its cost.
"""

from concurrent.futures import Executor
from typing import NamedTuple, Protocol

import numpy as np

from mqh_solvers.arrays import Batch, Floats
from mqh_solvers.dual import dual_values
from mqh_solvers.rounding import Rounded, refitted, rounded
from mqh_solvers.source import Source
from mqh_solvers.targets import Targets

# Sets of potentials whose dual values are found in one pass.
_AT_ONCE = 16


class Verdict(NamedTuple):
    """What some scenarios show of an ascent.

    Attributes:
        values: The dual at each set of potentials on the way.
        solution: The plan of the last set.
        error: Its gap, as a share of the price.
    """

    values: list[float]
    solution: Rounded
    error: float


class Referee(Protocol):
    """A judge of the targets' potentials."""

    def __call__(self, way: list[Floats], batch: Batch) -> Verdict:
        """Judge the potentials since the last check, given scenarios not yet trained on."""


class OnAllScenarios(NamedTuple):
    """Judges potentials on the whole of a finite set."""

    source: Source
    probabilities: Floats
    executor: Executor | None = None

    def __call__(self, way: list[Floats], batch: Batch) -> Verdict:
        """Judge the potentials. The batch serves only to tell the size of the costs."""
        targets, earlier = Targets.of(self.probabilities), way[:-1]
        last = targets.all_potentials(way[-1], np.empty(0))
        solution = rounded(self.source, self.probabilities, last, self.executor)
        values = [
            mean.value
            for n in range(0, len(earlier), _AT_ONCE)
            for mean in dual_values(self.source, targets, earlier[n : n + _AT_ONCE], self.executor)
        ]
        scale = targets.yardstick(solution.primal, batch) or 1.0
        return Verdict(
            [*values, solution.dual], solution, (solution.primal - solution.dual) / scale
        )


class OnFreshDraws:
    """Judges potentials on scenarios that they were not trained on.

    The plan is fitted to those scenarios, so the gap errs on the high side. Once the batches have
    reached ``largest``, potentials that beat those fitted to the previous batch are as good as can
    be measured.
    """

    def __init__(self, probabilities: Floats, largest: float) -> None:
        self._probabilities, self._largest = probabilities, largest
        self._rival: Floats | None = None

    def __call__(self, way: list[Floats], batch: Batch) -> Verdict:
        """Judge the potentials on the batch."""
        source, q = Source.of(batch), self._probabilities
        verdict, targets = OnAllScenarios(source, q)(way, batch), Targets.of(q)
        if self._rival is not None:
            (rival,) = dual_values(source, targets, [targets.potentials(self._rival)], None)
            verdict = verdict._replace(error=0.0) if verdict.values[-1] > rival.value else verdict
        if batch.size >= self._largest:
            self._rival = refitted(source, q, verdict.solution.refitted)
        return verdict
