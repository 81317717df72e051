"""A drawn sample's pilot, and what is learnt of the sample with its help."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mqh_solvers.duality.dual import DualPoint, Estimate
from mqh_solvers.duality.solution import Solution
from mqh_solvers.duality.tails import Summary
from mqh_solvers.scenarios import Batch, Source


class Pilot(NamedTuple):
    """A smaller, independent sample and its optimum.

    A solver that can do so applies ``watch`` to each chunk of the large sample, to save a pass.
    """

    source: Source
    point: DualPoint
    watch: Callable[[Batch], Summary] | None = None


class Priced(NamedTuple):
    """A sample's solution, its dual at the pilot's point and at its own, and what was watched."""

    solution: Solution
    duals: Sequence[Estimate]
    seen: Sequence[Summary] = ()
