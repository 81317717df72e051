"""The method for any book that is traded at dates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.estimation import Answer, Run
from mqh_opt.methods.base import Method, needs_trading
from mqh_opt.methods.decision_rule.drift import with_bets
from mqh_opt.problems import AnyProblem, Problem, is_traded
from mqh_opt.problems.problem import position_limits
from mqh_opt.problems.trading import chance
from mqh_opt.support import checks
from mqh_opt.trading import Now, OutOfSampleTest
from mqh_solvers import InputError, runner

MAX_UNITS = 1024


@dataclass(frozen=True)
class DecisionRule(Method):
    """Holdings from fixed features of the path and from the gains so far, for trading at dates.

    It solves any `Problem` with ``trading=``: several assets, path payoffs, instruments and further
    models. The result's ``price`` is a capital at which the strategy passed a test on ``samples``
    fresh paths. A better strategy may need less, so there is no ``dual_value``. A strategy that
    saves capital by betting on the drift comes with an `AccuracyWarning`.

    Args:
        features: ``features(now)`` returns further inputs, a row for each path. ``now`` is as in
            `capital`, but without ``wealth``, ``gains`` and ``held``. The time, the prices, the
            market's state, and the payoff's amount and slopes on a path that stands still are
            inputs anyway.
        units: The number of random features. By default up to 96, or fewer with few paths.
        feedback: Whether the holdings may react to the gains so far, if there are paths enough to
            fit that. It saves capital, but makes any tail heavier that no constraint limits.
        confidence: With which the test shows that every probability and constraint is met.
    """

    features: Callable[[Now], ArrayLike] | None = None
    _: KW_ONLY
    units: int | None = None
    feedback: bool = True
    confidence: float = 0.99

    _takes_constraints = True

    def __post_init__(self) -> None:
        if not (self.features is None or callable(self.features)):
            raise TypeError(f"features must be a function features(now), not {self.features!r}.")
        if not isinstance(self.feedback, bool):
            raise TypeError(f"feedback must be True or False, not {self.feedback!r}.")
        checks.fields(self, confidence=chance)
        if self.units is not None:
            checks.fields(self, units=checks.count)
        if self.units and self.units > MAX_UNITS:
            raise InputError(f"units must be at most {MAX_UNITS:,}, not {self.units:,}.")

    def _refusal(self, problem: AnyProblem) -> str | None:
        if not is_traded(problem):
            return needs_trading(self.name)
        if not np.isfinite(position_limits(problem)).all():
            return (
                "DecisionRule needs finite position limits, or a bet on the drift may cost minus "
                "infinity. Give them as in Trading(dates, limits=(-2, 2))."
            )
        return None

    def _solve(self, problem: AnyProblem, run: Run) -> Answer:
        from mqh_opt.methods.decision_rule.fitting import fitted

        test = OutOfSampleTest(cast(Problem, problem), run, self.confidence)
        with runner.one_blas_thread():
            answer = test.of_fitted(
                fitted(test, self.features, self.units, self.feedback, run.seed)
            )
        details = {**answer.details, "dual value is": "unknown, so another strategy may need less"}
        return replace(with_bets(test, answer).unbounded(), details=details)
