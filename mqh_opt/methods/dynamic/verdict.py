"""The least capital with which a rule meets every probability on some paths."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mqh_opt.methods.answer import Answer, Bounds, Certificate, Sample
from mqh_opt.methods.run import Run
from mqh_opt.problems import Problem
from mqh_opt.problems.accounts import Outcome, Trader
from mqh_opt.problems.tapes import Tapes
from mqh_solvers import Floats, InputError
from mqh_solvers.arrays import Integers

MAX_PATHS = 1 << 25
# By default a test has about so many steps on all its paths, and so many misses of each level.
_STEPS, _MISSES = 1 << 25, 200
# A rule that reacts to its wealth is tried at several capitals on the same paths, and any of them
# might pass by luck. Those near the least capital pass or fail almost together.
_LOOKS = 4
_TRIALS = 50


class Verdict(NamedTuple):
    """The outcome at the least capital that passes, and the standard error of that capital.

    ``scale`` is about the capital that divides the odds of a miss by ``e``.
    """

    outcome: Outcome
    stderr: float
    scale: float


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


def least_capital(
    trader: Trader, tapes: Tapes, allowed: Integers, first: Outcome, scale: float | None = None
) -> Verdict:
    """Return the least capital at which each level is missed on at most so many paths.

    ``first`` is the outcome at any capital, and ``scale`` that of a `Verdict`, if it is known.
    """
    extra, stderr, spread = _in_cash(first, allowed)
    if first.reacts:
        return _search(partial(trader.trade, tapes), allowed, first, scale or spread, bool(scale))
    wealth = first.wealth + extra * first.growth
    return Verdict(first._replace(capital=first.capital + extra, wealth=wealth), stderr, spread)


def _in_cash(outcome: Outcome, allowed: Integers) -> tuple[float, float, float]:
    """Return the cash to add if no trade changes, its standard error, and a scale for a search."""
    size, rows = len(outcome.wealth), []
    for level, most in zip(outcome.levels.T, allowed.tolist(), strict=True):
        if most < size:
            reach = math.sqrt((most + 1) * (1 - most / size))
            ranks = np.clip(
                size - 1 - most + np.array([-1, 0, 1]) * math.ceil(2 * reach), 0, size - 1
            )
            lacks = (level - outcome.wealth) / outcome.growth
            low, extra, high = np.partition(lacks, ranks)[ranks]
            stderr = (high - low) * reach / max(ranks[2] - ranks[0], 1)
            rows.append((extra, stderr, lacks.std() + abs(extra)))
    extras, errors, spreads = np.transpose(rows)
    # A level that nearly binds might bind on other paths.
    near = extras + 2 * errors >= extras.max()
    least = 1e-6 * (abs(outcome.capital) + float(np.abs(outcome.levels).max())) or 1e-6
    return float(extras.max()), float(errors[near].max()), max(float(spreads.max()), least)


def _search(
    trade: Callable[[float], Outcome],
    allowed: Integers,
    outcome: Outcome,
    scale: float,
    measured: bool,
) -> Verdict:
    """Find where the log odds of a miss cross those that are allowed, by secant steps.

    The standard error rests on the scale, so the search goes on until that has been measured.
    """
    size, asked = len(outcome.wealth), allowed < len(outcome.wealth)

    def log_odds(misses: Floats) -> Floats:
        return np.log((misses[asked] + 0.5) / (size - misses[asked] + 0.5))

    limits = log_odds(allowed.astype(np.float64) + 0.5)
    noises = np.sqrt(1 / (allowed[asked] + 1) + 1 / (size - allowed[asked]))
    low, high, best_over, finest, anchor = -math.inf, math.inf, -math.inf, 1e-3 * scale, None
    for _ in range(_TRIALS):
        capital, overs = outcome.capital, log_odds(outcome.missed().sum(axis=0)) - limits
        over, close = float(overs.max()), min(float(noises[overs.argmax()]), 0.05)
        if over < 0:
            high, best, best_over = capital, outcome, over
            noise = float(noises[overs + 2 * noises >= over].max())
        else:
            low = capital
        anchor = anchor or (capital, over)
        move = capital - anchor[0]
        expected, seen = abs(move) / scale, (anchor[1] - over) * math.copysign(1, move)
        if move and max(expected, seen) > 4 * close:  # Smaller changes are mostly noise.
            scale, anchor, measured = abs(move) / max(seen, expected / 4), (capital, over), True
        if measured and (-close < best_over or high - low < max(close * scale, finest)):
            return Verdict(best, scale * noise, scale)
        capital += scale * (over + close / 2 if measured else over + math.copysign(5 * close, over))
        if high - low < math.inf:
            capital = min(max(capital, 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
        outcome = trade(capital)
    raise InputError(
        f"No least capital was found for this rule: it {'meets' if over < 0 else 'misses'} the "
        f"probabilities even with {capital:.4g}. Does its risk grow with the size of its wealth?"
    )


def answer(problem: Problem, verdict: Verdict, confidence: float, seed: int | None) -> Answer:
    """Return a verdict as a price. ``seed`` is ``None`` for the user's own paths."""
    from scipy.special import ndtri

    assert problem.trading is not None
    outcome, stderr, _ = verdict
    price, size, sure = float(outcome.capital), len(outcome.wealth), problem.trading.sure
    paths = "supplied paths, if they are independent" if seed is None else "fresh paths"
    details = {
        "price is": f"shown to meet every probability with {100 * confidence:.10g}% confidence, on "
        f"{size:,} {paths}"
    }
    if sure in problem.probabilities:
        details["sure"] = f"with trading at dates, a probability of 1 is read as {sure:.10g}"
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
