"""What a method hands back. `solve` makes a `Result` of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mqh_opt.simulation import Sampler
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError, Solution, Source, read_only
from mqh_solvers.constrained import Multipliers, Payouts
from mqh_solvers.duality import Plan
from mqh_solvers.duality.risk import Risk
from mqh_solvers.duality.tails import Spread

# Finds potentials for some of a result's scenarios, given the probabilities.
Refit: TypeAlias = Callable[[Source, Floats], Floats]


class Bounds(NamedTuple):
    """Estimates of a lower and an upper bound on the price, each with its standard error."""

    lower: float
    upper: float
    lower_stderr: float = 0.0
    upper_stderr: float = 0.0
    # Of Student's t: one less than the number of independent replicates.
    freedom: float = np.inf
    # The most by which the time steps are thought to move the price, either way.
    step_error: float = 0.0
    # A further lower bound, which has no error.
    floor: float = -np.inf

    def interval(self, confidence: float) -> tuple[float, float]:
        """Return the bounds, each moved outwards by its sampling error and the step error."""
        if not 0 < checks.number(confidence, "confidence") < 1:
            raise InputError(f"confidence must lie strictly between 0 and 1, not {confidence}.")
        reach = 0.0
        if self.lower_stderr or self.upper_stderr:
            from scipy.special import stdtrit

            reach = float(stdtrit(min(self.freedom, 1e9), (1 + confidence) / 2))
        return (
            max(self.lower - reach * self.lower_stderr - self.step_error, self.floor),
            self.upper + reach * self.upper_stderr + self.step_error,
        )


class Measures(NamedTuple):
    """A row for each model, with a column for each probability and then for each constraint."""

    achieved: Floats
    marginal_prices: Floats | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Figures:
    """What a method reports to users. `Result` describes each figure."""

    price: float
    stderr: float | None = None
    potentials: Floats | None = None
    primal_value: float | None = None
    dual_value: float | None = None
    achieved: Floats | None = None
    unrepaired: Floats | None = None
    seed: int | None = None
    samples: int | None = None
    sampling: str | None = None
    history: Mapping[str, Floats] | None = None
    details: Mapping[str, float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        arrays = {k: each for k, each in vars(self).items() if isinstance(each, np.ndarray)}
        vars(self).update({name: read_only(array) for name, array in arrays.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer(Figures):
    """The figures, and the evidence that only the library reads."""

    bounds: Bounds
    # These two are as in `Solution`.
    violation: float | None = None
    plan: Plan | None = None
    # Computes `Result.shortfall`.
    shortfall: Callable[[], Floats | None] | None = None
    # Computes `Result.constraints`, unless the figures above have it all.
    measures: Callable[[], Measures] | None = None
    # Computes `Result.risk`, unless the plan is one of the levels and has it all.
    risk: Callable[[float], Risk] | None = None
    # The amounts paid, if some may be no levels.
    payouts: Payouts | None = None
    # What the constraints and probabilities add to the cost of the sure levels, given payouts.
    above_floor: float = 0.0
    # The point of the dual, if the potentials are not all of it.
    multipliers: Multipliers | None = None
    # What drew the scenarios, and their chunks, which can be drawn again.
    sampler: Sampler | None = None
    source: Source | None = None
    # For sampling errors, if the method is not to rely on `NetworkFlow` even there.
    refit: Refit | None = None
    # Whether a user's own answer is too far from the optimum, which `compare` does not pass.
    unproved: bool = False
    # The most by which fitting a sample may have raised the price, if that was measured.
    overfit: float = np.inf
    # That of the dual's terms at a pilot's point, if that is near and was measured.
    spread: Spread | None = None
    # Why the error bar cannot be trusted, if it cannot.
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, solution: Solution, price: float, bounds: Bounds, **others: Any) -> Answer:
        """Return the answer for a solved set of scenarios."""
        proof = {k: getattr(solution, k) for k in ("potentials", "achieved", "violation", "plan")}
        proof |= {"primal_value": solution.primal, "dual_value": solution.dual}
        proof |= {"shortfall": solution.plan.shortfall}
        return cls(price=price, bounds=bounds, **proof | others)
