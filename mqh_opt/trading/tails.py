"""The tail of a rule's loss, and that of a delta hedge with the same capital on the same paths."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mqh_opt.problems import Problem
from mqh_opt.problems.constraints import program_of
from mqh_opt.trading.accounts import Outcome
from mqh_solvers import Floats
from mqh_solvers.duality.risk import Risk, tail_risk

_CONFIDENCE = 0.99
# A CVaR is much worse than the delta hedge's if it is this many times as far above its mean loss.
_MUCH = 1.5


class Tail(NamedTuple):
    """A loss's value at risk and conditional value at risk at a confidence, and its largest."""

    confidence: float
    var: float
    cvar: float
    worst: float

    def __str__(self) -> str:
        return (
            f"VaR {self.var:.4g} and CVaR {self.cvar:.4g} at {100 * self.confidence:.10g}%, "
            f"and {self.worst:.4g} at worst"
        )


class Tails(NamedTuple):
    """The tail of a rule, that of the plain delta hedge if there is one, and how they compare."""

    own: Tail
    delta: Tail | None
    much_worse: bool

    @classmethod
    def of(cls, problem: Problem, outcome: Outcome, delta: Outcome | None) -> "Tails":
        """Measure both at the confidence of the problem's first `CVaR`, or else at 99%."""
        tail = next((each.tail for each in program_of(problem).limits if each.tail), None)
        confidence = round(1 - tail, 15) if tail else _CONFIDENCE

        def measured(loss: Floats) -> Tail:
            return Tail(confidence, *risk_of(loss, confidence), float(loss.max()))

        own = measured(loss_of(problem, outcome))
        if delta is None:
            return cls(own, None, much_worse=False)
        theirs, mean = measured(loss := loss_of(problem, delta)), float(loss.mean())
        worse = own.cvar - mean > _MUCH * (theirs.cvar - mean) + 1e3 * outcome.rounding
        return cls(own, theirs, worse and len(loss) * (1 - confidence) >= 1)

    def notes(self) -> dict[str, str]:
        """Return what a printout says, by heading."""
        delta = f"{self.delta}, with the same capital on the same paths"
        lacking = "unknown, since that needs a terminal payoff on one asset of known volatility"
        notes = {"loss": str(self.own), "a delta hedge's": delta if self.delta else lacking}
        if self.delta and self.much_worse:
            limit = f"CVaR({self.own.confidence:.10g}, at_most={self.delta.cvar:.3g})"
            notes["tail"] = (
                f"much worse than the delta hedge's. To limit it, give constraints=[{limit}]"
            )
        return notes


def watched(problem: Problem) -> int:
    """Return the number of the constraint whose loss is shown: the first `CVaR`, or the first."""
    return next((k for k, each in enumerate(program_of(problem).limits) if each.tail), 0)


def loss_of(problem: Problem, outcome: Outcome) -> Floats:
    """Return the loss on each path that `Result.risk` describes."""
    return outcome.loss(watched(problem))


def achieved(problem: Problem, outcome: Outcome) -> Floats:
    """Return how often each level was met, and then each constraint's CVaR or mean shortfall."""
    limits = [
        risk_of(outcome.loss(k), 1 - limit.tail).cvar
        if limit.tail
        else outcome.loss(k).clip(min=0).mean()
        for k, limit in enumerate(program_of(problem).limits)
    ]
    return np.append(1 - outcome.missed().mean(axis=0), limits)


def risk_of(loss: Floats, confidence: float) -> Risk:
    """Return the risk of equally likely losses."""
    # Those that are surely under the value at risk count as one.
    under = max(int(confidence * len(loss)) - 2, 0)
    worst, weights = np.partition(loss, under)[under:], np.ones(len(loss) - under)
    weights[0] += under
    return tail_risk([partial(np.array, [worst, weights])], confidence)
