"""The least capital with which a rule passes some criteria on some paths."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mqh_opt.trading.accounts import Outcome, Trader
from mqh_opt.trading.criteria import Criteria, overshoot
from mqh_opt.trading.paths import PathSample
from mqh_solvers import Floats, InputError

_TRIALS = 50
# A search ends within one standard error of the log odds allowed, and at least this close.
_CLOSE = 0.05
# A secant is believed if it spans so many of those distances. It may raise the scale this much.
_SPAN = _GROWTH = 4
# The multiples of a first guess that are scanned for a capital that passes.
_MULTIPLES = 2 ** (np.arange(-9, 13) / 3)


class LeastCapital(NamedTuple):
    """The outcome at the least capital that passes, and the standard error of that capital.

    ``scale`` is about the capital that divides the odds of a miss by ``e``.
    """

    outcome: Outcome
    stderr: float
    scale: float

    @property
    def capital(self) -> float:
        """What every path started with."""
        return float(self.outcome.capital)


def least_capital(
    trader: Trader,
    sample: PathSample,
    criteria: Criteria,
    first: Outcome,
    scale: float | None = None,
) -> LeastCapital:
    """Return the least capital, given the outcome at any capital and perhaps the scale.

    For a rule that reacts to its wealth it is searched for, which assumes that more capital misses
    less often. On a few paths that can be untrue, and a smaller capital may pass by luck.
    """
    cash = in_cash(first, criteria)
    if not first.reacts:
        return cash
    if criteria.limits and scale is not None and scale < 1e-3 * cash.scale:
        scale = None  # It was measured on paths that had none of these losses.
    if scale is None and abs(cash.capital - first.capital) > cash.scale:
        first = trader.trade(sample, cash.capital)
    found = _search(trader, sample, criteria, first, scale or cash.scale, measured=bool(scale))
    if not criteria.limits:
        return found
    # One path's loss may jump with the capital. The search takes that for a steep slope.
    return found._replace(
        stderr=max(found.stderr, in_cash(found.outcome, criteria).stderr / _GROWTH)
    )


def scanned(trader: Trader, sample: PathSample, criteria: Criteria, first: Outcome) -> LeastCapital:
    """Return the least capital of a rule that may take more risk as it gets richer.

    A search from the first outcome may then fail, or end too high. So lower capitals are scanned.
    """
    found = None
    with suppress(InputError):
        found = least_capital(trader, sample, criteria, first)
    capitals = abs(first.capital) * _MULTIPLES
    for capital in capitals[capitals < (found.capital - 3 * found.stderr if found else math.inf)]:
        # The rule may not be made for so little wealth, or for so much.
        with suppress(InputError), np.errstate(all="ignore"):
            outcome = trader.trade(sample, float(capital))
            if criteria.overs(outcome)[0].max() < 0:
                return least_capital(trader, sample, criteria, outcome)
    return found or least_capital(trader, sample, criteria, first)  # Which says why it fails.


def in_cash(outcome: Outcome, criteria: Criteria) -> LeastCapital:
    """Return the least capital if more of it changes no trade."""
    rows, criteria = [], criteria.fixed(outcome)
    for model in outcome.by_model():
        size = len(model.wealth)
        for level, most in zip(model.levels.T, criteria.allowed_on(size).tolist(), strict=True):
            if most < size:
                rows.append(_cash_for_level((level - model.wealth) / model.growth, most))
        for excess, budget in criteria.excesses(model):
            rows.append(_cash_for_limit(excess, budget, model.growth, criteria))
    extras, errors, spreads = np.transpose(rows)
    extra = float(extras.max())
    # A level that nearly binds might bind on other paths.
    stderr = float(errors[extras + 2 * errors >= extra].max())
    scale = float(spreads.max()) or 1e-3 * float(np.abs(outcome.levels).max()) or 1e-3
    return LeastCapital(outcome.richer(extra), stderr, scale)


def _cash_for_level(lacks: Floats, most: int) -> tuple[float, float, float]:
    """Return the cash that leaves so many misses, its standard error, and the lacks' deviation."""
    size = len(lacks)
    deviation = math.sqrt((most + 1) * (1 - most / size))  # Of the number of misses.
    around = np.array([-1, 0, 1]) * math.ceil(2 * deviation)
    ranks = (size - 1 - most + around).clip(0, size - 1)
    low, extra, high = np.partition(lacks, ranks)[ranks]
    return extra, (high - low) * deviation / max(np.ptp(ranks), 1), lacks.std()


def _cash_for_limit(
    excess: Floats, budget: float, growth: Floats, criteria: Criteria
) -> tuple[float, float, float]:
    """Return the same for the cash that brings a mean shortfall down to its budget."""
    from scipy.optimize import brentq

    beyond, lacks = overshoot(excess) * (criteria.risk is not None), excess / growth

    def over(cash: float) -> float:
        return criteria.shortfall(excess - cash * growth, beyond).upper - budget

    # With the least of these every path is short by the budget, and with the most none is short.
    low, extra = ((excess - 2 * budget) / growth).min(), ((excess + beyond) / growth).max()
    if over(low) > 0 > over(extra):
        extra = brentq(over, low, extra, xtol=1e-12 * (extra - low))
    _, stderr, share = criteria.shortfall(excess - extra * growth, beyond)
    return extra, (stderr / share if share else beyond) / growth.mean(), lacks.std()


def _search(
    trader: Trader,
    sample: PathSample,
    criteria: Criteria,
    outcome: Outcome,
    scale: float,
    *,
    measured: bool,
) -> LeastCapital:
    """Find where the worst of the criteria begins to pass, by secant steps.

    The standard error rests on the scale, so the search goes on until that has been measured.
    """
    # The most that failed, the least that passed, and by how much that one passed.
    low, high, margin = -math.inf, math.inf, math.inf
    finest, anchor = 1e-3 * scale, None
    for _ in range(_TRIALS):
        capital, (overs, noises) = outcome.capital, criteria.overs(outcome)
        over, close = float(overs.max()), min(float(noises[overs.argmax()]), _CLOSE)
        if over < 0:
            high, best, margin = capital, outcome, -over
            noise = float(noises[overs + 2 * noises >= over].max())
        else:
            low = capital

        anchor = anchor or (capital, over)
        move = capital - anchor[0]
        expected, seen = abs(move) / scale, (anchor[1] - over) * math.copysign(1, move)
        if move and max(expected, seen) > _SPAN * close:
            scale = abs(move) / max(seen, expected / _GROWTH)
            anchor, measured = (capital, over), True
        if measured and (margin < close or high - low < max(close * scale, finest)):
            return LeastCapital(best, scale * noise, scale)

        past = close / 2 if measured else math.copysign((_SPAN + 1) * close, over)
        capital += scale * (over + past)
        if (width := high - low) < math.inf:  # Each trial then cuts off a tenth or more.
            capital = min(max(capital, low + width / 10), high - width / 10)
        outcome = trader.trade(sample, capital)
    raise InputError(
        f"No least capital was found for this rule: it {'meets' if over < 0 else 'misses'} the "
        f"{'constraints' if criteria.limits else 'probabilities'} even with {capital:.4g}. The "
        "search needs success to rise with capital. Does the rule's risk grow with the size of its "
        "wealth? If so, cap its holdings."
    )
