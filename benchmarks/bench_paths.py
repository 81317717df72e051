"""Sobol paths against plain Monte Carlo, and the memory for many assets or many dates."""

import numpy as np

import mqh_opt as mqh
from benchmarks import measure

MARKET = mqh.BlackScholes(spot=100, drift=0.1, volatility=0.2, rate=0.03)
ASIAN = mqh.Problem(MARKET, [mqh.Asian(strike, 12) for strike in (120, 110, 100)], [1, 0.9, 0.7])
LARGE = {
    "basket of 50 assets": mqh.Problem.quantile_hedge(
        mqh.BlackScholes(100, 0.08, np.linspace(0.15, 0.35, 50), 0.03, correlation=0.4),
        mqh.Basket(100, np.full(50, 1 / 50)),
        0.9,
    ),
    "Asian of 252 dates": mqh.Problem.quantile_hedge(MARKET, mqh.Asian(100, 252), 0.9),
    "local volatility in 252 steps": mqh.Problem.quantile_hedge(
        mqh.Diffusion(100, 0.1, lambda time, prices: 2 / np.sqrt(prices), 0.03, max_step=1 / 252),
        mqh.Put(100),
        0.9,
    ),
}
TARGETS = (1e-2, 5e-3, 2e-3)


def measured(samples, sampling):
    """Return the seconds of a solve, and its standard error, which is steadier over three seeds."""
    results = []

    def run():
        results.append(mqh.solve(ASIAN, samples=samples, seed=len(results), sampling=sampling))

    seconds, _ = measure.timed(run, repeats=3)
    return seconds, np.sqrt(np.mean([result.stderr**2 for result in results])), results[0].price


def reaching(sampling):
    """Yield the first sample size, a power of two, that meets each target, with its figures."""
    samples, stderr = 1 << 9, np.inf
    for target in TARGETS:
        while stderr > target:
            samples *= 2
            seconds, stderr, price = measured(samples, sampling)
        yield samples, stderr, seconds, price


def races():
    pairs = zip(TARGETS, reaching("sobol"), reaching("monte-carlo"), strict=True)
    for target, (*sobol, ours), (*plain, theirs) in pairs:
        measure.agree(ours, theirs, 2 * target)
        yield target, *sobol, *plain, plain[-1] / sobol[-1]


def large(name):
    mqh.solve(ASIAN, seed=0)
    seconds, result = measure.timed(lambda: mqh.solve(LARGE[name], samples=10**6, seed=0), 1)
    return name, f"{result.price:.5f}", result.stderr, seconds, measure.peak_mib()


def main():
    mqh.solve(ASIAN, seed=0)  # Loads the compiled kernels.
    print("An Asian of 12 fixings with 3 levels, to a given standard error:\n")
    columns = [f"{way} {what}" for way in ("Sobol", "plain") for what in ("paths", "error", "s")]
    measure.table(["target", *columns, "times sooner"], races())
    print("A million Sobol paths, each problem in a process of its own:\n")
    measure.table(
        ["problem", "price", "standard error", "seconds", "peak MiB"],
        (measure.isolated(large, name) for name in LARGE),
    )
