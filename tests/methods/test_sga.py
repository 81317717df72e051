import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings

import mqh_opt as mqh
from tests.oracles import dual_at, finite_problems, transport_by_linprog
from tests.reference import CASES, PAPER_MARKET, SPREADS, SPREADS_PRICE, every_case


@every_case
def test_reference_prices(case):
    result = mqh.solve(case.problem, mqh.SGA(), seed=0)
    lower, upper = result.interval(0.9999)
    assert result.price == pytest.approx(case.price, rel=1e-3, abs=1e-3)
    # The reference prices are printed to nine decimals.
    assert lower - 5e-10 <= case.price <= upper + 5e-10


@pytest.mark.parametrize("case", CASES[:3], ids=["low", "middle", "high"])
def test_adam_reproduces_the_first_table(case):
    result = mqh.solve(case.problem, mqh.SGA(optimizer="adam"), seed=0)
    assert result.price == pytest.approx(case.price, abs=0.01)


def test_adam_takes_the_steps_of_the_published_recursion():
    # One scenario makes every gradient exact: p less 1 at the best level.
    problem = mqh.ScenarioProblem([[0, 0.03, 0.05]], [1, 0.7, 0.2])
    result = mqh.solve(problem, mqh.SGA("adam", accuracy=10), seed=0)
    zeta, mean, square = np.zeros((3, 3))
    for m in range(1, 2048 // 256 + 1):
        gradient = np.array([0.3, 0.5, 0.2]) - np.eye(3)[np.argmin(problem.levels[0] - zeta)]
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        zeta[1:] += (0.01 * mean / (1 - 0.9**m) / (np.sqrt(square / (1 - 0.999**m)) + 1e-8))[1:]
    assert result.history["potentials"][1] == pytest.approx(np.maximum.accumulate(zeta))


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_no_tuning_at_any_scale(unit):
    problem = mqh.Problem(PAPER_MARKET, [unit * level for level in SPREADS.levels], [1, 0.8, 0.2])
    assert mqh.solve(problem, mqh.SGA(), seed=0).price / unit == pytest.approx(SPREADS_PRICE, 2e-5)


@settings(max_examples=25)
@given(finite_problems())
def test_a_finite_set_gets_certified_bounds(problem):
    result = mqh.solve(problem, mqh.SGA(), seed=0)
    assert result.price == result.dual_value
    assert result.price == pytest.approx(dual_at(problem, result.potentials), abs=1e-10)
    assert result.primal_value == pytest.approx(transport_by_linprog(problem), abs=1e-8)
    assert result.gap <= 1e-4 * max(1, abs(result.price))


def uniform_claim(rng, size):
    return np.column_stack([np.zeros(size), rng.random(size)]), np.full(size, 0.9)


def test_the_users_own_sampler():
    result = mqh.solve(mqh.SamplerProblem(uniform_claim, [1, 0.6]), mqh.SGA(), seed=0)
    assert result.price == pytest.approx(0.9 * 0.6**2 / 2, abs=4 * result.stderr)
    assert result.potentials == pytest.approx([0, 0.9 * 0.6], abs=0.01)
    assert result.sampling == "monte-carlo"


def test_it_ascends_from_a_poor_start_and_keeps_a_history():
    result = mqh.solve(SPREADS, mqh.SGA(start=[500, 9000]), seed=0)
    history = result.history
    assert result.price == pytest.approx(SPREADS_PRICE, rel=2e-5)
    assert history["potentials"][0].tolist() == [0, 500, 9000]
    assert history["potentials"][-1].tolist() == result.potentials.tolist()
    assert history["suboptimality"][0] > 1000
    assert history["suboptimality"][-1] < 1e-4
    assert (np.diff(history["draws"]) > 0).all()


def test_a_warm_start_saves_draws():
    cold = mqh.solve(SPREADS, mqh.SGA("adam"), seed=0)
    warm = mqh.solve(SPREADS, mqh.SGA("adam", start=cold.potentials), seed=0)
    assert warm.history["draws"][-1] < cold.history["draws"][-1] / 10


@pytest.mark.parametrize(
    "problem", [SPREADS, SPREADS.sample(4096, seed=0)], ids=["drawn", "finite"]
)
def test_cut_short_it_raises_with_bounds(problem):
    with pytest.raises(mqh.SolverError, match="cut short by max_draws=5,000") as caught:
        mqh.solve(problem, mqh.SGA("adam", max_draws=5000), seed=0)
    assert caught.value.lower < 4
    assert caught.value.upper == pytest.approx(SPREADS_PRICE, abs=1e-3)


def test_a_loose_accuracy_widens_the_interval_to_hold_the_price():
    result = mqh.solve(SPREADS, mqh.SGA("adam", accuracy=0.5), seed=0)
    assert result.price < 4
    assert result.interval(0.9999)[1] > SPREADS_PRICE


def test_memory_does_not_grow_with_the_draws():
    def peak(draws):
        tracemalloc.start()
        with pytest.raises(mqh.SolverError):
            mqh.solve(SPREADS, mqh.SGA("adam", step=1e-9, max_draws=draws), samples=64, seed=0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(2**22) < 1.3 * peak(2**19)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "sgd"}, "optimizer must be one of"),
        ({"step": 0.1}, "adam"),
        ({"accuracy": 0}, "accuracy must be positive"),
        ({"max_draws": 0}, "max_draws"),
        ({"batch_size": 2.5}, "batch_size"),
        ({"start": [1, np.nan]}, "start must be finite"),
        ({"start": [1]}, r"start must have shape \(3,\)"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mqh.solve(SPREADS, mqh.SGA(**options))
