import pickle
import tracemalloc

import numpy as np
import ot
import pandas as pd
import pytest
from hypothesis import given, settings

import mqh_opt as mqh
from mqh_solvers.flow import driver
from tests.oracles import (
    assert_proved,
    costs_of,
    finite_problems,
    masses_of,
    transport_by_linprog,
)
from tests.reference import SPREADS

RNG = np.random.default_rng(0)
LEVELS = RNG.integers(0, 1000, (5001, 3)).cumsum(axis=1).astype(float)
Q = [1, 0.8, 0.3]


def test_two_scenarios_by_hand():
    result = mqh.solve(mqh.ScenarioProblem([[1, 3], [1, 2]], [1, 0.5]))
    assert result.method == mqh.NetworkFlow()
    assert (result.price, result.gap, result.stderr, result.interval()) == (
        1.5,
        0,
        None,
        (1.5, 1.5),
    )
    assert result.plan.tolist() == [[1, 0], [0, 1]]
    assert 1 <= result.potentials[1] <= 2


@settings(max_examples=200)
@given(finite_problems())
def test_matches_linprog(problem):
    result = mqh.solve(problem)
    assert result.price == pytest.approx(transport_by_linprog(problem), abs=1e-8)
    assert_proved(result)


@settings(max_examples=100)
@given(finite_problems(sizes=(300, 3000), widths=(2, 12)))
def test_matches_emd2(problem):
    costs = costs_of(problem)
    # POT's network simplex is only reliable on costs that are not negative.
    expected = (
        ot.emd2(problem.weights.copy(), masses_of(problem), costs - costs.min()) + costs.min()
    )
    result = mqh.solve(problem)
    assert result.price == pytest.approx(expected, abs=1e-9)
    assert_proved(result)


@settings(max_examples=25)
@given(finite_problems(sizes=(66_000, 140_000), widths=(2, 8)))
def test_proves_its_answer_over_several_chunks(problem):
    assert_proved(mqh.solve(problem))


def test_the_widest_problem():
    levels = RNG.exponential(size=(600, 256)).cumsum(axis=1)
    assert_proved(mqh.solve(mqh.ScenarioProblem(levels, np.linspace(1, 0.01, 256))))


def test_a_box_that_is_too_small_is_widened(monkeypatch):
    monkeypatch.setattr(driver, "resample", lambda batch, size: batch.rows(slice(size)))
    levels = np.sort(RNG.exponential(size=(20_000, 3)), axis=0).cumsum(axis=1)
    assert_proved(mqh.solve(mqh.ScenarioProblem(levels, Q)))


def test_a_wrong_plan_is_not_returned(monkeypatch):
    balance = driver.balance
    monkeypatch.setattr(
        driver, "balance", lambda a, b, wanted, *rest: balance(a, b, wanted[::-1], *rest)
    )
    with pytest.raises(mqh.SolverError, match="duality gap"):
        mqh.solve(mqh.ScenarioProblem(LEVELS, Q))


FORMS = {
    "integers": lambda array: array.astype(int),
    "float32": lambda array: array.astype(np.float32),
    "big-endian": lambda array: array.astype(">f8"),
    "Fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=0)[::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "read-only": lambda array: np.frombuffer(array.tobytes()).reshape(array.shape),
    "list": np.ndarray.tolist,
    "pandas": lambda array: pd.DataFrame(array) if array.ndim == 2 else pd.Series(array),
}


@pytest.mark.parametrize("method", [mqh.NetworkFlow(), mqh.SGA()], ids=lambda method: method.name)
@pytest.mark.parametrize("form", FORMS)
def test_any_kind_of_array_gives_the_same_and_is_left_alone(form, method):
    plain = [LEVELS, *np.random.default_rng(1).integers(1, 9, (2, len(LEVELS))).astype(float)]
    levels, deflator, weights = given_as = [FORMS[form](array.copy()) for array in plain]
    result = mqh.solve(mqh.ScenarioProblem(levels, Q, deflator, weights), method, seed=0)
    expected = mqh.solve(mqh.ScenarioProblem(plain[0], Q, *plain[1:]), method, seed=0)
    assert result.price == pytest.approx(expected.price, rel=1e-14)
    assert all(map(np.array_equal, given_as, plain))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_memory_map_is_solved_where_it_lies(tmp_path, dtype):
    levels = RNG.exponential(size=(1_500_000, 4)).cumsum(axis=1).astype(dtype)
    np.save(tmp_path / "levels.npy", levels)
    q = [1, 0.9, 0.5, 0.1]
    expected = mqh.solve(mqh.ScenarioProblem(levels, q)).price
    tracemalloc.start()
    result = mqh.solve(mqh.ScenarioProblem(np.load(tmp_path / "levels.npy", mmap_mode="r"), q))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.price == pytest.approx(expected, rel=1e-14)
    assert peak < levels.nbytes


HARD = {
    "weights from 1e-12 to 1": {"weights": 10 ** RNG.uniform(-12, 0, 5001)},
    "one heavy scenario": {"weights": np.append(1, np.full(5000, 1e-12))},
    "huge weights": {"weights": RNG.random(5001) * 1e300},
    "zero deflators": {"deflator": RNG.integers(0, 2, 5001)},
    "one scenario": {"levels": LEVELS[:1]},
    "fewer scenarios than levels": {"levels": LEVELS[:2]},
    "one level": {"levels": LEVELS[:, :1], "probabilities": [1]},
    "equal neighbours": {"probabilities": [1, 0.4, 0.4]},
    "two sure levels": {"probabilities": [1, 1, 0.4]},
    "zeros": {"probabilities": [1, 0, 0]},
    "ones": {"probabilities": [1, 1, 1]},
    "nearly 0 and 1": {"probabilities": [1, 1 - 1e-11, 1e-13]},
    "negative": {"levels": LEVELS - 1e4},
    "all zero": {"levels": 0 * LEVELS},
    "huge units": {"levels": LEVELS * 1e200},
    "tiny units": {"levels": LEVELS * 1e-200},
    "tied up to rounding": {"levels": RNG.lognormal(size=(5001, 1)) + np.array([0, 0.1, 0.7])},
    "crossed by rounding": {"levels": LEVELS[:, :1] * RNG.choice([1, 1 - 2e-16], (5001, 3))},
    "sorted": {"levels": np.sort(LEVELS, axis=0)},
    "periodic": {"levels": np.tile(LEVELS[:10], (500, 1))},
}


@pytest.mark.parametrize("name", HARD)
def test_hard_inputs(name):
    problem = mqh.ScenarioProblem(**{"levels": LEVELS, "probabilities": Q} | HARD[name])
    exact, ascended = mqh.solve(problem), mqh.solve(problem, mqh.SGA(), seed=0)
    assert_proved(exact)
    assert_proved(ascended, tolerance=1e-4)


def test_a_whole_number_of_scenarios_splits_none():
    plan = mqh.solve(mqh.ScenarioProblem(RNG.random((100, 3)).cumsum(axis=1), [1, 0.7, 0.07])).plan
    assert plan.sum(axis=0).tolist() == [30, 63, 7]
    assert set(plan.flat) == {0, 1}


def test_a_result_survives_pickling_with_its_plan():
    result = pickle.loads(pickle.dumps(mqh.solve(SPREADS, samples=3000, seed=1)))
    assert_proved(result)


def test_a_probability_far_below_one_scenarios_weight():
    result = mqh.solve(mqh.ScenarioProblem([[0, 1, 1e9]], [1, 0.5, 1e-13]))
    # Masses are good to 1e-16, and this one is multiplied by 1e9.
    assert result.interval() == pytest.approx([0.5 + 1e-4] * 2, rel=0, abs=1e-7)


def test_tiny_probabilities_among_few_distinct_scenarios():
    rng = np.random.default_rng(28)
    levels = rng.random((5, 20)).cumsum(axis=1)[rng.integers(0, 5, 2000)]
    q = np.geomspace(1, 1e-9, 20)
    assert_proved(mqh.solve(mqh.ScenarioProblem(levels, q, rng.lognormal(size=2000))))


def test_a_scenario_of_no_weight_sets_no_marginal_price():
    problem = mqh.ScenarioProblem([[0, 1], [0, 2], [0, 1e9]], [1, 1], weights=[1, 1, 0])
    assert mqh.solve(problem).marginal_prices.tolist() == [0, 2]
