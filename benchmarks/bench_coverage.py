"""How often nominal 95% intervals hold the true price in 200 seeds, and how wide they are."""

import itertools

import numpy as np

import mqh_opt as mqh
from benchmarks.measure import table
from tests.reference import CASES, SPREADS, SPREADS_PRICE


def problems():
    yield "call spreads", SPREADS, SPREADS_PRICE
    yield "P&L", CASES[1].problem, CASES[1].price
    tied = next(case for case in CASES if "equal" in case.group)
    yield "drift equal to rate", tied.problem, tied.price
    ten = next(case for case in CASES if len(case.problem.levels) == 10)
    yield "ten levels", ten.problem, ten.price


def row(name, problem, price, method, sampling):
    results = [
        mqh.solve(problem, method, samples=2**14, seed=seed, sampling=sampling)
        for seed in range(200)
    ]
    lower, upper = np.transpose([result.interval() for result in results])
    error = np.sqrt(np.mean([(result.price - price) ** 2 for result in results]))
    covered = np.mean((lower <= price) & (price <= upper))
    return name, method.name, sampling, f"{covered:.1%}", np.median(upper - lower) / (3.92 * error)


def main():
    cases = itertools.product(problems(), [mqh.NetworkFlow(), mqh.SGA()], ["sobol", "monte-carlo"])
    table(
        ["problem", "method", "sampling", "covered", "width / ideal"],
        (row(*problem, method, sampling) for problem, method, sampling in cases),
    )
    print("16,384 samples each. The ideal width is 3.92 times the root mean square error.")
