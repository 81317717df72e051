"""Tail diagnostics: whether the scenarios behind an error bar can be trusted to give one."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqh_opt.estimation import sampling
from mqh_opt.estimation.answer import Answer
from mqh_opt.estimation.run import Run
from mqh_opt.payoffs import Constant
from mqh_opt.problems import Problem, RandomProblem, program_of
from mqh_opt.problems.problem import payoffs_of
from mqh_opt.simulation import Simulator
from mqh_solvers import Batch, InputError, Source, Targets
from mqh_solvers.constrained import Multipliers
from mqh_solvers.duality import DualPoint, Estimate, estimates, tails
from mqh_solvers.duality.dual import rival_error

# A fitted shape counts as heavy above the first number plus its own error, the second over the
# root of the tail's length. benchmarks/bench_coverage.py measures the misses and the false alarms.
_HEAVY, _SHAPE_ERROR = 0.4, 2.0
# A variance that rests on this many scenarios is known well enough, whatever their shape.
_MANY = 50
# Too few scenarios stand out under this length of the tail and this effective sample size.
_SHORT_TAIL, _FEW = 20, 10
# The side of a heavy tail is stretched by its mean excess, relative to that of this shape.
_MILD, _WILDEST = 0.25, 0.7
# Rivals are sought among scenarios of which so many may miss a level, within these sizes.
_MISSES, _LEAST_SOUGHT, _MOST_SOUGHT = 64, 1 << 12, 1 << 20


class TailDiagnosis(NamedTuple):
    """What a sample says of its own error.

    Attributes:
        mean: The dual, with the error of independent scenarios.
        stretch: How much farther to reach, below and above, for a tail that is heavy.
        warnings: Why even that cannot be trusted.
    """

    mean: Estimate
    stretch: tuple[float, float] = (1.0, 1.0)
    warnings: tuple[str, ...] = ()


def diagnose(
    source: Source,
    point: DualPoint,
    dual: float,
    executor: Executor | None,
    nearby: tails.Spread | None = None,
) -> TailDiagnosis:
    """Judge the dual's terms at a point where the dual has this value.

    Their spread at a point ``nearby`` saves a pass, if it leaves no doubt.
    """
    if not (nearby and nearby.effective_size >= _MANY):
        nearby = tails.spread(source, point, dual, executor)
    mean, effective, tail, shape = nearby
    size, cure = f"{source.size:,}", "Use more scenarios, or draw the costly ones more often"
    if isinstance(point, Multipliers) and (short := point.fewest_short(source, executor)) < _FEW:
        warning = (
            f"A limit is used up by about {max(short, 1):.0f} of the {size} scenarios, too few to "
            f"trust the sampling error. {cure} and weight them, or raise the floor."
        )
        return TailDiagnosis(mean, warnings=(warning,))
    if mean.stderr == 0:
        if tails.costs_vary(source, executor):
            return TailDiagnosis(mean)
        warning = (
            f"No level's cost differs among the {size} scenarios, as when none is in the money, so "
            f"the sampling error is unknown. {cure} and weight them."
        )
        return TailDiagnosis(mean._replace(stderr=math.inf), warnings=(warning,))
    stretch = (1 - _MILD) / (1 - min(max(shape, _MILD), _WILDEST)) if effective < _MANY else 1.0
    found = TailDiagnosis(mean, (1.0, stretch) if mean.skewness > 0 else (stretch, 1.0))
    side = "above" if mean.skewness > 0 else "below"
    if tail < _SHORT_TAIL and effective < _FEW:
        warning = (
            f"The sampling error rests on about {effective:.0f} of the {size} scenarios, too few "
            f"to trust. {cure} and weight them."
        )
    elif effective < _MANY and shape > _HEAVY + _SHAPE_ERROR / math.sqrt(max(tail, 1)):
        warning = (
            f"The deflated levels have a heavy tail (Pareto shape {shape:.2f}), so the true price "
            f"may lie well {side} the interval. {cure} and weight them, cap the levels, or ask for "
            "a probability further from 1."
        )
    else:
        return found
    return found._replace(warnings=(warning,))


def diagnosed(problem: RandomProblem, point: DualPoint, answer: Answer, run: Run) -> Answer:
    """Return the answer of a drawn sample, with its error bar widened, or a warning if need be."""
    if problem.also_under and answer.source is not None:
        _refuse_unseen_models(problem, answer.source)
    answer = _with_rivals(point, _with_tail(problem, point, answer, run), run)
    size, chosen = answer.samples or 0, sampling.sampler_for(problem, run)
    mixture = chosen.mixture if isinstance(chosen, Simulator) else None
    if chosen.fault is not None:
        warning = (
            "Rare outcomes carry this price, but they could not be drawn more often, so the error "
            f"bar may be too small. Mend what fails in them: {chosen.fault}"
        )
    elif mixture is not None and size < mixture.least_paths:
        warning = (
            f"Rare outcomes carry this price, and {size:,} scenarios are too few to find them all, "
            f"so it may lie well outside the interval. Draw {mixture.least_paths:,.0f} or more."
        )
    else:
        return answer
    return replace(answer, warnings=(warning, *answer.warnings))


def _refuse_unseen_models(problem: RandomProblem, source: Source) -> None:
    """Refuse a sample in which a model has no weight, since every plan passes under that."""
    program, seen = program_of(problem), np.array(False)
    for chunk in source.chunks:
        if (seen := seen | program.split(chunk().levels)[2].any(axis=0)).all():
            return
    raise InputError(
        f"also_under[{seen.argmin() - 1}] gives no weight to any of the {source.size:,} scenarios "
        "drawn. Check its likelihood ratios, or draw the outcomes that it weighs more often."
    )


def needs_diagnosis(problem: RandomProblem, run: Run) -> bool:
    """Whether a sample's tail is judged. A market's plain paths have passed their pilot's test."""
    return not isinstance(problem, Problem) or sampling.sampler_for(problem, run).weighted


def _with_tail(problem: RandomProblem, point: DualPoint, answer: Answer, run: Run) -> Answer:
    """Return the answer with the diagnosis of its own scenarios."""
    assert answer.source is not None
    bounds, stderr = answer.bounds, answer.stderr or 0.0
    agreed = stderr <= 1e-13 * abs(answer.price)
    if not (agreed or needs_diagnosis(problem, run)):
        return answer
    constant = isinstance(problem, Problem) and all(
        isinstance(level, Constant) for level in payoffs_of(problem)
    )
    if agreed and constant:
        return answer
    source, run = sampling.kept(answer.source, run)
    dual, nearby = answer.dual_value or 0.0, None if agreed else answer.spread
    mean, (down, up), warnings = diagnose(source, point, dual, run.executor, nearby)
    # Sobol points do better than independent ones, so for them only an unknown error counts.
    counts = math.isinf(mean.stderr) or (agreed and not isinstance(problem, Problem))
    least = mean.stderr if counts else 0.0
    bounds = bounds._replace(
        lower_stderr=down * max(bounds.lower_stderr, least),
        upper_stderr=up * max(bounds.upper_stderr, least),
    )
    return replace(
        answer, bounds=bounds, stderr=max(stderr, least), warnings=answer.warnings + warnings
    )


def _with_rivals(point: DualPoint, answer: Answer, run: Run) -> Answer:
    """Return the answer with room above for other potentials, and none below its least cost."""
    assert answer.source is not None
    source, run = sampling.kept(answer.source, run)
    rarest = 1 - point.targets.probabilities[1:].max(initial=0.0)
    rows = np.clip(_MISSES / rarest, _LEAST_SOUGHT, _MOST_SOUGHT)
    part = source.first(math.ceil(rows / source.sizes[0])).whole()
    bounds = answer.bounds
    error = rival_error(bounds.upper, estimates(source, point.rivals(part), run.executor))
    floor = min(least_cost(part, point.targets), bounds.lower)
    bounds = bounds._replace(upper_stderr=max(bounds.upper_stderr, error), floor=floor)
    # An error that the interval had already allowed for is no news.
    stderr = error if error > answer.bounds.upper_stderr else answer.stderr
    return replace(answer, bounds=bounds, stderr=stderr)


def least_cost(batch: Batch, targets: Targets) -> float:
    """Return the sure level's cost in its cheapest scenario, under which no interval need go."""
    costs = batch.levels[:, targets.columns[0]] * batch.deflator
    return float(costs.min(where=batch.weights > 0, initial=np.inf))
