"""From a solved sample to a price with its whole error, and on to the tolerance asked for."""

import math
from collections.abc import Callable
from dataclasses import replace

from mqh_opt.markets import sobol
from mqh_opt.markets.time_steps import MAX_STEPS, divided, has_step_error
from mqh_opt.methods import sampling
from mqh_opt.methods.answer import Answer
from mqh_opt.methods.doubts import judged
from mqh_opt.methods.run import Run
from mqh_opt.methods.sampling import MAX_SAMPLES, REPLICATES
from mqh_opt.methods.step_error import StepError, step_error
from mqh_opt.problems import RandomProblem
from mqh_opt.problems.simulation import Simulator
from mqh_solvers import InputError, SolverError, Targets
from mqh_solvers.source import CHUNK_ROWS

# A sample whose error is unknown is made larger for a tolerance, but only up to this size.
_MOST_BLIND = 1 << 22


def focused(problem: RandomProblem, run: Run, size: int, solve: Callable[[Run], Answer]) -> Answer:
    """Solve on paths drawn where the money is, or on plain ones if the model fails out there."""
    sampling.check_size(problem, size, run)
    chosen = sampling.drawer_for(problem, run)
    try:
        return solve(replace(run, drawer=chosen))
    except InputError as error:
        if not (isinstance(chosen, Simulator) and chosen.weighted):
            raise
        plain = chosen.hindered(error)
    return solve(replace(run, drawer=plain))


def until_precise(
    problem: RandomProblem,
    attempt: Callable[[Run, int], Answer],
    size: int,
    run: Run,
    targets: Targets | None = None,
) -> Answer:
    """Repeat an attempt on more scenarios and finer steps, until its errors are small enough.

    They are those of the dual over the ``targets``: by default, the levels that have a mass.
    """
    targets = targets or Targets.of(problem.probabilities)
    while True:
        answer = judged(problem, targets, attempt(run, size), run)
        answer, steps = _with_step_error(targets, answer, run)
        stderr, tolerance = answer.stderr or 0.0, run.tolerance
        if tolerance is None or stderr + sum(steps) <= tolerance:
            return answer
        if math.isinf(stderr):
            if size >= _MOST_BLIND:
                return answer
            size = min(size << 5, _MOST_BLIND)
            continue
        # The two cures share the tolerance, once the bias stands out from its own noise.
        if steps.bias > max(tolerance / 2, steps.noise):
            run = replace(run, drawer=_finer(problem, answer, run, steps.bias / tolerance))
            excess = (stderr + steps.noise) / (tolerance / 2)
        else:
            excess = (stderr + sum(steps)) / tolerance
        if excess > 1:
            size = _larger(answer, size, excess, slowly=steps.noise > stderr)


def _with_step_error(targets: Targets, answer: Answer, run: Run) -> tuple[Answer, StepError]:
    simulator, potentials = answer.sample.drawer, answer.certificate.potentials
    if not (isinstance(simulator, Simulator) and has_step_error(simulator.market)):
        return answer, StepError()
    assert potentials is not None
    size = answer.sample.size or 0
    steps = step_error(simulator, targets, targets.potentials(potentials), size, run)
    details = {"time steps": int((simulator.times > 0).sum()), "time-step error": sum(steps)}
    bounds = answer.bounds._replace(step_error=sum(steps))
    return replace(answer, bounds=bounds, details={**answer.details, **details}), steps


def _finer(problem: RandomProblem, answer: Answer, run: Run, excess: float) -> Simulator:
    """Return a simulator whose steps leave half the tolerance, given what they leave of it now."""
    simulator = answer.sample.drawer
    assert isinstance(simulator, Simulator)
    most = MAX_STEPS
    if run.sampling == "sobol":
        most = (sobol.MAX_DIMENSIONS - 1) // simulator.market.factors
    if len(simulator.times) * (parts := math.ceil(2.5 * excess)) > most:
        raise SolverError(
            f"The time-step error is {answer.bounds.step_error:.3g} with "
            f"{len(simulator.times):,} steps, and a tolerance of {run.tolerance:.3g} would need "
            f"more than the limit of {most:,}. Raise it.",
            *answer.bounds.interval(0.9999),
        )
    finer = simulator.at(divided(simulator.times, min(parts, 16)))
    return finer.focused(problem.probabilities) if simulator.weighted else finer


def _larger(answer: Answer, size: int, excess: float, *, slowly: bool) -> int:
    """Return a size at which an error should be so many times less."""
    # At best the error falls as 1 / size, and as its root once the chunks stop growing.
    power = 2.0 if slowly or size >= REPLICATES * CHUNK_ROWS else 1.0
    if size >= MAX_SAMPLES or excess > (2 * MAX_SAMPLES / size) ** (1 / power):
        raise SolverError(
            f"The standard error is {answer.stderr:.3g} on {size:,} scenarios, and the tolerance "
            f"would need more than the limit of {MAX_SAMPLES:,}. Raise it.",
            *answer.bounds.interval(0.9999),
        )
    doublings = math.ceil(max(power, 1.3) * math.log2(excess))
    return min(size << min(doublings, 5), MAX_SAMPLES)
