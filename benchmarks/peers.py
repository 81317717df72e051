"""Other exact solvers of a finite problem. Each returns its seconds and its price.

Each runs in a process of its own, since OR-Tools can clash with highspy. The time is that of
building and solving the model, from costs that are already computed.
"""

import numpy as np

from benchmarks.families import scenarios
from benchmarks.measure import timed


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


def emd2(costs, weights, masses):
    import ot

    return ot.emd2(weights.copy(), masses, costs, numItermax=10**9)


def cvxpy_dual(costs, weights, masses):
    import cvxpy as cp

    size, width = costs.shape
    values, potentials = cp.Variable(size), cp.hstack([0, cp.Variable(width - 1)])
    objective = cp.Maximize(size * (weights @ values + masses @ potentials))
    program = cp.Problem(objective, [values[:, None] + potentials[None, :] <= costs])
    return program.solve(solver="CLARABEL") / size


PEERS = {"OR-Tools": or_tools, "POT emd2": emd2, "cvxpy": cvxpy_dual}


def run(peer, repeats, *shape):
    def arguments(problem):
        costs = problem.levels * problem.deflator[:, None]
        return costs, problem.weights, -np.diff(problem.probabilities, append=0)

    PEERS[peer](*arguments(scenarios("random", 100, 3)))  # Its imports are not timed.
    given = arguments(scenarios(*shape))
    return timed(lambda: PEERS[peer](*given), repeats)
