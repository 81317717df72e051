"""Many levels: each start of the network flow, and its shortest paths from a start of any kind."""

import itertools

import numpy as np
import ot
import pytest

import mqh_opt as mqh
from mqh_opt.problems import batch_of
from mqh_solvers import Targets
from mqh_solvers.flow import driver
from mqh_solvers.flow.groups import OPTION
from mqh_solvers.flow.guess import first_guess
from mqh_solvers.flow.smoothed import Smoothed
from tests.oracles import (
    STEPS,
    WEIGHTS,
    assert_proved,
    costs_of,
    dual_at,
    masses_of,
    transport_by_linprog,
)

KINDS = STEPS | {
    "ladder": lambda rng, shape: rng.lognormal(size=(shape[0], 1)) * rng.random(shape[1]),
    "few rows": lambda rng, shape: rng.random((7, shape[1]))[rng.integers(0, 7, shape[0])],
    "spreads": lambda rng, shape: np.diff(
        np.minimum(rng.normal(size=(shape[0], 1)), np.linspace(0, 2, shape[1] + 1))
    ),
    "two factors": lambda rng, shape: np.exp(
        rng.normal(size=(shape[0], 2)) @ np.cos(np.outer([1, 3], np.linspace(0, 1, shape[1])))
    ),
}


def drawn(kind, size, width, weights="equal", digits=6):
    """With few digits, many of the probabilities are equal, and their levels have no mass."""
    rng = np.random.default_rng([size, width, list(KINDS).index(kind)])
    levels = KINDS[kind](rng, (size, width)).cumsum(axis=1) + rng.normal(size=(size, 1))
    q = np.append(1, np.sort(rng.random(width - 1))[::-1]).round(digits)
    deflator = None if kind in ("integers", "all tied", "few rows") else rng.lognormal(size=size)
    return mqh.ScenarioProblem(levels, q, deflator, WEIGHTS[weights](rng, size))


def by_emd2(problem):
    costs = costs_of(problem)
    # POT's network simplex is only reliable on costs that are not negative.
    least = costs.min()
    return (
        ot.emd2(problem.weights.copy(), masses_of(problem), costs - least, numItermax=10**7) + least
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "shape",
    [
        (5, 256),
        (400, 256),
        (400, 256, "with zeros"),
        (400, 256, "uniform", 2),
        (2500, 24),
        (2500, 24, "two values", 1),
    ],
    ids=str,
)
def test_matches_emd2(kind, shape):
    result = mqh.solve(problem := drawn(kind, *shape))
    assert result.price == pytest.approx(by_emd2(problem), rel=1e-11)
    assert_proved(result)


@pytest.mark.parametrize(("kind", "weights"), list(zip(KINDS, itertools.cycle(WEIGHTS))))
def test_matches_linprog(kind, weights):
    problem = drawn(kind, 60, 70, weights)
    assert mqh.solve(problem).price == pytest.approx(transport_by_linprog(problem), rel=1e-9)


@pytest.mark.parametrize("kind", ["smooth", "ladder", "spreads", "two factors"])
@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_any_unit_gives_the_same(kind, unit):
    plain = drawn(kind, 300, 100)
    result = mqh.solve(
        mqh.ScenarioProblem(unit * plain.levels, plain.probabilities, plain.deflator)
    )
    assert result.price / unit == pytest.approx(by_emd2(plain), rel=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_steps_weights_and_probabilities_over_many_orders_of_magnitude(kind):
    rng = np.random.default_rng(1)
    levels = (KINDS[kind](rng, (500, 80)) * 10 ** rng.uniform(-6, 6, 80)).cumsum(axis=1)
    weights = 10 ** rng.uniform(-12, 0, 500)
    assert_proved(mqh.solve(mqh.ScenarioProblem(levels, np.geomspace(1, 1e-9, 80), None, weights)))


@pytest.mark.parametrize("kind", ["smooth", "spreads"])
def test_the_widest_problem_is_proved_after_a_subsample(kind):
    assert_proved(mqh.solve(drawn(kind, 13_000, 256, "uniform")))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reach", [1e-9, np.inf])
def test_the_paths_are_right_from_any_start_and_any_list_of_moves(monkeypatch, kind, reach):
    rng = np.random.default_rng(2)

    def anywhere(options, lacking, box):
        return np.append(0, rng.exponential(size=len(lacking) - 1)).clip(box.low, box.high), reach

    monkeypatch.setattr(driver, "ascend", anywhere)
    problem = drawn(kind, 1200, 12, "uniform")
    assert mqh.solve(problem).price == pytest.approx(by_emd2(problem), rel=1e-11)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_first_guess_is_optimal_when_scenarios_rank_alike(weights):
    problem = drawn("ladder", 300, 256, weights, digits=12)
    guess = first_guess(batch_of(problem), Targets.of(problem.probabilities), None)
    assert dual_at(problem, guess.cumsum()) == pytest.approx(by_emd2(problem), rel=1e-11)


def test_the_smoothed_dual_has_the_slope_and_the_curvature_that_it_claims():
    rng, width = np.random.default_rng(3), 6
    options = np.zeros((200, width), OPTION)
    options["cost"][:, 1:] = rng.exponential(size=(200, width - 1)).cumsum(axis=1)
    options["weight"][:, 0] = rng.random(200)
    options["level"] = options["before"] = np.arange(width)
    options["after"] = np.arange(width)[::-1]
    increments = np.append(0, np.ones(width - 1))
    change = np.append(0, 1e-7 * rng.normal(size=width - 1))
    now, then = (Smoothed.at(options.ravel(), at, 0.8) for at in (increments, increments + change))
    assert then.value - now.value == pytest.approx(-now.moved @ change.cumsum(), rel=1e-5)
    assert now.response(then.moved - now.moved, np.zeros(width)) == pytest.approx(change, rel=1e-5)
