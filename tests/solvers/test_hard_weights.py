"""Weights that span many orders of magnitude, and ties that leave slivers."""

import itertools

import numpy as np
import pytest

import mqh_opt as mqh
from mqh_opt import Call, CallSpread, Put
from tests.oracles import assert_proved


@pytest.mark.parametrize("form", [mqh.PrimalLP, mqh.DualLP])
@pytest.mark.parametrize(("shift", "seed"), [(-3, 1), (-5, 1), (-5, 3)])
def test_the_lps_solve_importance_weights(form, shift, seed):
    z = np.random.default_rng(seed).standard_normal(2000) + shift
    market = mqh.BlackScholes(100, 0.12, 0.2, 0.02)
    prices, deflator = market.simulate(np.array([20.0]), z[:, None, None] * 20**0.5)
    puts, weights = np.maximum(100 - prices, 0), np.exp(-shift * z)
    problem = mqh.ScenarioProblem(puts * [0, 1], [1, 0.99999], deflator, weights)
    # Neyman and Pearson: cover the cheapest scenarios first.
    order = np.argsort(costs := puts[:, 0] * deflator)
    shares = problem.weights[order]
    expected = np.interp(0.99999, shares.cumsum(), (shares * costs[order]).cumsum())
    assert mqh.solve(problem, form()).price == pytest.approx(expected, rel=1e-6)


def test_one_heavy_scenario_among_many_light_ones():
    rng, weights = np.random.default_rng(64), np.full(140_001, 1e-9)
    weights[rng.choice([0, -1, rng.integers(140_000)])] = 1
    rng.choice(9, rng.integers(2, 6) - 1)
    levels = rng.exponential(size=(140_001, 5)).cumsum(axis=1)
    asked = [1, 0.999999, 0.9999, 0.9999, 0.5]
    assert_proved(mqh.solve(mqh.ScenarioProblem(levels, asked, weights=weights)))


PARTS = [Call(60), Call(90), Call(130), Put(100), Put(110), Put(130)]
PARTS += [CallSpread(110, 130), CallSpread(130, 150)]
LADDERS = [
    ([2, 4, 6, 5, 2, 1, 7, 0, 6, 3], [1, 0.84, 0.73, 0.52, 0.43, 0.41, 0.3, 0.17, 0.1, 0.06]),
    ([5, 6, 4, 7, 0, 7, 5, 0, 0, 1], [1, 0.99, 0.98, 0.91, 0.59, 0.57, 0.4, 0.39, 0.29, 0.02]),
]


@pytest.mark.parametrize(("steps", "asked"), LADDERS)
def test_quadrature_solves_a_ladder_whose_cells_tie(steps, asked):
    market = mqh.BlackScholes(100, 0.02, 0.2, 0.02)
    problem = mqh.Problem(market, list(itertools.accumulate(PARTS[n] for n in steps)), asked)
    sampled = mqh.solve(problem.sample(2**15, 0))
    assert_proved(sampled)
    assert mqh.solve(problem).price == pytest.approx(sampled.price, rel=1e-4)
