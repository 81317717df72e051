"""Small problems, in NumPy and by the compiled steps that larger ones take."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings

import mqh_opt as mqh
from mqh_solvers.flow import small
from tests.methods.test_network_flow import HARD, LEVELS, Q
from tests.oracles import assert_proved, finite_problems, transport_by_linprog


def both_ways(problem):
    assert small.is_small(*problem.levels.shape)
    with mock.patch.object(small, "is_small", return_value=False):
        compiled = mqh.solve(problem)
    return mqh.solve(problem), compiled


@settings(max_examples=200)
@given(finite_problems())
def test_both_ways_match_linprog(problem):
    for result in both_ways(problem):
        assert result.price == pytest.approx(transport_by_linprog(problem), abs=1e-8)
        assert_proved(result)


@pytest.mark.parametrize("name", HARD)
def test_hard_inputs(name):
    arrays = {"levels": LEVELS, "probabilities": Q} | HARD[name]
    ours, compiled = both_ways(mqh.ScenarioProblem(**{k: v[:901] for k, v in arrays.items()}))
    assert_proved(ours)
    assert_proved(compiled)


@pytest.mark.parametrize("seed", range(30))
def test_costs_over_twenty_orders_of_magnitude(seed):
    """On some of these, long steps alone would pass a scenario to and fro without end."""
    rng = np.random.default_rng(seed)
    levels = np.exp(8 * rng.standard_normal((64, 16))).cumsum(axis=1)
    asked = np.append(1, -np.sort(-rng.random(15)))
    assert_proved(mqh.solve(mqh.ScenarioProblem(levels, asked, weights=rng.random(64))))


def test_a_search_that_is_cut_short_is_not_returned(monkeypatch):
    monkeypatch.setattr(small, "_MOST_STEPS", 1)
    with pytest.raises(mqh.SolverError, match="duality gap"):
        mqh.solve(mqh.ScenarioProblem(LEVELS[:500], Q))
