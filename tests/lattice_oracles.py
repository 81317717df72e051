"""Markets for the tests, and prices that owe nothing to the lattice."""

import numpy as np
from scipy.stats import norm

import mqh_opt as mqh

SPREAD = mqh.TwoRates(100, 0.1, 0.2, lending_rate=0.01, borrowing_rate=0.06)
PROBLEMS = {
    "call": mqh.Problem.quantile_hedge(SPREAD, mqh.Call(100), 0.9),
    "put": mqh.Problem.quantile_hedge(SPREAD, mqh.Put(100), 0.9),
    "spreads": mqh.Problem(
        SPREAD, [mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)], [1, 0.8, 0.2]
    ),
}
# Bergman's cases: the market, the payoff, the maturity and the standard price.
BERGMAN = [
    (mqh.TwoRates(100, 0.06, 0.2, 0.04, 0.06), mqh.Call(100), 0.5, 7.1559),
    (mqh.TwoRates(100, 0.05, 0.2, 0.01, 0.06), mqh.Call(95) - 2 * mqh.Call(105), 0.25, 2.9585),
]


def black_scholes(spot, strike, rate, maturity, volatility=0.2, dividend=0.0):
    """Return a call's price and delta, and the price of a digital."""
    deviation = volatility * np.sqrt(maturity)
    upper = (np.log(spot / strike) + (rate - dividend) * maturity) / deviation + deviation / 2
    delta = np.exp(-dividend * maturity) * norm.cdf(upper)
    digital = np.exp(-rate * maturity) * norm.cdf(upper - deviation)
    return spot * delta - strike * digital, delta, digital


def quick(problem, steps, **options):
    return mqh.solve(problem, mqh.Lattice(steps, **options), seed=0, samples=1024)
