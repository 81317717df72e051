"""Stopping criteria, which measure how far potentials are from optimal.

The evidence is the plan that the potentials round to: no dual value can exceed its cost.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats
from mqh_solvers.duality import dual_values
from mqh_solvers.rounding import Rounded, refitted, rounded
from mqh_solvers.scenarios import Batch, Source, Targets, masses

# Sets of potentials whose dual values are found in one pass.
_AT_ONCE = 16
# Scenarios from which the size of the costs is judged.
_PROBE = 8192
# A price under this share of the levels' mean cost is tiny.
_TINY = 1e-2


class Check(NamedTuple):
    """What some scenarios show of an ascent.

    Attributes:
        values: The dual at each set of potentials on the way.
        solution: The plan of the last set.
        error: Its gap, as a share of the price.
        tiny: Whether the price and the gap are both tiny beside the levels.
    """

    values: list[float]
    solution: Rounded
    error: float
    tiny: bool


# Checks the targets' potentials since the last check, given scenarios not yet trained on.
StoppingCriterion = Callable[[list[Floats], Batch], Check]


@dataclass(frozen=True)
class OnAllScenarios:
    """Judges potentials on the whole of a finite set."""

    source: Source
    probabilities: Floats
    executor: Executor | None = None

    def __call__(self, way: list[Floats], batch: Batch) -> Check:
        """Judge the potentials. The batch serves only to tell the size of the costs."""
        targets, earlier = Targets.of(self.probabilities), way[:-1]
        last = targets.all_potentials(way[-1], np.empty(0))
        solution = rounded(self.source, self.probabilities, last, self.executor)
        values = [
            mean.value
            for n in range(0, len(earlier), _AT_ONCE)
            for mean in dual_values(self.source, targets, earlier[n : n + _AT_ONCE], self.executor)
        ]
        probe, gap = batch.rows(slice(_PROBE)), solution.primal - solution.dual
        scale = targets.yardstick(solution.primal, probe)
        sizes = np.einsum(
            "m,mn->n", probe.weights / probe.weights.sum(), np.abs(targets.costs(probe))
        )
        tiny = max(scale, gap) <= _TINY * float(sizes @ masses(targets.probabilities))
        return Check([*values, solution.dual], solution, gap / (scale or 1.0), tiny)


class OnFreshDraws:
    """Judges potentials on scenarios that they were not trained on.

    The plan is fitted to those scenarios, so the gap errs on the high side. Once the batches have
    reached ``largest``, potentials that beat those fitted to the previous batch are as good as can
    be measured.
    """

    def __init__(self, probabilities: Floats, largest: float) -> None:
        self._probabilities, self._largest = probabilities, largest
        self._rival: Floats | None = None

    def __call__(self, way: list[Floats], batch: Batch) -> Check:
        """Judge the potentials on the batch."""
        source, q = Source.of(batch), self._probabilities
        check, targets = OnAllScenarios(source, q)(way, batch), Targets.of(q)
        if self._rival is not None:
            (rival,) = dual_values(source, targets, [targets.potentials(self._rival)], None)
            check = check._replace(error=0.0) if check.values[-1] > rival.value else check
        if batch.size >= self._largest:
            self._rival = refitted(source, q, check.solution.refitted)
        return check
