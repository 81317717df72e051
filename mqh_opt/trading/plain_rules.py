"""The textbook rules against which our strategy is measured."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from mqh_opt.markets import BlackScholes, offered, opening_prices, opening_state
from mqh_opt.markets.capabilities import asked
from mqh_opt.payoffs import Payoff
from mqh_opt.payoffs.base import needs_path
from mqh_opt.problems import OneFactor, Problem, market_of
from mqh_opt.problems.problem import dues_of, position_limits
from mqh_opt.problems.trading import Cost, quotes_of
from mqh_opt.support.tables import listed
from mqh_opt.trading.accounts import Now, Trader
from mqh_opt.trading.criteria import Criteria
from mqh_opt.trading.least_capital import in_cash
from mqh_opt.trading.paths import PathBatch, PathSample
from mqh_opt.trading.tails import watched
from mqh_solvers import Floats
from mqh_solvers.special import exp_in_place, normal_cdf

# The payoff is taken to be straight between its kinks and these deviations of the final price.
_NODES = np.linspace(-6, 6, 97)
# The relative distance from a node at which the payoff is read on each side of it.
_BESIDE = 1e-9
# The constant holdings that are tried first, and how often the step round the best is halved.
_TRIED, _HALVINGS = 25, 9


@dataclass(frozen=True)
class ConstantHolding:
    """Holds the same number of shares on every date."""

    holding: float | tuple[float, ...]

    @property
    def name(self) -> str:
        """What a result calls it."""
        shares = listed(self.holding, ".4g")
        return f"a constant holding of {shares}" if np.any(self.holding) else "holding still"

    def __call__(self, now: Now) -> Floats:
        """Return the shares to hold next."""
        return np.full(now.spot.shape, self.holding)


def still(problem: Problem) -> ConstantHolding:
    """Return the constant holding that is nearest to none."""
    return ConstantHolding(tuple(np.clip(0.0, *position_limits(problem)).tolist()))


def static_replication(problem: Problem, batch: PathBatch) -> Floats:
    """Return the positions in the instruments that, with cash, come nearest to what is due."""
    paid = np.column_stack([*(amounts for _, amounts in batch.proceeds), np.ones(len(batch.dues))])
    positions: Floats = np.linalg.lstsq(paid, batch.dues[:, watched(problem)])[0][:-1]
    return np.array([float(f"{each:.12g}") for each in positions.round(12)])


def best_constant(problem: Problem, sample: PathSample, criteria: Criteria) -> ConstantHolding:
    """Return the constant holding of one asset that passes with the least capital."""
    assert problem.trading is not None
    if opening_prices(market_of(problem)).size > 1:
        return still(problem)
    cost, (low, high) = problem.trading.cost, position_limits(problem)[:, 0]
    short, long = (
        Trader(ConstantHolding(h), cost, threaded=True).trade(sample, 0.0) for h in (-1.0, 1.0)
    )

    @cache
    def needed(holding: float) -> float:
        one = long if holding > 0 else short  # Gains and costs are in proportion to the holding.
        return in_cash(one._replace(wealth=abs(holding) * one.wealth), criteria).capital

    # A quantile may have several dips, and the limits may be far wider than any good holding.
    sizes = np.geomspace(1e-6, 1, _TRIED // 2)
    tried = np.unique([*np.linspace(low, high, _TRIED), *low * sizes, *high * sizes, 0.0])
    tried = tried[(low <= tried) & (tried <= high)]
    for _ in range(_HALVINGS):
        best = int(np.argmin([needed(each) for each in tried]))
        around = tried[max(best - 1, 0) : best + 2]
        holding, tried = tried[best], np.union1d(around, (around[1:] + around[:-1]) / 2)
    return ConstantHolding(float(holding))


class PlainDelta:
    """Holds the Black-Scholes delta of the highest level asked for, at the current volatility.

    With constraints it hedges their amount due instead. It keeps within any position limits.
    """

    name = "the plain delta hedge"

    def __init__(self, problem: Problem) -> None:
        self.market, self.maturity = market_of(problem), problem.maturity
        self.limits = position_limits(problem)[:, 0] if problem.trading else (-np.inf, np.inf)
        spot = opening_prices(self.market)
        today = asked(self.market, "coefficients", 0.0, spot.ravel(), opening_state(self.market))
        volatility = float(np.ravel(today[1])[0])
        factor = OneFactor(
            Problem(
                BlackScholes(spot, 0.0, volatility), [hedged_payoff(problem)], [1], self.maturity
            )
        )

        # The payoff as shares, calls and digitals.
        nodes = np.unique(factor.price(np.append(factor.kinks(_NODES), _NODES + 0.01)))
        nodes = nodes[np.diff(nodes, prepend=0.0) > 1e3 * _BESIDE * nodes]
        left, right = (factor.levels(nodes * (1 + side * _BESIDE))[:, 0] for side in (-1, 1))
        slopes = (left[1:] - right[:-1]) / (nodes[1:] * (1 - _BESIDE) - nodes[:-1] * (1 + _BESIDE))
        calls, digitals, nodes = np.diff(slopes), (right - left)[1:-1], nodes[1:-1]
        size = np.abs(calls) + np.abs(digitals) / nodes
        held = size > (least := 1e-6 * max(size.max(), np.abs(slopes).max()))
        digitals[np.abs(digitals) <= least * nodes] = 0.0
        self.stock, self.options = slopes[0], np.stack([nodes, calls, digitals], axis=1)[held]

    def __call__(self, now: Now) -> Floats:
        """Return the shares to hold next."""
        spot, left = now.spot.ravel(), max(self.maturity - now.time, 0.0)
        _, volatility, rate, dividend = asked(
            self.market, "coefficients", now.time, spot, now.state
        )
        spread = np.maximum(volatility * math.sqrt(left), 1e-12)
        forward = np.log(spot) + (rate - dividend) * left
        delta = np.full(len(spot), self.stock)
        for strike, calls, digitals in self.options:
            score = (forward - math.log(strike)) / spread + spread / 2
            delta += calls * normal_cdf(score)
            if digitals:
                height = digitals / (math.sqrt(2 * math.pi) * strike * spread)
                delta += height * exp_in_place(-(score**2) / 2)
        shares: Floats = np.clip(delta * np.exp(-dividend * left), *self.limits)
        return shares.reshape(now.spot.shape)


def delta_trader(problem: Problem, cost: Cost) -> Trader:
    """Return who trades `PlainDelta`, with only those positions that the limits force."""
    trader, terms = Trader(PlainDelta(problem), cost, threaded=True), problem.trading
    return trader.holding(quotes_of(terms).within(0.0), terms) if terms else trader


def has_plain_delta(problem: Problem) -> bool:
    """Whether `PlainDelta` can hedge the problem."""
    market = market_of(problem)
    known = offered(market, "coefficients") is not None and opening_prices(market).size == 1
    return known and not needs_path(hedged_payoff(problem))


def hedged_payoff(problem: Problem) -> Payoff:
    """Return the amount due under the constraints, or else the highest level asked for."""
    if problem.constraints:
        return dues_of(problem)[watched(problem)]
    return problem.levels[int(np.flatnonzero(problem.probabilities)[-1])]
