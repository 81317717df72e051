"""The test that a rule must pass on fresh paths, and the price that comes of it."""

import math

import numpy as np

from mqh_opt.methods.answer import Answer, Bounds, Certificate, Sample
from mqh_opt.methods.dynamic.least_capital import Least
from mqh_opt.methods.run import Run
from mqh_opt.problems import Problem
from mqh_opt.problems.problem import position_limits
from mqh_solvers import Floats, InputError
from mqh_solvers.arrays import Integers

MAX_PATHS = 1 << 25
# By default a test has about so many steps on all its paths, and so many misses of each level.
_STEPS, _MISSES = 1 << 25, 200
# A rule that reacts to its wealth is tried at several capitals on the same paths, and any of them
# might pass by luck. Those near the least capital pass or fail almost together.
_LOOKS = 4


def test_size(problem: Problem, run: Run, steps: int) -> int:
    """Return the number of paths on which to test a rule."""
    if run.tolerance is not None or run.executor is not None:
        raise InputError(
            "tolerance and executor do not apply to trading at dates. For a smaller error, raise "
            "samples."
        )
    usual = 1 << int(np.clip(math.log2(_STEPS / steps), 17, 21))
    size = run.samples or max(usual, round(_MISSES / (1 - problem.probabilities[0])))
    if size > MAX_PATHS:
        raise InputError(
            f"{size:,} paths are more than the limit of {MAX_PATHS:,}. Ask for fewer samples, or "
            "for a probability further from 1."
        )
    return size


def passing(probabilities: Floats, size: int, confidence: float) -> Integers:
    """Return the most misses with which a binomial test on so many paths shows each level."""
    from scipy.stats import binom

    risk = (1 - confidence) / _LOOKS
    allowed = np.where(probabilities > 0, binom.ppf(risk, size, 1 - probabilities) - 1, size)
    if allowed[0] < 0:
        raise InputError(
            f"{size:,} path(s) cannot show the probability {probabilities[0]:g} with confidence "
            f"{confidence:g}, even if none misses. That takes at least "
            f"{math.ceil(math.log(risk) / math.log(probabilities[0])):,}."
        )
    return allowed.astype(np.intp)


def answer(problem: Problem, least: Least, confidence: float, seed: int | None) -> Answer:
    """Return the least capital that passed as a price. Supplied paths have no ``seed``."""
    from scipy.special import ndtri

    assert problem.trading is not None
    outcome, stderr, _ = least
    price, size, sure = float(outcome.capital), len(outcome.wealth), problem.trading.sure
    paths = "supplied paths, if they are independent" if seed is None else "fresh paths"
    shown = f"shown to meet every probability with {100 * confidence:.10g}% confidence"
    details = {"price is": f"{shown}, on {size:,} {paths}"}
    if problem.probabilities[0] >= sure:
        details["sure"] = f"with trading at dates, a probability of 1 is read as {sure:.10g}"
        if problem.probabilities[0] > sure:
            details["sure"] += ", or as a higher level's if that is more"
    if problem.trading.limits is None:
        low, high = position_limits(problem)
        details["limits"] = f"{low.squeeze()} to {high.squeeze()} shares, from the levels' slopes"
    # The test's margin is in the price, and the search may stop one more standard error above.
    margin = stderr * (outcome.reacts - float(ndtri((1 - confidence) / _LOOKS)))
    proof = Certificate(
        primal=price,
        achieved=1 - outcome.missed().mean(axis=0),
        shortfall=outcome.shortfall().copy,
    )
    sample = Sample(size, seed, None if seed is None else "monte-carlo")
    return Answer(
        price, Bounds(price - margin, price, stderr, stderr), proof, sample, stderr, details=details
    )
