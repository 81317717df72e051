"""What a method hands back. `solve` makes a `Result` of these parts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from mqh_opt.problems import ScenarioProblem
from mqh_opt.problems.drawing import Drawer
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError, Solution, Source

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


class Certificate(NamedTuple):
    """A plan and potentials, with the values that they prove: see `Solution`."""

    potentials: Floats | None = None
    primal: float | None = None
    dual: float | None = None
    achieved: Floats | None = None
    violation: float | None = None
    plan: Callable[[], Floats] | None = None
    shortfall: Callable[[], Floats | None] | None = None

    @classmethod
    def of(cls, solution: Solution) -> "Certificate":
        """Return the certificate of a solved set of scenarios."""
        return cls._make(getattr(solution, name) for name in cls._fields)


class Sample(NamedTuple):
    """The scenarios behind a price, and a way to draw them again."""

    size: int | None = None
    seed: int | None = None
    sampling: str | None = None
    scenarios: Callable[[], ScenarioProblem] | None = None
    drawer: Drawer | None = None
    source: Source | None = None


@dataclass(frozen=True)
class Answer:
    """A price and its evidence. `Result` describes the fields."""

    price: float
    bounds: Bounds
    certificate: Certificate
    sample: Sample = field(default_factory=Sample)
    stderr: float | None = None
    history: Mapping[str, Floats] | None = None
    unrepaired: Floats | None = None
    details: Mapping[str, float | str] = field(default_factory=dict)
    # The optimisation error that `compare` allows the method, as a share of the price.
    agreement: float = 1e-6
    # For sampling errors, if the method is not to rely on `NetworkFlow` even there.
    refit: Refit | None = None
    # Whether the method's own plan leaves a larger gap than that, which `compare` does not pass.
    unproved: bool = False
    # The most by which fitting a sample may have raised the price, if that was measured.
    overfit: float = np.inf
    # For trading at dates: what `hedge` makes a `Strategy` of.
    policy: object = None
    # Why the error bar cannot be trusted, if it cannot.
    warnings: tuple[str, ...] = ()
    # The options that `solve` was given, other than the seed. It fills these in itself.
    options: Mapping[str, object] = field(default_factory=dict)
    # For given scenarios: computes bounds for the model behind them, and its own warnings.
    model: Callable[[], tuple[Bounds, tuple[str, ...]]] | None = None

    def modelled(self) -> tuple[Bounds, tuple[str, ...]]:
        """Return what `model` does, or else the bounds, which then need no such step."""
        return (self.bounds, ()) if self.model is None else self.model()
