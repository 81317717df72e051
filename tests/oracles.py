"""Independent answers for finite problems, and a check of a result against its own data."""

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import mqh_opt as mqh


def costs_of(problem):
    return problem.levels * problem.deflator[:, None]


def masses_of(problem):
    return -np.diff(problem.probabilities, append=0)


def dual_at(problem, potentials):
    least = (costs_of(problem) - potentials).min(axis=1)
    return problem.weights @ least + masses_of(problem) @ potentials


def transport_by_linprog(problem):
    size, width = problem.levels.shape
    rows = sparse.kron(sparse.eye(size), np.ones((1, width)))
    columns = sparse.kron(np.ones((1, size)), sparse.eye(width))
    margins = np.append(problem.weights, masses_of(problem))
    return linprog(costs_of(problem).ravel(), A_eq=sparse.vstack([rows, columns]), b_eq=margins).fun


def recomputed_bounds(result):
    """Check that the plan and the potentials are feasible, and return the value of each."""
    problem, plan = result.scenarios, result.plan
    costs = costs_of(problem)
    assert plan.shape == costs.shape
    assert plan.min() >= 0
    np.testing.assert_allclose(plan.sum(axis=1), 1, rtol=1e-12)
    tails = (problem.weights @ plan)[::-1].cumsum()[::-1]
    np.testing.assert_allclose(tails, result.achieved, rtol=0, atol=1e-11)
    assert (result.achieved >= problem.probabilities).all()
    assert result.potentials[0] == 0
    assert (np.diff(result.potentials) >= 0).all()
    return problem.weights @ (plan * costs).sum(axis=1), dual_at(problem, result.potentials)


def assert_proved(result, tolerance=1e-11):
    """Recompute both bounds from the plan and the potentials: together they prove the price."""
    problem = result.scenarios
    allowed = tolerance * problem.weights @ abs(costs_of(problem)).max(1)
    close = pytest.approx(result.price, rel=0, abs=allowed)
    assert recomputed_bounds(result) == (close, close)
    assert result.primal_value == close
    assert result.dual_value == close


STEPS = {
    "smooth": lambda rng, shape: rng.exponential(size=shape),
    "integers": lambda rng, shape: rng.integers(0, 3, shape).astype(float),
    "all tied": lambda rng, shape: np.ones(shape) * rng.random(shape[1]),
    "mostly equal": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.3),
    "heavy tails": lambda rng, shape: rng.lognormal(0, 2, shape),
}
WEIGHTS = {
    "equal": lambda rng, size: None,
    "uniform": lambda rng, size: rng.random(size) + 0.01,
    "with zeros": lambda rng, size: np.append(1, rng.integers(0, 3, size - 1)),
    "two values": lambda rng, size: rng.choice([0.1, 0.7], size),
}


@st.composite
def finite_problems(draw, sizes=(1, 40), widths=(1, 6)):
    size, width = draw(st.integers(*sizes)), draw(st.integers(*widths))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    steps = STEPS[draw(st.sampled_from(list(STEPS)))](rng, (size, width))
    steps[:, 0] = rng.normal(size=size)
    q = np.append(1, np.sort(rng.random(width - 1))[::-1]).round(draw(st.sampled_from([1, 4])))
    deflator = rng.lognormal(size=size) if draw(st.booleans()) else None
    weights = WEIGHTS[draw(st.sampled_from(list(WEIGHTS)))](rng, size)
    return mqh.ScenarioProblem(steps.cumsum(axis=1), q, deflator, weights)
