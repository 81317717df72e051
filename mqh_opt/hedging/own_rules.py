"""The capital that anybody's trading rule needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mqh_opt.estimation import Answer
from mqh_opt.hedging.base import Hedge, trader_of
from mqh_opt.methods import Method, Result, Run, solved
from mqh_opt.problems import AnyProblem, Problem, is_traded, market_of
from mqh_opt.problems.problem import instruments_of, position_limits
from mqh_opt.problems.trading import chance, quotes_of
from mqh_opt.support import checks
from mqh_opt.trading import Now, OutOfSampleTest, Trader
from mqh_opt.trading.accounts import Rule
from mqh_opt.trading.paths import check_same_assets, given_state
from mqh_solvers import Floats, InputError

# A holding may pass a limit by this share of the limits' size, as single precision does.
_ROUNDING = 1e-4


def capital(
    problem: Problem,
    rule: Hedge | Callable[[Now], ArrayLike],
    *,
    samples: int | None = None,
    seed: int | Generator | None = None,
    confidence: float = 0.99,
    prices: ArrayLike | None = None,
    variance: ArrayLike | None = None,
    state: Mapping[str, ArrayLike] | None = None,
    positions: ArrayLike | None = None,
) -> Result:
    """Return the least capital with which a trading rule is shown to meet all that is asked.

    That is every probability and constraint, under every market of ``also_under`` too. To backtest
    the rule, pass the result to `hedge`.

    Args:
        problem: A `Problem` with ``trading=``, in any linear market and with any payoffs.
        rule: What `hedge` returns, or a function ``rule(now)`` that returns the shares to hold
            next. ``now`` has ``time``, and for a batch of paths ``spot``, ``wealth``, ``gains``,
            ``held``, ``prices`` (the paths so far, at ``times``), ``state`` and ``variance``. The
            function is called on this thread. It sees each batch date by date, and starts again at
            time 0 for the next batch or capital.
        samples: The number of paths to simulate.
        seed: The same seed gives the same paths. ``None`` draws one, which the result records.
        confidence: With which that must be shown.
        prices: Your own paths instead, a row each, with a column for today, for each later
            trading or fixing date, and for the maturity. Several assets take a last axis.
            With a `CVaR`, every eighth path fixes its threshold and is left out of the test.
        variance: The variance along those paths, if the rule reads it.
        state: Any other state variables along them, by name.
        positions: How much of each of the problem's instruments is held beside the rule. By
            default none, or those of a `Strategy`.

    >>> import mqh_opt as mqh
    >>> market = mqh.BlackScholes(spot=100, drift=0.1, volatility=0.2)
    >>> forward = mqh.Problem(market, [lambda s: s - 90], [0.9], trading=mqh.Trading(4, cost=0.01))
    >>> round(capital(forward, lambda now: 1, samples=1000, seed=0).price, 6)
    11.0
    """
    if not isinstance(problem, AnyProblem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}.")
    if not (isinstance(rule, Hedge) or callable(rule)):
        raise TypeError(f"rule must be what hedge returns, or a function rule(now), not {rule!r}.")
    if prices is None and (known := given_state(variance, state)):
        raise InputError(f"{min(known)} goes with supplied prices. Give prices too.")
    if prices is not None and (samples, seed) != (None, None):
        raise InputError("The prices are supplied, so samples and seed do not apply.")
    if prices is not None and problem.also_under:
        raise InputError(
            "capital cannot honour also_under= on supplied prices, which come from one model. "
            "Leave one of them out."
        )
    method = GivenRule(rule, chance(confidence, "confidence"), prices, variance, positions, state)
    return solved(problem, method, Run.checked(seed, samples))


@dataclass(frozen=True, eq=False)
class GivenRule(Method):
    """The test of one rule: see `capital`."""

    rule: Hedge | Callable[[Now], ArrayLike]
    confidence: float
    prices: ArrayLike | None = field(repr=False)
    variance: ArrayLike | None = field(repr=False)
    positions: ArrayLike | None = None
    state: Mapping[str, ArrayLike] | None = field(default=None, repr=False)

    _takes_constraints = True

    @property
    def name(self) -> str:
        """The label in tables."""
        return "the given rule"

    def _refusal(self, problem: AnyProblem) -> str | None:
        if is_traded(problem):
            return None
        return "capital needs a Problem that says how it is traded, with trading=Trading(dates)."

    def _solve(self, problem: AnyProblem, run: Run) -> Answer:
        assert isinstance(problem, Problem)
        test = OutOfSampleTest(
            problem, run, self.confidence, self.prices, given_state(self.variance, self.state)
        )
        if isinstance(self.rule, Hedge):
            check_same_assets(problem.market, market_of(self.rule.problem))
            if self.rule.problem.maturity != problem.maturity:
                raise InputError(
                    f"The hedge is for the maturity {self.rule.problem.maturity:g}, and the "
                    f"problem has {problem.maturity:g}."
                )
            trader, start = trader_of(self.rule, test.trading.cost), self.rule.cost
        else:
            trader, start = Trader(cast(Rule, self.rule), test.trading.cost), None
        checked = _Checked(trader.rule, position_limits(problem))
        trader = trader.holding(self._positions(problem, trader), test.trading)
        return test.of_given(trader._replace(rule=checked), start)

    def _positions(self, problem: Problem, trader: Trader) -> Floats:
        assert problem.trading is not None
        quotes = quotes_of(problem.trading)
        if self.positions is not None:
            held = checks.floats(self.positions, "positions").ravel()
        elif not trader.positions:
            held = np.zeros(len(quotes.asks))
        elif isinstance(self.rule, Hedge) and instruments_of(self.rule.problem) == instruments_of(
            problem
        ):
            held = np.array(trader.positions)
        else:
            raise InputError(
                "The strategy holds other instruments than this problem offers. Give positions."
            )
        if held.shape != quotes.asks.shape:
            raise InputError(
                f"Expected {len(quotes.asks)} positions, one per instrument, but found {len(held)}."
            )
        for n in np.flatnonzero(held != quotes.within(held)).tolist():
            raise InputError(
                f"The position {held[n]:g} in {problem.trading.instruments[n].payoff!r} is outside "
                f"its limits of {quotes.least[n]:g} to {quotes.most[n]:g}."
            )
        return held


@dataclass(frozen=True)
class _Checked:
    """A rule whose holdings are refused unless they are finite, in shape and within the limits."""

    rule: Callable[[Now], ArrayLike]
    limits: Floats

    def __call__(self, now: Now) -> Floats:
        given, shape = checks.floats(self.rule(now), "The rule's result"), now.spot.shape
        if given.shape not in (shape, shape[1:], ()) and (*given.shape, 1) != shape:
            raise InputError(
                f"The rule must return one holding for each price in now.spot, of shape {shape}, "
                f"but at time {now.time:g} it returned shape {given.shape}."
            )
        whole = given.size == now.spot.size
        shares = given.reshape(shape) if whole else np.broadcast_to(given, shape)
        low, high = self.limits
        slack = _ROUNDING * np.abs(self.limits[np.isfinite(self.limits)]).max(initial=0.0)
        # Reinvested dividends can carry a holding past a limit. It is then sold down, not refused.
        within = (shares >= low - slack) & (shares <= high + slack) & np.isfinite(shares)
        good = within | (shares == now.held)
        if not good.all():
            row = int(np.argwhere(~good)[0, 0])
            span = f"{low.squeeze()} to {high.squeeze()} shares, unless Trading has wider limits"
            need = span if np.isfinite(shares[row]).all() else "finite holdings"
            raise InputError(
                f"The rule must return {need}, but returned {shares[row]} at time {now.time:g} "
                f"and price {now.spot[row]}."
            )
        return np.clip(shares, low, high)
