"""Other exact solvers of a finite problem. Each returns its price.

Each runs in a process of its own, since OR-Tools can clash with highspy. The time is that of
building and solving the model, from costs that are already computed, and includes any warm start.
"""

import multiprocessing
from functools import partial

import numpy as np

from benchmarks.families import scenarios
from benchmarks.measure import agree, timed

CAP = 30
_GIVEN = []  # In a peer's process, its arguments.


def or_tools(costs, weights, masses):
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    # It needs integers, and cost scaling is the faster the fewer digits they have.
    size, width = costs.shape
    extra = costs - costs[:, :1]
    unit = extra.max() / 1e7
    whole = np.ptp(weights) == 0 and np.allclose(masses * size, np.rint(masses * size), rtol=1e-12)
    supplies = np.rint(weights * size * (1 if whole else 1e4)).astype(np.int64)
    demands = np.diff(np.rint(masses.cumsum() * supplies.sum()).astype(np.int64), prepend=0)
    graph = SimpleMinCostFlow()
    arcs = graph.add_arcs_with_capacity_and_unit_cost(
        np.repeat(np.arange(size, dtype=np.int32), width),
        np.tile(np.arange(size, size + width, dtype=np.int32), size),
        np.repeat(supplies, width),
        np.rint(extra.ravel() / unit).astype(np.int64),
    )
    graph.set_nodes_supplies(np.arange(size + width, dtype=np.int32), np.append(supplies, -demands))
    if graph.solve() != graph.OPTIMAL:
        raise RuntimeError("OR-Tools found no optimum.")
    return weights @ costs[:, 0] + graph.flows(arcs) @ extra.ravel() / supplies.sum()


def emd2(costs, weights, masses, *, thinning, transposed):
    return _network_simplex(costs, weights, masses, thinning, transposed)[0]


def _network_simplex(costs, weights, masses, thinning, transposed):
    """Return the price and the levels' potentials. With `thinning`, a subsample starts it."""
    import ot

    start = None
    if thinning and len(costs) > 200:
        few, shares = costs[::thinning].copy(), weights[::thinning]
        potentials = _network_simplex(few, shares / shares.sum(), masses, thinning, transposed)[1]
        start = (costs - potentials).min(axis=1), potentials
    sides = weights.copy(), masses
    if transposed:
        costs, sides, start = costs.T.copy(), sides[::-1], start and start[::-1]
    price, log = ot.emd2(*sides, costs, numItermax=10**9, log=True, potentials_init=start)
    return price, log["u" if transposed else "v"]


def cvxpy_dual(costs, weights, masses):
    import cvxpy as cp

    size, width = costs.shape
    values, potentials = cp.Variable(size), cp.hstack([0, cp.Variable(width - 1)])
    objective = cp.Maximize(size * (weights @ values + masses @ potentials))
    program = cp.Problem(objective, [values[:, None] + potentials[None, :] <= costs])
    return program.solve(solver="CLARABEL") / size


# Each peer's settings. None of POT's is the best on every family.
PEERS = {
    "OR-Tools": [or_tools],
    "POT emd2": [
        partial(emd2, thinning=thinning, transposed=transposed)
        for thinning, transposed in [(10, False), (50, False), (0, False), (10, True), (0, True)]
    ],
    "cvxpy": [cvxpy_dual],
}


def ratio(peer, shape, ours, price):
    """Return how many times longer than `ours` seconds the peer takes, at its best setting."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "ot"])
    best = CAP
    for solver in PEERS[peer]:
        with context.Pool(1) as pool:
            pool.apply(_prepare, (solver, shape))
            try:  # A setting is stopped as soon as it has lost.
                seconds, theirs = pool.apply_async(_run, (solver, 1)).get(
                    min(1.5 * best + 0.05, CAP)
                )
            except multiprocessing.TimeoutError:
                continue
            if seconds < min(1.5 * best, 0.5):
                seconds, theirs = pool.apply(_run, (solver, 3))
        agree(price, theirs, 1e-6)
        best = min(best, seconds)
    figure = f"{best / ours:,.{0 if best >= 10 * ours else 1}f}"
    return figure if best < CAP else f"over {figure}"


def _prepare(solver, shape):
    def arguments(problem):
        costs = problem.levels * problem.deflator[:, None]
        return costs, problem.weights, -np.diff(problem.probabilities, append=0)

    solver(*arguments(scenarios("random", 100, 3)))  # Its imports are not timed.
    _GIVEN[:] = arguments(scenarios(*shape))


def _run(solver, repeats):
    return timed(lambda: solver(*_GIVEN), repeats)
