"""Methods that solve a finite set of scenarios, and sample any other problem to get one."""

import math
from abc import abstractmethod
from concurrent.futures import Executor
from functools import partial
from typing import Any, ClassVar

from mqh_opt import sampling
from mqh_opt.methods.base import Method, Run
from mqh_opt.problem import AnyProblem, Problem, SamplerProblem
from mqh_opt.result import Bounds, Result
from mqh_opt.sampling import Stream
from mqh_opt.scenarios import ScenarioProblem
from mqh_solvers.arrays import Floats
from mqh_solvers.dual import Estimate, dual_values
from mqh_solvers.solution import Solution
from mqh_solvers.source import Source
from mqh_solvers.targets import Targets

# The pilot is this many times smaller than the sample, unless that leaves it tiny.
_PILOT_RATIO = 8
_LEAST_PILOT = 2048


class FiniteMethod(Method):
    """A method whose answer on the scenarios that it sees is certified."""

    _default_samples: ClassVar[int]

    @abstractmethod
    def _optimise(
        self, source: Source, probabilities: Floats, executor: Executor | None
    ) -> Solution:
        """Return a solution whose gap has been checked."""

    def _check_size(self, size: int, width: int) -> None:
        """Refuse a problem that is too large, before it is drawn."""

    def _price(self, solution: Solution) -> float:
        """Return the value that this method optimises."""
        return solution.primal

    def _solve(self, problem: AnyProblem, run: Run) -> Result:
        if not isinstance(problem, ScenarioProblem):
            attempt = partial(self._solve_sample, problem, run)
            return sampling.until_precise(
                attempt, run.samples or self._default_samples, run.tolerance
            )
        run.refuse_sampling("A ScenarioProblem is solved whole")
        self._check_size(*problem.levels.shape)
        solution = self._optimise(Source.of(problem._batch), problem.probabilities, run.executor)
        return Result(
            price=self._price(solution),
            problem=problem,
            method=self,
            samples=len(problem.levels),
            _bounds=Bounds(*sorted((solution.dual, solution.primal))),
            **certified(solution),
        )

    def _solve_sample(self, problem: Problem | SamplerProblem, run: Run, size: int) -> Result:
        """Solve a sample, and bound the true price from both sides.

        The sample's optimum is too high on average. The dual at the potentials of an independent
        pilot is too low on average, so it gives the interval's lower end.
        """
        q = problem.probabilities
        self._check_size(size, len(q))
        drawn = sampling.draws(problem, size, run, Stream.PILOT)
        count = math.ceil(max(size / _PILOT_RATIO, _LEAST_PILOT) / drawn.sizes[0])
        pilot, pilot_run = sampling.kept(drawn.first(count), run)
        independent = Targets.of(q).potentials(
            self._optimise(pilot, q, pilot_run.executor).potentials
        )

        solution, low, high, fields = self._on_sample(
            problem, run, size, Stream.SOLVING, independent
        )
        lower, upper = min(low.value, solution.dual), max(solution.primal, solution.dual)
        bounds = Bounds(lower, upper, low.stderr, high.stderr, high.freedom)
        price = self._price(solution)
        return Result(price=price, method=self, stderr=high.stderr, _bounds=bounds, **fields)

    def _on_sample(
        self,
        problem: Problem | SamplerProblem,
        run: Run,
        size: int,
        stream: Stream,
        independent: Floats,
    ) -> tuple[Solution, Estimate, Estimate, dict[str, Any]]:
        """Draw a sample and solve it.

        Returns:
            The solution, the dual on the sample at the targets' independent potentials and at the
            solution's own, and the fields of a `Result` that describe the sample and its solution.
        """
        drawn, targets = (
            sampling.draws(problem, size, run, stream),
            Targets.of(problem.probabilities),
        )
        source, run = sampling.kept(drawn, run)
        solution = self._optimise(source, problem.probabilities, run.executor)
        candidates = [independent, targets.potentials(solution.potentials)]
        low, high = dual_values(source, targets, candidates, run.executor)
        fields = certified(solution) | {
            "problem": problem,
            "seed": run.seed,
            "samples": size,
            "sampling": sampling.sampling_used(problem, run),
            "_build_scenarios": partial(sampling.as_problem, problem, drawn),
        }
        return solution, low, high, fields


def certified(solution: Solution) -> dict[str, Any]:
    """Return the fields of a `Result` that a certificate fills in."""
    return {
        "potentials": solution.potentials,
        "primal_value": solution.primal,
        "dual_value": solution.dual,
        "achieved": solution.achieved,
        "_violation": solution.violation,
        "_build_plan": solution.plan,
    }
