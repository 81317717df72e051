"""Limits on the size of the loss, which is an amount due less the final wealth."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np

from mqh_opt.support import checks
from mqh_solvers import Floats, InputError
from mqh_solvers.constrained import Limit, Program

# Some authors give CVaR the share of its tail, such as 0.05, in place of the confidence.
_LIKE_A_TAIL = 0.1


class Constraint(ABC):
    """A limit on the loss. A kind of limit tells the solvers what it is in `_limit` alone."""

    at_most: float
    of: Any

    @abstractmethod
    def _limit(self) -> Limit:
        """Return the limit as the solvers know it."""

    def __repr__(self) -> str:
        return label_of(self, f"{self.at_most:.12g}")


@dataclass(frozen=True, eq=False, repr=False)
class CVaR(Constraint):
    """The mean of the worst ``1 - confidence`` of losses is at most so much.

    Banks call that mean the expected shortfall, and actuaries the CTE. A gain is a negative loss.

    Args:
        confidence: Such as 0.975 for a bank's expected shortfall, or 0.7 for CTE 70.
        at_most: In money at maturity.
        of: The amount due. By default the payoff of `Problem.pnl`, and otherwise the highest
            level. It may be a payoff, a number or a level's name; on given scenarios an array, or
            a column of their file; and with a sampler a function of the levels.

    >>> CVaR(0.98, at_most=20)
    CVaR(0.98, 20)
    """

    confidence: float
    at_most: float
    _: KW_ONLY
    of: Any = None

    def __post_init__(self) -> None:
        checks.fields(self, confidence=checked_confidence, at_most=checks.number)
        if (share := self.confidence) <= _LIKE_A_TAIL:
            message = f"{self!r} limits the mean of the worst {1 - share:.10g} of all losses."
            warnings.warn(f"{message} For the worst {share:g}, pass {1 - share:g}.", stacklevel=3)

    def _limit(self) -> Limit:
        return Limit(self.at_most, 1 - self.confidence)


@dataclass(frozen=True, eq=False, repr=False)
class MeanShortfall(Constraint):
    """``E[max(loss, 0)]`` is at most so much: Föllmer and Leukert's efficient hedging.

    The mean is over all outcomes, those without a loss too. The arguments are as in `CVaR`.
    """

    at_most: float
    _: KW_ONLY
    of: Any = None

    def __post_init__(self) -> None:
        checks.fields(self, at_most=checks.number)
        if self.at_most < 0:
            raise InputError(
                f"No wealth has a mean shortfall of {self.at_most:g}, since a shortfall is never "
                "negative. Give the limit as a positive amount. To ask for a gain, raise of=."
            )

    def _limit(self) -> Limit:
        return Limit(self.at_most)


class Constrained(Protocol):
    """What every kind of problem asks."""

    @property
    def names(self) -> tuple[str, ...]:
        """A label for each level."""

    @property
    def probabilities(self) -> Floats:
        """One for each level."""

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The limits on the loss."""

    @property
    def also_under(self) -> tuple[Any, ...]:
        """The real-world models besides its own."""


def limit_of(constraint: Constraint) -> Limit:
    """Return the limit as the solvers know it."""
    return constraint._limit()  # noqa: SLF001 - the only caller of this private hook


def label_of(constraint: Constraint, limit: str) -> str:
    """Return the constraint as it is typed, with some text for its limit."""
    terms = [f"{x:.12g}" for name, x in vars(constraint).items() if name not in ("at_most", "of")]
    terms.append(limit)
    if (of := constraint.of) is not None:
        shown = f"array of {len(of):,}" if np.ndim(of) else repr(of)
        terms.append(f"of={getattr(of, '__name__', shown)}")
    return f"{type(constraint).__name__}({', '.join(terms)})"


def is_same(one: Any, other: Any) -> bool:
    """Whether two values of ``of=`` are the same name, payoff or amounts."""
    return one is other or (type(one) is type(other) and np.array_equal(one, other))


def is_alike(one: Constraint, other: Constraint) -> bool:
    """Whether two constraints differ in their limits at most."""
    return limit_of(one).tail == limit_of(other).tail and is_same(one.of, other.of)


def program_of(problem: Constrained) -> Program:
    """Return what the problem asks, as the solvers know it."""
    limits = tuple(map(limit_of, problem.constraints))
    return Program(problem.probabilities, limits, 1 + len(problem.also_under))


def is_constrained(problem: Constrained) -> bool:
    """Whether the problem asks for more than its probabilities under its own model."""
    return bool(problem.constraints or problem.also_under)


def unhonoured(problem: Constrained, who: str, cure: str) -> str | None:
    """Return the refusal of something that knows only probabilities, if the problem has more."""
    named = [*map(repr, problem.constraints), *["also_under="] * bool(problem.also_under)]
    return f"{who} cannot honour {' or '.join(named)}. {cure}" if named else None


def refuse_constraints(problem: Constrained, who: str, cure: str) -> None:
    """Raise that refusal."""
    if refusal := unhonoured(problem, who, cure):
        raise InputError(refusal)


def checked_confidence(value: object, name: str = "confidence") -> float:
    """Return the confidence of a tail's measure."""
    confidence = checks.number(value, name)
    if not 0 < confidence < 1:
        cure = f"For a percentage, pass {confidence / 100:g}." if 1 < confidence < 100 else ""
        cure = "To bound the worst loss, add a sure level." if confidence in (1, 100) else cure
        raise InputError(
            f"{name} must lie strictly between 0 and 1, not {confidence:g}. {cure}".strip()
        )
    return confidence


def checked_constraints(
    given: Iterable[Constraint] | None, traded: bool = False
) -> tuple[Constraint, ...]:
    """Return the constraints of a problem."""
    constraints = as_tuple(given, "constraints", "[CVaR(0.99, 5)]")
    for each in constraints:
        if not isinstance(each, Constraint):
            raise TypeError(f"A constraint must be a CVaR or a MeanShortfall, not {each!r}.")
    tails = [each for each in constraints if limit_of(each).tail is not None]
    if len(tails) > 1 and not traded:
        raise InputError(
            f"A problem takes one CVaR, so {tails[1]!r} is refused beside {tails[0]!r}. Price them "
            "one at a time and check the other with result.risk(), or make one a MeanShortfall."
        )
    return constraints


def as_tuple(given: Iterable[Any] | None, name: str, example: str) -> tuple[Any, ...]:
    """Return the entries of an argument that must be a list."""
    if given is not None and (isinstance(given, str | Mapping) or not isinstance(given, Iterable)):
        raise TypeError(f"{name} must be a list, as in {name}={example}, not {given!r}.")
    return () if given is None else tuple(given)


def due(of: Any, names: Sequence[str], level: Callable[[int], Any], default: Any = None) -> Any:
    """Return a constraint's amount due: as given, the ``default``, or a level by its position."""
    if isinstance(of, str):
        if names.count(of) != 1:
            raise InputError(
                f"of={of!r} must be the name of exactly one of the levels {list(names)}."
            )
        return level(names.index(of))
    return of if of is not None else level(len(names) - 1) if default is None else default


def shown(problem: Constrained) -> str:
    """Return the end of a problem's ``repr``."""
    limits = f", constraints={list(problem.constraints)}" * bool(problem.constraints)
    return limits + f", under {1 + len(problem.also_under)} models" * bool(problem.also_under)
