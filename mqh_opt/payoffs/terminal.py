"""Calls, puts and their relatives, which depend on the terminal price alone."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mqh_opt.payoffs.base import Payoff, one_asset
from mqh_opt.payoffs.price_paths import Paths
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError


@dataclass(frozen=True, repr=False)
class _Vanilla(Payoff):
    """A payoff on one asset with a kink or a jump at the strike."""

    strike: float

    def __post_init__(self) -> None:
        checks.fields(self, **{field.name: checks.number for field in fields(self)})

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
        checks.fields(self, strike=checks.number)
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
