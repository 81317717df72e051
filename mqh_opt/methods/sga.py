"""Streaming stochastic gradient ascent."""

import itertools
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.methods import sampling
from mqh_opt.methods.answer import Answer, Bounds, Certificate, Sample
from mqh_opt.methods.base import Method
from mqh_opt.methods.finite import solve_sample
from mqh_opt.methods.network_flow import exact_solution
from mqh_opt.methods.precision import focused, until_precise
from mqh_opt.methods.run import Run
from mqh_opt.methods.sampling import Stream
from mqh_opt.problems import AnyProblem, RandomProblem, ScenarioProblem, batch_of
from mqh_opt.support import checks
from mqh_solvers import Batch, Floats, InputError, Solution, SolverError, Source, Targets, read_only
from mqh_solvers.quantiles import stepwise_potentials
from mqh_solvers.source import reshuffled

if TYPE_CHECKING:
    from mqh_solvers.sga.driver import Check
    from mqh_solvers.sga.referees import Verdict

_PRICING_SAMPLES = 1 << 18


@dataclass(frozen=True)
class SGA(Method):
    """Maximises ``E[min_n (H_n - phi_n)] + sum_n phi_n p_n`` on a stream, in constant memory.

    The potentials come from gradient steps alone, and the price is the dual at them, on fresh
    scenarios (262,144 by default) or on the whole of a finite set. The exact optimum of those
    scenarios is the referee: it gives the plan and the primal value, so the result's ``gap`` is
    what the ascent left undone, and the interval allows for it.

    Args:
        optimizer: ``"averaged"`` scales its own steps and averages its iterates. ``"adam"`` is
            the paper's SG-solver, with its misprints mended.
        start: Potentials to start from: N values, or the paper's N - 1.
        accuracy: Stop when the measured suboptimality is under this share of the price, twice
            running. By default 1e-5, easing in proportion to the draws after the first million,
            and 1e-3 for Adam; on a stream the default also stops where sampling noise hides any
            further gain.
        max_draws: Raise `SolverError` if the accuracy is not reached on this many scenarios.
        batch_size: Scenarios per step, at most an epoch's or a chunk's. By default 32, and 256
            for Adam.
        step: Adam's constant step, in the units of the price. By default 0.01.
    """

    optimizer: str = "averaged"
    _: KW_ONLY
    start: ArrayLike | None = None
    accuracy: float | None = None
    max_draws: int = 1 << 26
    batch_size: int | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        checks.choice(self.optimizer, "optimizer", ("averaged", "adam"))
        if self.step is not None and not self._adam:
            raise InputError("step applies to optimizer='adam' only: the default scales its own.")
        rules: dict[str, Callable[[Any, str], object]] = {
            "start": lambda values, name: tuple(checks.vector(values, name).tolist()),
            "accuracy": checks.positive,
            "batch_size": checks.count,
            "step": checks.positive,
        }
        given = {name: rule for name, rule in rules.items() if getattr(self, name) is not None}
        checks.fields(self, **given, max_draws=checks.count)

    @property
    def name(self) -> str:
        """The label in tables and plots."""
        return "SGA(adam)" if self._adam else "SGA"

    @property
    def _adam(self) -> bool:
        return self.optimizer == "adam"

    def _accuracy(self, draws: int) -> float:
        return self.accuracy or (1e-3 if self._adam else min(max(1e-5, 1e-11 * draws), 1e-3))

    def _solve(self, problem: AnyProblem, run: Run) -> Answer:
        if isinstance(problem, ScenarioProblem):
            return self._solve_finite(problem, run)
        size = run.samples or _PRICING_SAMPLES
        return focused(problem, run, size, partial(self._solve_stream, problem, size))

    def _converged(self, answer: Answer, history: list["Check"]) -> Answer:
        from mqh_solvers.sga.driver import converged

        if not converged(history, self._accuracy):
            gap = answer.bounds.upper - answer.price
            raise SolverError(
                f"{self.name} was cut short by max_draws={self.max_draws:,}, at a price of "
                f"{answer.price:.8g} that is {gap:.3g} below the optimum. Raise max_draws"
                f"{', change step' if self._adam else ''} or loosen accuracy.",
                *answer.bounds.interval(0.9999),
            )
        return answer

    def _solve_finite(self, problem: ScenarioProblem, run: Run) -> Answer:
        from mqh_solvers.sga.referees import on_all_scenarios

        run.refuse_sampling("A ScenarioProblem is priced whole")
        source, targets = Source.of(batch_of(problem)), Targets.of(problem.probabilities)
        exact = exact_solution(source, problem.probabilities, run.executor)
        referee = on_all_scenarios(source, targets, exact, run.executor)
        draw = reshuffled(batch_of(problem), np.random.default_rng(run.seed))
        history = self._ascend(targets, draw, referee, sampling.chunk_limit(source.width))
        price = min(history[-1].verdict.value, exact.primal)
        bounds, sample = Bounds(price, exact.primal), Sample(source.size, run.seed)
        return self._converged(_answer(bounds, exact, sample, targets, history), history)

    def _solve_stream(self, problem: RandomProblem, size: int, run: Run) -> Answer:
        from mqh_solvers.sga.referees import OnFreshDraws

        targets, chosen = Targets.of(problem.probabilities), sampling.drawer_for(problem, run)
        largest, indices = sampling.chunk_limit(targets.width, chosen.dimensions), itertools.count()

        def draw(size: int) -> Batch:
            index = next(indices)
            return sampling.Draw(chosen, run.seed, run.sampling, Stream.TRAINING, index, size)()

        # An accuracy that the user asked for is either measured or refused.
        referee = OnFreshDraws(targets, math.inf if self.accuracy else largest)
        history = self._ascend(targets, draw, referee, largest)
        attempt = partial(self._price, problem, history)
        return self._converged(until_precise(problem, attempt, size, run), history)

    def _ascend(
        self,
        targets: Targets,
        draw: Callable[[int], Batch],
        referee: Callable[[Floats, Batch], "Verdict"],
        largest: int,
    ) -> list["Check"]:
        from mqh_solvers.sga import driver, optimisers

        if self.start is not None:
            given = checks.potentials(self.start, targets.width, "start")
            start = targets.potentials(np.maximum.accumulate(given))
        elif self._adam:
            start = np.zeros(len(targets.columns))
        else:
            batch = draw(min(driver.FIRST_EPOCH, largest))
            start = stepwise_potentials(targets.costs(batch), batch.weights, targets.probabilities)
        optimiser: optimisers.Optimiser
        if self._adam:
            optimiser = optimisers.Adam(targets, start, self.batch_size or 256, self.step or 0.01)
        else:
            optimiser = optimisers.Averaged(targets, start, self.batch_size or 32)
        return driver.ascend(optimiser, draw, referee, self._accuracy, largest, self.max_draws)

    def _price(self, problem: RandomProblem, history: list["Check"], run: Run, size: int) -> Answer:
        """Price on fresh scenarios: on average the dual is too low there, the optimum too high."""
        exact, low, high, sample = solve_sample(
            exact_solution, problem, run, size, Stream.PRICING, history[-1].potentials
        )
        upper = max(exact.primal, low.value)
        bounds = Bounds(low.value, upper, low.sides[0], high.sides[1], low.freedom)
        answer = _answer(bounds, exact, sample, Targets.of(problem.probabilities), history)
        return replace(answer, stderr=low.stderr)


def _answer(
    bounds: Bounds, exact: Solution, sample: Sample, targets: Targets, history: list["Check"]
) -> Answer:
    """Join the ascent's potentials and history to the referee's plan. The price is the dual."""
    sure_steps = np.diff(exact.potentials[: targets.columns[0] + 1])
    columns = {
        "draws": [check.draws for check in history],
        "potentials": [targets.all_potentials(check.potentials, sure_steps) for check in history],
        "value": [check.verdict.value for check in history],
        "suboptimality": [check.verdict.suboptimality for check in history],
    }
    arrays = {name: read_only(np.array(column)) for name, column in columns.items()}
    price, potentials = bounds.lower, arrays["potentials"][-1]
    proof = Certificate(
        potentials, exact.primal, price, exact.achieved, None, exact.plan, exact.shortfall
    )
    return Answer(price, bounds, proof, sample, history=arrays, agreement=1e-3)
