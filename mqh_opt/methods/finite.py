"""Methods that solve a finite set of scenarios, and sample any other problem to get one."""

import math
from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import ClassVar

from mqh_opt.estimation import Answer, Bounds, Run, sampled, sampling
from mqh_opt.estimation.diagnostics import needs_diagnosis
from mqh_opt.estimation.sampling import Stream
from mqh_opt.methods.base import Method
from mqh_opt.methods.constrained import point_of, with_constraints
from mqh_opt.problems import AnyProblem, RandomProblem, ScenarioProblem, is_constrained, program_of
from mqh_opt.problems.constraints import Constrained
from mqh_opt.problems.sources import source_of
from mqh_solvers import Floats, InputError, Solution, Source, Targets
from mqh_solvers.constrained import Program
from mqh_solvers.duality import Pilot, Priced, estimates, tails

Optimiser = Callable[[Source, Floats, Executor | None], Solution]

# The pilot is this many times smaller than the sample, unless that leaves it tiny.
_PILOT_RATIO = 8
_LEAST_PILOT = 2048


class FiniteMethod(Method):
    """A method whose answer on the scenarios that it sees is certified."""

    _default_samples: ClassVar[int]
    # The most scenarios times levels, and what to do with more.
    _most_cells: ClassVar[float] = math.inf
    _when_too_large: ClassVar[str] = ""

    @abstractmethod
    def _optimise(
        self, source: Source, probabilities: Floats, executor: Executor | None
    ) -> Solution:
        """Return a solution whose gap has been checked."""

    def _optimise_pilot(
        self, source: Source, probabilities: Floats, executor: Executor | None
    ) -> Solution:
        """Solve the small, independent sample that bounds the bias."""
        return self._optimise(source, probabilities, executor)

    def _optimise_program(
        self, source: Source, program: Program, executor: Executor | None
    ) -> Solution:
        """Solve under constraints or further models, if the method `_takes_constraints`."""
        raise NotImplementedError

    def _optimise_sample(
        self, source: Source, problem: RandomProblem, pilot: Pilot, executor: Executor | None
    ) -> Priced:
        """Solve a drawn sample, and estimate the dual at its pilot's point and at its own."""
        solution = self._solution(self._optimise, source, problem, executor)
        own = point_of(solution, pilot.point.targets)
        return Priced(solution, estimates(source, [pilot.point, own], executor))

    def _check_size(self, size: int, problem: Constrained) -> None:
        """Refuse a problem that is too large, before it is drawn."""
        width, what, cure = len(problem.names), "levels", self._when_too_large
        if is_constrained(problem):
            program = program_of(problem)
            # Four coefficients take about as much memory as a variable of the plain program.
            width = program.options * math.ceil(program.models * program.shape[1] / 4)
            what, cure = "cells each", "AggregatedLP solves the same program at any size."
        if size * width > self._most_cells:
            raise InputError(
                f"{size:,} scenarios times {width} {what} are more than the limit of "
                f"{self._most_cells:,} for {self.name}. {cure}"
            )

    def _price(self, solution: Solution) -> float:
        """Return the value that this method optimises."""
        return solution.primal

    def _solve(self, problem: AnyProblem, run: Run) -> Answer:
        if not isinstance(problem, ScenarioProblem):
            size = run.samples or self._default_samples
            self._check_size(size, problem)
            return sampled(problem, self._solve_sample, size, run)
        run.refuse_sampling("A ScenarioProblem is solved whole")
        self._check_size(len(problem.levels), problem)
        source = source_of(problem)
        if source.batch is None:
            source, run = sampling.kept(source, run)
        solution = self._solution(self._optimise, source, problem, run.executor)
        bounds = Bounds(*sorted((solution.dual, solution.primal)))
        return replace(self._answer(solution, bounds), samples=len(problem.levels))

    def _solution(
        self, plain: Optimiser, source: Source, problem: Constrained, executor: Executor | None
    ) -> Solution:
        if is_constrained(problem):
            return self._optimise_program(source, program_of(problem), executor)
        return plain(source, problem.probabilities, executor)

    def _answer(self, solution: Solution, bounds: Bounds) -> Answer:
        return with_constraints(Answer.of(solution, self._price(solution), bounds), solution)

    def _solve_sample(self, problem: RandomProblem, size: int, run: Run) -> Answer:
        """Solve a sample, and bound the true price from both sides.

        The sample's optimum is too high on average. The dual at the potentials of an independent
        pilot is too low on average, so it gives the interval's lower end. A threshold of CVaR that
        is fitted to the sample errs the other way, so the pilot's dual may give the upper end.
        """
        self._check_size(size, problem)
        drawn = sampling.draws(problem, size, run, Stream.PILOT)
        count = math.ceil(max(size / _PILOT_RATIO, _LEAST_PILOT) / drawn.sizes[0])
        pilot, pilot_run = sampling.kept(drawn.first(count), run)
        found = self._solution(self._optimise_pilot, pilot, problem, pilot_run.executor)

        drawn = sampling.draws(problem, size, run, Stream.SOLVING)
        source, run = sampling.kept(drawn, run)
        point = point_of(found, Targets.of(problem.probabilities))
        watched = source is drawn and needs_diagnosis(problem, run)
        watch = tails.summariser(source, point, found.dual) if watched else None
        solution, (low, high), seen = self._optimise_sample(
            source, problem, Pilot(pilot, point, watch), run.executor
        )
        lower, upper = min(low.value, solution.dual), max(solution.primal, solution.dual)
        upper = upper if program_of(problem).cvar is None else max(upper, low.value)
        bounds = Bounds(lower, upper, low.sides[0], high.sides[1], high.freedom)
        answer = sampling.drawn_from(self._answer(solution, bounds), problem, drawn, run)
        overfit = max(high.value - low.value, 0.0)
        spread = tails.combined(source, seen, low.value) if seen else None
        nearby = spread if spread and overfit <= spread.mean.stderr else None
        return replace(answer, stderr=high.stderr, overfit=overfit, spread=nearby)
