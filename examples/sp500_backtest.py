"""Hedge one-month puts on the S&P 500, month after month, and compare promise with outcome.

The daily closes come with the `arch` package (pip install arch). Each month's market takes its
volatility from the year before. Drift, rate and dividend yield are fixed assumptions.
"""

import numpy as np
from arch.data import sp500

import mqh_opt as mqh

DAYS, YEAR = 21, 252
DRIFT, RATE, DIVIDEND = 0.05, 0.02, 0.02
# Prices are scaled to start each month at 100, so amounts are percentages of the index.
LEVELS = [0, mqh.Put(97), mqh.Put(100)]
PROMISED = [1, 0.95, 0.8]
CUSHION = 0.5

history = sp500.load()["Close"]
closes = history.to_numpy()
returns = np.diff(np.log(closes))

outcomes, costs, pnl = [], [], []
for start in range(YEAR, len(closes) - DAYS, DAYS):
    volatility = returns[start - YEAR : start].std() * YEAR**0.5
    market = mqh.BlackScholes(100, DRIFT, volatility, RATE, dividend=DIVIDEND)
    problem = mqh.Problem(market, LEVELS, PROMISED, maturity=DAYS / YEAR)
    hedge = mqh.hedge(mqh.solve(problem))
    path = 100 * closes[start : start + DAYS + 1] / closes[start]
    report = hedge.backtest(path, cushion=CUSHION)

    covered = [hedge.payoff(path[-1]) >= level(path[-1]) for level in problem.levels]
    outcomes.append([hedge.achieved, covered, report.success, report.cushioned_success])
    full = mqh.solve(problem.with_probabilities([1, 1, 1]))
    costs.append([hedge.cost, full.price])
    pnl.append(report.pnl[0])

print(f"{len(pnl)} months from {history.index[YEAR]:%Y} to {history.index[-1]:%Y}, hedged daily")
print("Mean cost {:.3f}, against {:.3f} to replicate the put".format(*np.mean(costs, axis=0)))
print(f"Replication error: mean {np.mean(pnl):.3f}, standard deviation {np.std(pnl):.3f}\n")
header = ["promised", "in model", "by payoff", "by trading", "cushioned"]
print("level   " + "".join(f"{name:>12}" for name in header))
for name, *rates in zip(problem.names, PROMISED, *np.mean(outcomes, axis=0), strict=True):
    print(f"{name:<8}" + "".join(f"{rate:12.1%}" for rate in rates))
print(
    "\nBy payoff: the index ended where the hedge's payoff meets the level."
    "\nBy trading: the wealth from daily delta hedging met it."
    f"\nCushioned: it fell short by at most {CUSHION}."
    f"\nA realised rate has a standard error of up to {0.5 / len(pnl) ** 0.5:.1%}."
)
