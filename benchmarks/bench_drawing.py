"""Drawing scenarios: how often each is drawn, and the time against release 0.1.0 and NumPy.

That release is taken from the repository's history, and runs in processes of its own.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import mqh_opt as mqh
from benchmarks.measure import table, timed

RELEASE, ROOT, ROUNDS = "a52f820", Path(__file__).parents[1], 3
MARKET = mqh.BlackScholes(100, 0.1, 0.2)
LEVELS = [mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)]
README = mqh.Problem(MARKET, LEVELS, [1, 0.8, 0.2])
ASIAN = mqh.Problem.quantile_hedge(MARKET, mqh.Asian(100, 200), 0.9)
LOCAL = mqh.Diffusion(100, 0.1, lambda time, prices: 2 / np.sqrt(prices), 0.03)
HESTON = mqh.Heston(100, 0.08, 0.04, 2, 0.04, 0.3, -0.7, rate=0.02)


def tested(market, dates):
    problem = mqh.Problem.pnl(market, mqh.Call(100), [0], [0.9], trading=mqh.Trading(dates))
    return mqh.capital(problem, lambda now: 0.5, samples=1 << 17, seed=0)


WORK = {
    "the README's problem, 1e7 scenarios": lambda: mqh.solve(README, samples=10**7, seed=0),
    "an Asian call, 200 fixings": lambda: mqh.solve(ASIAN, seed=0),
    "a put under local volatility": lambda: mqh.solve(
        mqh.Problem.quantile_hedge(LOCAL, mqh.Put(100), 0.9), seed=0
    ),
    "SGA, priced on 4e6 scenarios": lambda: mqh.solve(README, mqh.SGA(), samples=1 << 22, seed=0),
    "the test of a rule, 52 dates": lambda: tested(MARKET, 52),
    "the test of a rule under Heston": lambda: tested(HESTON, 12),
}


def times():
    """Return each piece of work's seconds and price, after a call that loads its code."""
    return [(timed(work, 3)[0], price) for work in WORK.values() for price in [work().price]]


def in_tree(tree):
    paths = os.pathsep.join(map(str, (tree, tree / "solvers", ROOT)))
    program = "import json, benchmarks.bench_drawing as b; print(json.dumps(b.times()))"
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", program], env=os.environ | {"PYTHONPATH": paths}
    )
    return json.loads(printed)


def against_the_release():
    archive = subprocess.check_output(["git", "archive", RELEASE, "mqh_opt", "solvers"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        rounds = [[in_tree(tree) for tree in (Path(folder), ROOT)] for _ in range(ROUNDS)]
    for name, (then, old), (now, new) in zip(WORK, *np.median(rounds, axis=0), strict=True):
        yield name, f"{old:.4f}", f"{new:.4f}", then, now, then / now


def claims(rng, size):
    return np.outer(rng.lognormal(size=size), [0, 1]), rng.lognormal(0, 0.2, size)


def draws(name, problem, size=10**7):
    from mqh_opt.estimation.sampling import Draw

    drawn, draw = [], Draw.__call__
    Draw.__call__ = lambda chunk: drawn.append(chunk.size) or draw(chunk)
    try:
        mqh.solve(problem, samples=size, seed=0)
    finally:
        Draw.__call__ = draw
    return name, sum(drawn) / size


def against_numpy():
    rng, block = np.random.default_rng(0), np.empty(1 << 15)
    mqh.solve(ASIAN, seed=0)
    for _ in range(ROUNDS):
        normals = timed(lambda: [rng.standard_normal(out=block) for _ in range(8 * 200)])[0]
        seconds = timed(lambda: mqh.solve(ASIAN, seed=0))[0]
        yield seconds, normals, seconds / normals


def main():
    streamed = {
        "the README's problem": README,
        "a far put, with weights": mqh.Problem.quantile_hedge(MARKET, mqh.Put(50), 0.99999),
        "a sampler": mqh.SamplerProblem(claims, [1, 0.9]),
    }
    table(["1e7 scenarios", "times that each is drawn"], (draws(*n) for n in streamed.items()))
    table(["the Asian call, s", "as many normals, s", "ratio"], against_numpy())
    header = ["work", "price then", "price now", "seconds then", "seconds now", "times faster"]
    table(header, against_the_release())
