"""DynamicProgram's capital, time and memory, against delta hedging 1e6 paths in NumPy."""

import numpy as np
from scipy.special import ndtr

import mqh_opt as mqh
from benchmarks.measure import isolated, peak_mib, table, timed

MARKET = mqh.BlackScholes(100, 0.1, 0.2)
HESTON = mqh.Heston(100, 0.08, 0.04, 2.0, 0.04, 0.3, -0.7, rate=0.02)
# Paths are taken in blocks that fit the cache, which is the quickest way in NumPy.
PATHS, BLOCK = 1_000_000, 20_000


def delta_hedge(dates, maturity, cost):
    """Return the P&L of a call's delta hedge on each path."""
    rng, step, blocks = np.random.default_rng(0), maturity / dates, []
    for _ in range(PATHS // BLOCK):
        log, spot, wealth, held = np.zeros(BLOCK), 100.0, 0.0, 0.0
        for date in range(dates):
            spread = 0.2 * np.sqrt(maturity - date * step)
            shares = ndtr(log / spread + spread / 2)
            if cost:
                wealth -= cost * spot * np.abs(shares - held)
            log += rng.normal(0.08 * step, 0.2 * np.sqrt(step), BLOCK)
            later = 100 * np.exp(log)
            wealth, spot, held = wealth + shares * (later - spot), later, shares
        blocks.append(wealth - np.maximum(spot - 100, 0))
    return np.concatenate(blocks)


def measured(problem, repeats):
    mqh.solve(problem, mqh.DynamicProgram(0.5), samples=10_000)  # Loads the compiled code.
    seconds, result = timed(lambda: mqh.solve(problem, seed=0), repeats)
    peak, trading = peak_mib(), problem.trading
    theirs, _ = timed(lambda: delta_hedge(trading.dates, problem.maturity, trading.cost), repeats)
    delta = mqh.hedge(result).backtest(paths=200_000, seed=1).delta_capital
    capitals = (f"{amount:.3f}" for amount in (result.dual_value, result.price, delta))
    return *capitals, seconds, seconds / theirs, round(peak)


def problems():
    call = mqh.Call(100)
    for cost in (0, 0.005):
        yield "call", mqh.Problem(MARKET, [call], [0.9], 0.12, trading=mqh.Trading(30, cost))
    for name, market, cost in [
        ("P&L", MARKET, 0),
        ("P&L", MARKET, 0.002),
        ("P&L, Heston", HESTON, 0),
    ]:
        yield (
            name,
            mqh.Problem.pnl(market, call, [-10, -2], [0.999, 0.95], trading=mqh.Trading(52, cost)),
        )


def main():
    table(
        ["mandate", "cost", "dual value", "price", "delta hedge", "seconds", "/ NumPy", "peak MiB"],
        ((name, f"{p.trading.cost:g}", *isolated(measured, p, 3)) for name, p in problems()),
    )
