"""Payoffs of the terminal price, and the arithmetic that all payoffs share."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import checks
from mqh_opt.paths import Paths, union
from mqh_solvers.arrays import Floats
from mqh_solvers.errors import InputError

Level: TypeAlias = "Payoff | float | Callable[[Floats], ArrayLike]"


class Payoff(ABC):
    """An amount due at maturity. Payoffs add, subtract and scale.

    A payoff of the terminal price alone can be called on prices.

    >>> (Call(100) - 2 * Call(110) + 1)([90, 105, 130])
    array([ 1.,  6., -9.])
    """

    # Makes a NumPy scalar on the left defer to the operators below.
    __array_ufunc__ = None

    @abstractmethod
    def _evaluate(self, paths: Paths) -> Floats:
        """Return one amount per path."""

    def _parts(self) -> tuple["Payoff", ...]:
        """Return the payoffs that this one is made of."""
        return ()

    def _kinks(self) -> tuple[float, ...]:
        """Return the terminal prices at which the amount is known not to be smooth."""
        return tuple(kink for part in self._parts() for kink in part._kinks())

    def _dates(self, maturity: float) -> Floats:
        """Return the times whose prices the payoff needs. The last is the maturity."""
        return union([part._dates(maturity) for part in self._parts()], maturity)

    def __call__(self, prices: ArrayLike) -> Floats:
        """Return the amounts due at these terminal prices."""
        if self._needs_path():
            raise InputError(f"{self!r} depends on the path, not on the terminal price alone.")
        terminal = checks.floats(prices, "prices")
        amounts = self._evaluate(Paths.ending_at(np.atleast_1d(terminal), 1.0))
        return amounts if terminal.ndim else amounts[0]

    def _needs_path(self) -> bool:
        return any(part._needs_path() for part in self._parts())

    def __add__(self, other: Level) -> "Payoff":
        return Sum(((1.0, self), (1.0, as_payoff(other))))

    def __radd__(self, other: Level) -> "Payoff":
        return self if isinstance(other, int) and other == 0 else as_payoff(other) + self

    def __sub__(self, other: Level) -> "Payoff":
        return Sum(((1.0, self), (-1.0, as_payoff(other))))

    def __rsub__(self, other: Level) -> "Payoff":
        return as_payoff(other) - self

    def __mul__(self, factor: float) -> "Payoff":
        return Sum(((checks.number(factor, "A payoff's factor"), self),))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Payoff":
        if checks.number(divisor, "A payoff's divisor") == 0:
            raise InputError(f"{self!r} cannot be divided by 0.")
        return self * (1 / float(divisor))

    def __neg__(self) -> "Payoff":
        return self * -1.0


def as_payoff(level: Level) -> Payoff:
    """Return a payoff object for a payoff, a number or a function of the terminal price."""
    if isinstance(level, Payoff):
        return level
    if isinstance(level, numbers.Real) or (isinstance(level, np.ndarray) and level.ndim == 0):
        return Constant(checks.number(level, "A constant level"))
    if isinstance(level, np.vectorize) and level.otypes is None:
        # It would take the type of its first result, and so round all amounts if that is a plain 0.
        return Function(np.vectorize(level.pyfunc, otypes=[float], signature=level.signature))
    if callable(level) and not isinstance(level, type):
        return Function(level)
    raise TypeError(
        f"A level must be a payoff, a number or a function of the terminal price, not {level!r}. "
        "For arrays of scenarios, use ScenarioProblem."
    )


def one_asset(payoff: Payoff, prices: Floats, ndim: int) -> Floats:
    """Return prices with ``ndim`` axes, refusing those of several assets."""
    if prices.ndim == ndim:
        return prices
    if prices.shape[-1] != 1:
        raise InputError(
            f"{payoff!r} is a payoff on one asset, but the prices have shape {prices.shape}, for "
            f"{prices.shape[-1]} assets. Use Basket, PathPayoff or a function of the prices."
        )
    return prices[..., 0]


@dataclass(frozen=True, repr=False)
class _Vanilla(Payoff):
    """A payoff on one asset with a kink or a jump at the strike."""

    strike: float

    def __post_init__(self) -> None:
        for field in fields(self):
            value = checks.number(getattr(self, field.name), field.name)
            object.__setattr__(self, field.name, value)

    @abstractmethod
    def _pays(self, price: Floats) -> Floats: ...

    def _evaluate(self, paths: Paths) -> Floats:
        return self._pays(one_asset(self, paths.terminal, 1))

    def _kinks(self) -> tuple[float, ...]:
        return (self.strike,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{kink:.12g}' for kink in self._kinks())})"


class Call(_Vanilla):
    """Pays ``max(S - strike, 0)``."""

    def _pays(self, price: Floats) -> Floats:
        return np.maximum(price - self.strike, 0.0)


class Put(_Vanilla):
    """Pays ``max(strike - S, 0)``."""

    def _pays(self, price: Floats) -> Floats:
        return np.maximum(self.strike - price, 0.0)


class Digital(_Vanilla):
    """Pays 1 if ``S > strike``."""

    def _pays(self, price: Floats) -> Floats:
        return np.heaviside(price - self.strike, 0.0)  # Unlike a comparison, it keeps a NaN.


@dataclass(frozen=True, repr=False)
class CallSpread(_Vanilla):
    """Pays ``min(max(S - strike, 0), cap - strike)``."""

    cap: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cap < self.strike:
            raise InputError(f"cap must be at least the strike {self.strike}, not {self.cap}.")

    def _pays(self, price: Floats) -> Floats:
        return (price - self.strike).clip(0.0, self.cap - self.strike)

    def _kinks(self) -> tuple[float, ...]:
        return (self.strike, self.cap)


@dataclass(frozen=True)
class Basket(Payoff):
    """Pays ``max(weights @ S - strike, 0)``. ``Basket(0, [1, -1])`` is an exchange option."""

    strike: float
    weights: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "strike", checks.number(self.strike, "strike"))
        object.__setattr__(self, "weights", tuple(checks.vector(self.weights, "weights").tolist()))

    def _evaluate(self, paths: Paths) -> Floats:
        prices = paths.terminal.reshape(len(paths.terminal), -1)
        if prices.shape[1] != len(self.weights):
            raise InputError(
                f"Basket has {len(self.weights)} weights, but the prices are of "
                f"{prices.shape[1]} asset(s)."
            )
        basket: Floats = np.einsum("ma,a->m", prices, self.weights)
        return np.maximum(basket - self.strike, 0.0)


@dataclass(frozen=True, repr=False)
class Constant(Payoff):
    """Pays a fixed amount."""

    amount: float

    def _evaluate(self, paths: Paths) -> Floats:
        return np.full(len(paths.prices), self.amount)

    def __repr__(self) -> str:
        return f"{self.amount:.12g}"


@dataclass(frozen=True, repr=False)
class Function(Payoff):
    """Pays a user's vectorised function of the terminal prices."""

    function: Callable[[Floats], ArrayLike]

    def _evaluate(self, paths: Paths) -> Floats:
        return checks.returned(self.function, paths.terminal)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", "function")


class Sum(Payoff):
    """Pays a linear combination of payoffs, kept flat however it was built."""

    def __init__(self, terms: Sequence[tuple[float, Payoff]]) -> None:
        self.terms: tuple[tuple[float, Payoff], ...] = tuple(
            (factor * inner, part)
            for factor, term in terms
            for inner, part in (term.terms if isinstance(term, Sum) else ((1.0, term),))
        )

    def _parts(self) -> tuple[Payoff, ...]:
        return tuple(part for _, part in self.terms)

    def _evaluate(self, paths: Paths) -> Floats:
        total = np.zeros(len(paths.prices))
        for factor, part in self.terms:
            total += factor * part._evaluate(paths)
        return total

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sum) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(self.terms)

    def __repr__(self) -> str:
        return " + ".join(_term(*term) for term in self.terms).replace("+ -", "- ")


def _term(factor: float, part: Payoff) -> str:
    if isinstance(part, Constant):
        return repr(Constant(factor * part.amount))
    return {1.0: "", -1.0: "-"}.get(factor, f"{factor:.12g} * ") + repr(part)


@dataclass(frozen=True, repr=False)
class Floored(Payoff):
    """Pays another payoff, or the floor if that is more."""

    payoff: Payoff
    floor: float

    def _parts(self) -> tuple[Payoff, ...]:
        return (self.payoff,)

    def _evaluate(self, paths: Paths) -> Floats:
        return np.maximum(self.payoff._evaluate(paths), self.floor)

    def __repr__(self) -> str:
        return f"max({self.payoff!r}, {self.floor:.12g})"
