"""The capital of our strategy on 40 mandates, against three well-known hedging rules.

Every rule is traded in plain NumPy, on paths that the library has not seen. A rival's capital is
the least that meets the mandate on those very paths, with no margin and at its best setting.
`bench_tails` runs the same with a CVaR added.
"""

import numpy as np

import mqh_opt as mqh
from benchmarks.mandates import mandates
from benchmarks.measure import table
from tests.trading_oracles import (
    cvar,
    final_wealth,
    least_capital,
    lognormal_paths,
    shortfall_in_errors,
)

PATHS = 100_000
# Whalley and Wilmott's band is tried at each of these.
RISK_AVERSIONS = (0.03, 0.3, 3.0, 30.0)


def rivals(mandate, times, prices):
    """Return the capitals of delta hedging, of Leland's rule and of the best band."""
    problem, market, trading = mandate.problem, mandate.problem.market, mandate.problem.trading
    carry = {"rate": market.rate, "dividend": market.dividend}
    levels, lefts = [level(prices[-1]) for level in problem.levels], times[-1] - times[:-1]

    def deltas(volatility, bump=1.0):
        pairs = zip(prices * bump, lefts, strict=False)
        return np.array(
            [mandate.delta(s, left=t, volatility=volatility, **carry) for s, t in pairs]
        )

    def needed(targets, widths):
        def rule(time, spot, wealth, held):
            n = times.searchsorted(time)
            return held.clip(targets[n] - widths[n], targets[n] + widths[n]).clip(*trading.limits)

        wealth = final_wealth(rule, 0.0, times, prices, trading.cost, **carry)
        growth, losses = np.exp(market.rate * times[-1]), mandate.payoff(prices[-1]) - wealth
        tails = [(cvar(losses, c.confidence)[0] - c.at_most) / growth for c in problem.constraints]
        return max([least_capital(wealth, levels, problem.probabilities, growth), *tails])

    plain, none = deltas(market.volatility), np.zeros(len(lefts))
    if not trading.cost:
        return [needed(plain, none)] * 3
    leland = np.sqrt(8 / np.pi) * trading.cost / (market.volatility * np.sqrt(times[1]))
    gammas = (deltas(market.volatility, 1 + 1e-6) - plain) / (1e-6 * prices[:-1])
    discount = np.exp(-market.rate * lefts)[:, None]
    band = np.cbrt(1.5 * discount * trading.cost * prices[:-1] * gammas**2)
    return [
        needed(plain, none),
        needed(deltas(market.volatility * np.sqrt(1 + leland)), none),
        min(needed(plain, band / np.cbrt(aversion)) for aversion in RISK_AVERSIONS),
    ]


def measured(mandate, seed):
    problem, market, trading = mandate.problem, mandate.problem.market, mandate.problem.trading
    result = mqh.solve(problem, seed=seed)
    strategy = mqh.hedge(result)
    times = strategy.times
    prices = lognormal_paths(market, times, PATHS, seed=[seed, 1, 2, 3, 4])
    terms = trading.cost, market.rate, market.dividend
    wealth = final_wealth(strategy.holding, result.price, times, prices, *terms)
    levels = [level(prices[-1]) for level in problem.levels]
    others = rivals(mandate, times, prices)
    short = [shortfall_in_errors(wealth, levels, problem.probabilities)]
    for limit in problem.constraints:
        found, error = cvar(mandate.payoff(prices[-1]) - wealth, limit.confidence)
        short.append((found - limit.at_most) / (error or 1e-12))
    return [
        *(mandate.name, f"{problem.maturity:g}", trading.dates, f"{trading.cost:g}", len(levels)),
        *(result.dual_value, result.price, *others, 100 * (1 - result.price / min(others))),
        max(short),
    ]


def report(some):
    rows = []

    def measure():
        for seed, mandate in enumerate(some):
            rows.append(measured(mandate, seed))
            yield rows[-1]

    terms = ["payoff", "years", "dates", "cost", "levels"]
    capitals = ["lower bound", "ours", "delta", "Leland", "band"]
    table([*terms, *capitals, "saving, %", "errors short"], measure())
    lower, ours, *_, savings, short = np.array([row[len(terms) :] for row in rows]).T
    print(
        "Saving on the best rival, %: least, median, most",
        np.quantile(savings, [0, 0.5, 1]).round(1),
    )
    print(
        "Gap to the lower bound, %: median, most",
        np.quantile(100 * (1 - lower / ours), [0.5, 1]).round(1),
    )
    print(f"The worst figure is {short.max():.2f} standard errors short of what was asked.")


def main():
    report(mandates())
