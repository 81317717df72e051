import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog
from scipy.stats import norm

import mqh_opt as mqh
from tests.market_oracles import black
from tests.reference import CASES, PAPER_MARKET, SPREADS, SPREADS_PRICE

CALL = mqh.Call(100)
# With drift under the variance, the cheapest success set of a call is S <= c.
MILD = mqh.BlackScholes(100, 0.03, 0.2)
OUT_OF_THE_MONEY = norm.cdf(-(0.03 - 0.02) / 0.2)


def follmer_leukert(probability):
    edge = 100 * math.exp(0.03 - 0.02 + 0.2 * norm.ppf(probability))
    above = norm.cdf((math.log(100 / edge) - 0.02) / 0.2)
    return black(100, 100, 0.04) - black(100, edge, 0.04) - (edge - 100) * above


@pytest.mark.parametrize("probability", [0.5, 0.8, 0.99, 0.999999])
def test_it_inverts_the_closed_form(probability):
    found = mqh.max_probability(MILD, CALL, follmer_leukert(probability))
    assert found == pytest.approx(probability, abs=1e-8)
    assert found.interval() == pytest.approx((probability, probability), abs=1e-8)
    assert found.seed is None


@pytest.mark.parametrize("case", CASES[::8], ids=lambda case: case.group)
def test_it_inverts_the_reference_prices(case):
    found = mqh.max_level_probability(case.problem, -1, case.price + 1e-8)
    assert found >= case.problem.probabilities[-1] - 1e-6
    assert found.result.price == pytest.approx(case.price, abs=1e-6)


@pytest.mark.parametrize("level", [1, "CallSpread(100, 130)", -1])
def test_a_level_is_chosen_by_position_or_name(level):
    problem = SPREADS.with_probabilities([1, 0.9, 0.8])
    found = mqh.max_level_probability(problem, level, mqh.solve(problem).price)
    assert found == pytest.approx(0.8 if level == -1 else 0.9, abs=1e-6)


def test_nothing_buys_the_chance_that_nothing_is_due():
    found = mqh.max_probability(MILD, CALL, 0)
    lower, upper = found.interval()
    assert found == pytest.approx(OUT_OF_THE_MONEY, abs=1e-6)
    assert lower <= OUT_OF_THE_MONEY <= upper < found + 1e-6


def test_the_interval_holds_where_every_scrambling_counts_the_same_free_scenarios():
    lower, upper = mqh.max_probability(PAPER_MARKET, CALL, 0, samples=1024, seed=0).interval()
    assert 0.3 < lower < norm.cdf(-0.4) < upper < 0.4


def test_a_slack_constraint_is_raised_to_what_comes_free():
    # The middle level is met up to 130 and far above it, but equals the call only up to 130.
    free = norm.cdf((math.log(1.3) - 0.08) / 0.2)
    problem = mqh.Problem(PAPER_MARKET, SPREADS.levels[1:], [1, 0.2])
    found = mqh.max_level_probability(problem, 1, mqh.solve(problem).price)
    assert found == pytest.approx(free, abs=1e-6)


@pytest.mark.parametrize("method", [mqh.NetworkFlow, mqh.PrimalLP, mqh.DualLP])
def test_a_tie_goes_to_the_largest_probability(method):
    problem = mqh.ScenarioProblem([[1, 1], [2, 2], [0, 0], [1, 5]], [1, 0.1])
    found = mqh.max_level_probability(problem, 1, 1, method=method())
    assert found == pytest.approx(0.75, abs=1e-6)


@pytest.mark.parametrize("budget", [black(100, 100, 0.04), 8, 1e300])
def test_full_replication_or_more_buys_certainty(budget):
    assert mqh.max_probability(MILD, CALL, budget) == pytest.approx(1, abs=1e-9)


def test_a_budget_under_the_least_price_is_refused():
    with pytest.raises(mqh.InputError, match=rf"too small.* cost {str(SPREADS_PRICE)[:7]}"):
        mqh.max_level_probability(SPREADS, 2, 4.9)


@given(
    steps=arrays(float, (6, 4), elements=st.integers(0, 3)),
    level=st.integers(1, 3),
    extra=st.sampled_from([0, 0.1, 0.5, 2]),
)
def test_it_matches_a_linear_program_that_maximises_the_probability(steps, level, extra):
    levels, asked = steps.cumsum(axis=1) - 2, np.array([1, 0.6, 0.5, 0.25])
    others = np.delete(np.arange(4), level)
    meets = np.tile(np.triu(np.ones((4, 4))), 6) / 6
    rows = {"A_eq": np.kron(np.eye(6), np.ones(4)), "b_eq": np.ones(6)}
    cost = levels.ravel() / 6
    budget = linprog(cost, -meets[others], -asked[others], **rows).fun + extra + 1e-12
    best = linprog(-meets[level], [*-meets[others], cost], [*-asked[others], budget], **rows)
    found = mqh.max_level_probability(mqh.ScenarioProblem(levels, asked), level, budget)
    assert found == pytest.approx(-best.fun, abs=1e-7)


def test_a_sampled_answer_inverts_solve_under_its_seed():
    asian = mqh.Asian(100, 4)
    found = mqh.max_probability(MILD, asian, 2, 1.5, samples=1024)
    problem = mqh.Problem.quantile_hedge(MILD, asian, found, 1.5)
    assert mqh.solve(problem, samples=1024, seed=found.seed).price == pytest.approx(2, abs=1e-7)


@pytest.mark.parametrize(
    ("budget", "truth"),
    [(0, OUT_OF_THE_MONEY), (follmer_leukert(0.8), 0.8)],
    ids=["flat", "rising"],
)
def test_the_interval_of_a_sampled_answer_holds_the_truth(budget, truth):
    for seed in range(2):
        found = mqh.max_probability(
            MILD, CALL, budget, samples=4096, seed=seed, sampling="monte-carlo"
        )
        lower, upper = found.interval(0.999)
        assert truth - 0.1 < lower < truth < upper < truth + 0.1


def test_a_sampler_problem():
    def sampler(rng, size):
        return np.column_stack([np.zeros(size), rng.random(size)])

    # Meeting a uniform claim up to q costs q ** 2 / 2.
    found = mqh.max_level_probability(
        mqh.SamplerProblem(sampler, [1, 1]), 1, 0.18, samples=8192, seed=0
    )
    lower, upper = found.interval(0.999)
    assert 0.58 < lower < 0.6 < upper < 0.62


def test_it_inverts_the_price_in_a_non_linear_market():
    market = mqh.TwoRates(100, 0.1, 0.2, 0.01, 0.06)
    options = {"method": mqh.Lattice(20), "samples": 1024, "seed": 0}
    price = mqh.solve(mqh.Problem.quantile_hedge(market, CALL, 0.9), **options).price
    assert mqh.max_probability(market, CALL, price, **options) == pytest.approx(0.9, abs=1e-7)


def test_the_answer_is_a_float():
    found = mqh.max_level_probability(mqh.ScenarioProblem([[0, 1]], [1, 0]), 1, 2)
    assert (repr(found), json.dumps(found), pickle.loads(pickle.dumps(found))) == ("1.0", "1.0", 1)


@pytest.mark.parametrize(
    ("level", "budget", "error", "message"),
    [
        (0, 5, mqh.InputError, "always met"),
        (-3, 5, mqh.InputError, "always met"),
        (3, 5, mqh.InputError, "no level 3"),
        ("call", 5, mqh.InputError, "name of exactly one"),
        (0.8, 5, TypeError, "position"),
        (1, math.nan, mqh.InputError, "budget must be finite"),
    ],
)
def test_bad_questions_are_refused(level, budget, error, message):
    with pytest.raises(error, match=message):
        mqh.max_level_probability(SPREADS, level, budget)
