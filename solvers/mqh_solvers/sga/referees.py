"""Measurements of how far potentials are from optimal. They decide when an ascent stops."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

from mqh_solvers import flow
from mqh_solvers.arrays import Batch, Floats, ones
from mqh_solvers.dual import dual_values
from mqh_solvers.solution import Solution
from mqh_solvers.source import Source
from mqh_solvers.targets import Targets


class Verdict(NamedTuple):
    """The dual at some potentials, how far that is below the optimum, and that as a share of it."""

    value: float
    suboptimality: float
    error: float


class OnFreshDraws:
    """Compares potentials with the exact optimum on scenarios that they were not trained on.

    That optimum is fitted to its scenarios, so the suboptimality errs on the high side. Once the
    batches have reached ``largest``, potentials that beat the previous batch's exact ones are as
    good as can be measured.
    """

    def __init__(self, targets: Targets, largest: float) -> None:
        self._targets, self._largest = targets, largest
        self._rivals: list[Floats] = []

    def __call__(self, potentials: Floats, batch: Batch) -> Verdict:
        """Judge the potentials on the batch."""
        targets = self._targets
        costs = Batch(targets.costs(batch), ones(batch.size), batch.weights)
        exact = flow.transport(costs, targets.probabilities)
        value, *rivals = dual_values(Source.of(batch), targets, [potentials, *self._rivals], None)
        self._rivals = [exact.potentials] if batch.size >= self._largest else []
        verdict = _verdict(value.value, exact, targets, batch)
        return verdict._replace(error=0.0) if any(value > rival for rival in rivals) else verdict


def on_all_scenarios(
    source: Source, targets: Targets, exact: Solution, executor: Executor | None
) -> Callable[[Floats, Batch], Verdict]:
    """Return a referee that compares potentials with the exact optimum of a finite set."""

    def judge(potentials: Floats, batch: Batch) -> Verdict:
        (value,) = dual_values(source, targets, [potentials], executor)
        return _verdict(value.value, exact, targets, batch)

    return judge


def _verdict(value: float, exact: Solution, targets: Targets, batch: Batch) -> Verdict:
    suboptimality = max(exact.primal - value, 0.0)
    return Verdict(
        value, suboptimality, suboptimality / (targets.yardstick(exact.primal, batch) or 1)
    )
