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

history = sp500.load()["Close"]
closes = history.to_numpy()
returns = np.diff(np.log(closes))
starts = np.arange(YEAR, len(closes) - DAYS, DAYS)
paths = np.array([100 * closes[start : start + DAYS + 1] / closes[start] for start in starts])
# Volatilities are rounded to three values per doubling, so that a few solves serve every month.
measured = np.array([returns[start - YEAR : start].std() * YEAR**0.5 for start in starts])
volatilities = 2 ** (np.round(3 * np.log2(measured)) / 3)


def hedges(volatility):
    """Yield the name of each hedge, the hedge, and the capital that its model asks for."""
    market = mqh.BlackScholes(100, DRIFT, volatility, RATE, dividend=DIVIDEND)
    free = mqh.Problem(market, LEVELS, PROMISED, DAYS / YEAR)
    daily = mqh.Problem(market, LEVELS, PROMISED, DAYS / YEAR, trading=mqh.Trading(DAYS))
    strategy = mqh.hedge(mqh.solve(daily, mqh.DynamicProgram(0.5), samples=50_000, seed=0))
    continuous = mqh.hedge(mqh.solve(free))
    delta = mqh.hedge(mqh.solve(free.with_probabilities([1, 1, 1])))
    yield "strategy", strategy, strategy.cost
    yield "continuous", continuous, continuous.cost
    yield "delta", delta, mqh.capital(daily, delta, samples=20_000, seed=0).price


outcomes = {}
for volatility in np.unique(volatilities):
    months = volatilities == volatility
    for name, hedge, capital in hedges(volatility):
        capitals, wealths = outcomes.setdefault(name, np.empty((2, len(paths))))
        capitals[months] = capital
        wealths[months] = hedge.backtest(paths[months], capital=capital).wealth

due = np.array([np.zeros(len(paths)), *(put(paths[:, -1]) for put in LEVELS[1:])])
print(f"{len(paths)} months from {history.index[YEAR]:%Y} to {history.index[-1]:%Y}, hedged daily")
print(f"{'':20}" + "".join(f"{level!s:>10}" for level in LEVELS) + "    needed for")
print(f"{'promised':12} capital" + "".join(f"{rate:10.1%}" for rate in PROMISED) + "   puts    all")
for name, (capitals, wealths) in outcomes.items():
    rates = (wealths >= due).mean(axis=1)
    lacking = (due - wealths) * np.exp(-RATE * DAYS / YEAR)
    extra = [
        np.quantile(x, q, method="inverted_cdf") for x, q in zip(lacking, PROMISED, strict=True)
    ]
    needed = capitals.mean() + np.array([max(extra[1:]), max(extra)])
    row = "".join(f"{rate:10.1%}" for rate in rates) + "".join(f"{x:7.2f}" for x in needed)
    print(f"{name:12}{capitals.mean():8.2f}{row}")
print(
    "\nCapital: the mean of what each hedge started with."
    "\nNeeded: that, and the cash that every month would have had to set aside to keep the promises"
    "\non the two puts, or all three."
    f"\nA realised rate has a standard error of up to {0.5 / len(paths) ** 0.5:.1%}."
)
