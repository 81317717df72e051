"""The method for trading at dates."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from mqh_opt.estimation import Answer, Run
from mqh_opt.markets import offered, opening_prices, opening_state
from mqh_opt.markets.capabilities import STATE_LAW
from mqh_opt.methods.base import Method, needs_trading
from mqh_opt.methods.decision_rule.drift import with_bets
from mqh_opt.payoffs.base import needs_path
from mqh_opt.problems import AnyProblem, Problem, is_traded, market_of
from mqh_opt.problems.problem import instruments_of, payoffs_of, position_limits
from mqh_opt.problems.trading import chance
from mqh_opt.support import checks
from mqh_opt.trading import OutOfSampleTest
from mqh_opt.trading.out_of_sample import TradedAnswer
from mqh_solvers import InputError

MAX_LEVELS = 16


@dataclass(frozen=True)
class DynamicProgram(Method):
    """Backward induction on the price, the wealth and the shares held, for trading at dates.

    It solves a `Problem` with ``trading=`` on one asset, in a market that gives the law of a step
    as ours do, with payoffs of the terminal price. The result's ``price`` is a capital at
    which the strategy passed a test on ``samples`` fresh paths. Its ``dual_value`` is a capital
    below which no strategy within the limits can do, with the estimated error of the grid already
    taken off. If the strategy passes with less, it is ``None``, with an `AccuracyWarning`. It
    leaves out any `CVaR`, and so is ``None`` if nothing else is asked.

    Args:
        resolution: Multiplies the density of the grid. Doubling it takes about 20 times as long.
        confidence: With which the test shows that every probability and constraint is met.
    """

    resolution: float = 1.0
    confidence: float = 0.99

    _takes_constraints = True

    def __post_init__(self) -> None:
        checks.fields(self, resolution=checks.positive, confidence=chance)
        if self.resolution < 0.5:
            raise InputError(f"resolution must be at least 0.5, not {self.resolution:g}.")

    def _refusal(self, problem: AnyProblem) -> str | None:
        if not is_traded(problem):
            return needs_trading(self.name)
        if problem.also_under or instruments_of(problem):
            named = "also_under=" if problem.also_under else "instruments="
            return f"DynamicProgram cannot honour {named}. Use DecisionRule."
        market = market_of(problem)
        state = opening_state(market)
        if opening_prices(market).size > 1 or len(state) > 1:
            lacks = "one asset, with at most one state variable"
        elif missing := [
            n for n in ("coefficients", *STATE_LAW * len(state)) if not offered(market, n)
        ]:
            lacks = f"the market's method {missing[0]}, as Heston has it"
        elif any(map(needs_path, payoffs_of(problem))):
            lacks = "payoffs of the terminal price"
        elif len(payoffs_of(problem)) > MAX_LEVELS:
            lacks = f"at most {MAX_LEVELS} levels" + " and constraints" * bool(problem.constraints)
        elif not np.isfinite(position_limits(problem)).all():
            lacks = "finite position limits, or a bet on the drift may cost minus infinity"
        else:
            return None
        return f"DynamicProgram needs {lacks}. Use DecisionRule, or capital() for your own rule."

    def _solve(self, problem: AnyProblem, run: Run) -> Answer:
        from mqh_opt.methods.dynamic.fitting import fitted

        problem = cast(Problem, problem)
        test = OutOfSampleTest(problem, run, self.confidence)
        candidates, grid = fitted(test, self.resolution, run.seed)
        answer = test.of_fitted(candidates)
        cvars = [limit.tail is not None for limit in test.criteria.limits]
        if all(cvars) and not problem.probabilities.any():
            details = {**answer.details, "dual value is": "unknown, since only CVaR is limited"}
            return replace(with_bets(test, answer).unbounded(), details=details)
        if grid is None:
            return _without_bound(answer, "The position limits are too wide for the grid")
        if answer.price < (bound := grid.lower - grid.error):
            why = f"The strategy passed with less than the grid's lower bound of {bound:.6g}"
            return _without_bound(answer, why)
        details = {**answer.details, "grid error": grid.error}
        low, high = position_limits(problem)[:, 0]
        details["dual value is"] = (
            f"a lower bound for strategies that hold {low:g} to {high:g} shares"
            + ", even without the CVaR" * any(cvars)
        )
        details["interval is"] = "from the dual value up to the price and its sampling error"
        bounds = answer.bounds._replace(lower=bound, lower_stderr=0.0)
        return replace(answer, bounds=bounds, dual_value=bound, details=details)


def _without_bound(answer: TradedAnswer, why: str) -> Answer:
    warning = (
        f"{why}, so there is no dual value. The price still holds. For a lower bound, narrow the "
        "limits or raise DynamicProgram's resolution."
    )
    return replace(answer.unbounded(), warnings=(*answer.warnings, warning))
