"""The exact method for finite sets of any size."""

from concurrent.futures import Executor
from dataclasses import dataclass

from mqh_opt.methods.finite import FiniteMethod
from mqh_opt.problems import RandomProblem
from mqh_solvers import Floats, Solution, Source
from mqh_solvers.duality import Pilot, Priced

# Gaps are near 1e-15 of the cost scale. Past this one, rounding has swamped the answer.
_GAP = 1e-11


def exact_solution(source: Source, probabilities: Floats, executor: Executor | None) -> Solution:
    """Return the optimum of a finite set, with its gap checked."""
    from mqh_solvers import flow

    return flow.optimise(source, probabilities, executor).checked(_GAP, "NetworkFlow")


@dataclass(frozen=True)
class NetworkFlow(FiniteMethod):
    """Solves ``min E[sum_n H_n P_n]`` over plans ``P`` exactly, in one pass over the data.

    It reads arrays and memory maps where they lie. Of any other problem it draws 262,144
    scenarios by default, and streams a large sample instead of holding it.
    """

    _default_samples = 1 << 18
    _optimise = staticmethod(exact_solution)

    def _optimise_sample(
        self, source: Source, problem: RandomProblem, pilot: Pilot, executor: Executor | None
    ) -> Priced:
        from mqh_solvers import flow

        priced = flow.estimate(source, problem.probabilities, pilot, executor)
        priced.solution.checked(_GAP, self.name)
        return priced
