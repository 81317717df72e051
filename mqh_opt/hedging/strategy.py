"""The hedge of a problem that is traded at dates."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.hedging.base import Hedge, by_time, trader_of
from mqh_opt.markets import opening_prices, opening_state
from mqh_opt.methods import Result, answer_of
from mqh_opt.methods.result import provenance
from mqh_opt.payoffs import Paths
from mqh_opt.payoffs.base import dates_of
from mqh_opt.payoffs.price_paths import union
from mqh_opt.problems import Problem, market_of, trading_times
from mqh_opt.problems.problem import instruments_of, payoff_owed, position_limits
from mqh_opt.problems.trading import Cost, date_at
from mqh_opt.support import Table, checks
from mqh_opt.support.tables import listed
from mqh_opt.trading import Now, Outcome, Trader
from mqh_opt.trading.out_of_sample import TradedAnswer, positions_of
from mqh_opt.trading.paths import (
    PathGenerator,
    Purpose,
    check_rising,
    checked_state,
    given_state,
    is_one_path,
)
from mqh_solvers import Floats, InputError, read_only


class Strategy(Hedge):
    """The shares to hold on each trading date, and the instruments to hold throughout.

    `hedge` makes it from the result of `DynamicProgram`, `DecisionRule` or `capital`. Its `cost` is
    that result's price. It aims at no fixed payoff, so it has no `payoff`, `value` or `delta`.

    Attributes:
        positions: How much of each instrument to buy today. A negative position is sold.
    """

    def __init__(self, result: Result) -> None:
        answer, problem = answer_of(result), result.problem
        assert isinstance(answer, TradedAnswer)
        assert isinstance(problem, Problem)
        assert problem.trading is not None
        assert result.achieved is not None
        self._trading, self._origin = problem.trading, provenance(result)
        self.problem, self._own, self.achieved = problem, answer.trader, result.achieved
        self.cost, self.cost_stderr, self.seed = result.price, result.stderr, result.seed
        self.positions = read_only(np.array(answer.trader.positions, np.float64))
        self._evidence = [f"The capital is {result.details['price is']}."]
        self._evidence += [f"Warning: {message}" for message in result.warnings]
        market = market_of(problem)
        self._state, spot = opening_state(market), opening_prices(market)
        self._generator = PathGenerator(problem, market, self._dates())
        self.initial_delta = self.along(spot[None], state=self._state)[0]

    @property
    def times(self) -> Floats:
        """The trading dates, any dates of fixings and of instruments, and then the maturity."""
        return read_only(self._generator.seen)

    def along(
        self,
        prices: ArrayLike,
        variance: ArrayLike | None = None,
        *,
        state: Mapping[str, ArrayLike] | None = None,
        capital: float | None = None,
    ) -> Floats:
        """Return the shares held after each trading date that the prices reach.

        Args:
            prices: A path from today, or one per row, with a column for each of the first `times`.
                Several assets take a last axis. The result has the same axes.
            variance: The variance at those times, if the strategy reads it.
            state: Any other state variables at those times, by name.
            capital: What to start with, in place of the strategy's own `cost`.
        """
        generator, known = self._generator, {"prices": prices, **given_state(variance, state)}
        tables = {name: checks.floats(each, name) for name, each in known.items()}
        single = is_one_path(tables["prices"], generator.spot)
        tables = {name: each[None] if single else each for name, each in tables.items()}
        count = (
            tables["prices"].shape[1]
            if tables["prices"].ndim > 1 + (generator.spot.size > 1)
            else 0
        )
        if not 0 < count <= len(self.times) or any(
            t.shape[1:2] != (count,) for t in tables.values()
        ):
            raise InputError(
                f"{' and '.join(known)} must have a column for each of the first few of the times "
                f"{np.array2string(self.times, threshold=12)}, and several assets on a last axis, "
                f"but found shape {np.shape(prices)}."
            )
        check_rising(known)
        # The paths stand still after their last column. No earlier holding can depend on that.
        columns = np.arange(len(self.times)).clip(max=count - 1)
        whole = {name: each[:, columns] for name, each in tables.items()}
        held: list[Floats] = []

        def recorded(now: Now) -> Floats:
            if len(now.times) > count:
                return now.held
            held.append(np.array(self._own.rule(now)))
            return held[-1]

        start = self._start(capital)
        self._own._replace(rule=recorded).trade(
            generator.supplied(whole.pop("prices"), whole), start
        )
        shares = np.stack(held, axis=1)
        return shares[0] if single else shares

    def holding(
        self,
        time: ArrayLike,
        spot: ArrayLike,
        wealth: ArrayLike,
        held: ArrayLike,
        variance: ArrayLike | None = None,
        *,
        state: Mapping[str, ArrayLike] | None = None,
        capital: float | None = None,
    ) -> Floats:
        """Return the shares to hold next. The arguments broadcast.

        Args:
            time: In years from today. Between trading dates, the earlier date's choice is given.
                A time just short of a date, as by another day count, counts as that date.
            spot: The price.
            wealth: Cash plus shares at that price, before the trade.
            held: The shares held before the trade.
            variance: The current variance, which only a strategy for `Heston` reads.
            state: The state variables of a market of your own, by name.
            capital: What you started with, if not `cost`. `DecisionRule` counts its gains from it.
        """
        check_reads_one_price(self)
        start = self._start(capital)
        given = {"wealth": wealth, "held": held, **given_state(variance, state)}
        known = {"spot": checks.prices(spot, "spot"), **checked_state(given)}
        for name in self._state.keys() - known:
            market = type(self.problem.market).__name__
            raise InputError(f"This strategy is for a {market} market. Give it the {name} too.")

        def at(time: float, spot: Floats, wealth: Floats, held: Floats, *others: Floats) -> Floats:
            state = dict(zip(list(known)[3:], others, strict=True))

            def gains() -> Floats:
                growth = self._growth.item(date_at(self._dates(), time))
                return wealth / growth - (start - self._own.premium)

            paths = Paths.ending_at(spot, time)
            return self._own.rule(Now(paths, state, held, lambda: wealth, gains))

        return by_time(at, time, self.problem.maturity, **known)

    def _start(self, capital: float | None) -> float:
        return self.cost if capital is None else checks.number(capital, "capital")

    @cached_property
    def _growth(self) -> Floats:
        """What 1 in cash has become by each trading date, if the path has no say in that."""
        earned = self._generator.simulated(2, 0, Purpose.BACKTEST).batches[0]().earned
        if any(np.size(growth) > 1 for growth, _ in earned):
            raise InputError(
                "This strategy reacts to its gains, which the wealth does not tell if the interest "
                "rate can depend on the path. Use along(prices), or DecisionRule(feedback=False)."
            )
        return np.cumprod(np.hstack([1.0, *(growth for growth, _ in earned)]))

    def payoff(self, prices: ArrayLike, deflator: ArrayLike | None = None) -> Floats:
        """Refuse: the final wealth depends on the whole path."""
        raise self._lacks("payoff")

    def _lacks(self, name: str) -> InputError:
        return InputError(
            f"A Strategy has no {name}: what it holds depends on its wealth, and it aims at no "
            "fixed payoff. Use holding(time, spot, wealth, held), along(prices) or backtest()."
        )

    def _trader(self, cost: Cost) -> Trader:
        return self._own._replace(cost=cost)

    def _dates(self) -> Floats:
        return trading_times(self._trading, self.problem.maturity)

    def _aim(self, outcome: Outcome) -> Floats:
        return outcome.levels[:, -1]

    def _true_pnl(self, outcome: Outcome) -> Floats | None:
        return None if payoff_owed(self.problem) is None else -outcome.loss(-1)

    def _record(self) -> dict[str, Any]:
        return {**super()._record(), "positions": self.positions}

    def _table(self) -> Table:
        title, header, rows, _ = super()._table()
        low, high = map(listed, position_limits(self.problem))
        note = (
            f"It trades on {len(self._dates()) - 1:,} date(s), pays {listed(self._trading.cost)} "
            f"of the value traded, and holds from {low} to {high} shares."
        )
        if len(self.positions):
            note += f" It holds {positions_of(self._own, self._trading)}."
        if constraints := self.problem.constraints:
            note += f" Its constraints are {' and '.join(map(repr, constraints))}."
        first = title[0].replace("Hedge of cost", "Strategy with capital")
        return Table([first, *title[1:]], header, rows, [note, *self._evidence])

    def __repr__(self) -> str:
        return f"Strategy(cost={self.cost:.10g}, dates={len(self._dates()) - 1})"


def check_reads_one_price(strategy: Strategy) -> None:
    """Refuse a strategy whose holding the present price and state do not settle."""
    problem, trader = strategy.problem, trader_of(strategy, 0.0)
    dates = [
        problem.dates,
        *(dates_of([payoff], until) for payoff, until in instruments_of(problem)),
    ]
    on_path = len(union(dates, problem.maturity)) > 1
    # A user's own rule or features, which alone are not called on threads, may read any price.
    if on_path or not trader.threaded or opening_prices(market_of(problem)).size > 1:
        raise InputError("This strategy may read more than the present price. Use along(prices).")
