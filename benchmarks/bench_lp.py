"""PrimalLP and DualLP on 1e4 scenarios, against NetworkFlow and hand-written cvxpy."""

import statistics

import cvxpy as cp
import numpy as np

import mqh_opt as mqh
from benchmarks.measure import agree, table, timed
from mqh_solvers.lp.backends import BACKENDS, installed

SIZE = 10_000
REPEATS = 5


def families():
    market = mqh.BlackScholes(spot=100, drift=0.1, volatility=0.2)
    spreads = [mqh.CallSpread(100, 110), mqh.CallSpread(100, 130), mqh.Call(100)]
    pnl = mqh.Problem.pnl(market, mqh.Call(100) + 100, [-100, -90, 0], [1, 0.8, 0.5])
    rng = np.random.default_rng(0)
    levels = rng.exponential(size=(SIZE, 3)).cumsum(axis=1)
    return {
        "call spreads": mqh.Problem(market, spreads, [1, 0.8, 0.2]).sample(SIZE, seed=0),
        "P&L": pnl.sample(SIZE, seed=0),
        "weighted": mqh.ScenarioProblem(levels, [1, 0.8, 0.2], weights=rng.random(SIZE)),
    }


def by_hand(kind, scenarios, solver):
    """The textbook program, scaled as an expert would, with our settings and no certificate."""
    costs = scenarios.levels * scenarios.deflator[:, None]
    size, width = costs.shape
    first, unit = scenarios.weights @ costs[:, 0], scenarios.weights @ (costs[:, -1] - costs[:, 0])
    extra, weights = (costs - costs[:, :1]) / unit, size * scenarios.weights
    masses = -size * np.diff(scenarios.probabilities, append=0)
    if kind is mqh.PrimalLP:
        plan = cp.Variable((size, width), nonneg=True)
        program = cp.Problem(
            cp.Minimize(cp.vdot(weights[:, None] * extra, plan)),
            [cp.sum(plan, axis=1) == 1, weights @ plan[:, 1:] == masses[1:]],
        )
    else:
        values, potentials = cp.Variable(size), cp.hstack([0, cp.Variable(width - 1)])
        program = cp.Problem(
            cp.Maximize(weights @ values + masses @ potentials),
            [values[:, None] + potentials[None, :] <= extra],
        )
    settings = dict(BACKENDS[solver].settings)
    if solver == "HIGHS":  # One of its options is itself called "solver".
        settings = {"highs_options": settings}
    return first + unit / size * program.solve(solver=solver, **settings)


def row(family, scenarios, method):
    exact = mqh.solve(scenarios, mqh.NetworkFlow()).price
    ours, theirs = [], []
    for _ in range(REPEATS):  # In turns, so that a change in the machine's load hits both.
        seconds, result = timed(lambda: mqh.solve(scenarios, method), 1)
        ours.append(seconds)
        seconds, peer = timed(lambda: by_hand(type(method), scenarios, method.solver), 1)
        theirs.append(seconds)
    tolerance = 1e-5 if method.solver == "SCS" else 1e-7
    agree(exact, result.price, tolerance)
    agree(exact, peer, tolerance)
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    errors = abs(result.price / exact - 1), result.gap / exact
    return family, method.name, *errors, ours, theirs, ours / theirs


def main():
    table(
        ["family", "method", "relative error", "relative gap", "seconds", "by hand", "ratio"],
        (
            row(family, scenarios, kind(solver))
            for family, scenarios in families().items()
            for solver in installed()
            for kind in (mqh.PrimalLP, mqh.DualLP)
        ),
    )
