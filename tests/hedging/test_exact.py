import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import ndtr, ndtri

import mqh_opt as mqh
from tests.reference import PAPER_MARKET, SPREADS, every_case

CARRY = mqh.BlackScholes(100, 0.07, 0.25, 0.04, dividend=0.02)


def hedged(market, levels, probabilities, maturity=1.0):
    return mqh.hedge(mqh.solve(mqh.Problem(market, levels, probabilities, maturity)))


@every_case
def test_reference_hedges_cost_the_price_and_meet_the_probabilities(case):
    problem, market = case.problem, case.problem.market
    hedge = mqh.hedge(mqh.solve(problem))
    assert hedge.value(0, market.spot) == pytest.approx(case.price, abs=1e-9)

    size = 50_000  # One fresh draw from each of as many strata: a threshold costs at most one.
    z = ndtri((np.arange(size) + np.random.default_rng(1).random(size)) / size)
    spread = market.volatility * math.sqrt(problem.maturity)
    prices = market.spot * np.exp(market.drift * problem.maturity - spread**2 / 2 + spread * z)
    paid, levels = hedge.payoff(prices), np.array([level(prices) for level in problem.levels])
    assert (paid == levels).any(axis=0).all()
    met = paid >= levels
    assert (met.mean(axis=1) >= problem.probabilities - 3 / size).all()
    for row, intervals in zip(met, hedge.intervals, strict=True):
        inside = sum(((low < prices) & (prices <= high) for low, high in intervals), 0 * row)
        assert np.array_equal(row, inside)

    time, spots = problem.maturity / 2, np.array([70.0, 100, 125])
    slope = (hedge.value(time, spots + 1e-3) - hedge.value(time, spots - 1e-3)) / 2e-3
    assert hedge.delta(time, spots) == pytest.approx(slope, abs=1e-7)


FULL = hedged(CARRY, [mqh.Call(105) + 7 * mqh.Digital(90)], [1], 2.0)
HIDDEN = hedged(CARRY, [lambda s: np.maximum(s - 105, 0) + 7 * (s > 90)], [1], 2.0)


@given(left=st.floats(1e-6, 2) | st.sampled_from([1e-6, 1e-3]), spot=st.floats(1, 5000))
def test_value_and_delta_match_black_and_scholes(left, spot):
    spots, spread = np.array([spot, 90.01, 104.9]), 0.25 * math.sqrt(left)
    call, digital = ((np.log(spots / k) + 0.02 * left) / spread - spread / 2 for k in (105, 90))
    shares = math.exp(-0.02 * left) * ndtr(call + spread)
    value = spots * shares + math.exp(-0.04 * left) * (7 * ndtr(digital) - 105 * ndtr(call))
    jump = 7 * np.exp(-0.04 * left - digital**2 / 2) / (math.sqrt(2 * math.pi) * spread * spots)
    for hedge in (FULL, HIDDEN):
        assert hedge.value(2 - left, spots) == pytest.approx(value, rel=1e-9, abs=1e-9)
        assert hedge.delta(2 - left, spots) == pytest.approx(shares + jump, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    ("power", "volatility"), [(8, 1.0), (-8, 1.0), (1, 27.0), (1, 1e-6), (0.5, 0.2)]
)
@pytest.mark.filterwarnings("ignore:A (drift|volatility) of")
def test_the_value_of_a_power(power, volatility):
    hedge = hedged(mqh.BlackScholes(1, 0.1, volatility), [lambda s: s**power], [1])
    value = 1.5**power * math.exp(power * (power - 1) * volatility**2 * 0.9 / 2)
    assert hedge.value(0.1, 1.5) == pytest.approx(value, rel=1e-9)
    assert hedge.delta(0.1, 1.5) == pytest.approx(power * value / 1.5, rel=1e-9)


def test_a_put_is_given_up_below_its_quantile():
    hedge = hedged(PAPER_MARKET, [0, mqh.Put(100)], [1, 0.9])
    everywhere, [(low, high)] = hedge.intervals
    assert (everywhere, high) == (((0, math.inf),), math.inf)
    assert low == pytest.approx(100 * math.exp(0.08 + 0.2 * ndtri(0.1)), rel=1e-13)
    assert "83.8358 to inf" in str(hedge)


def test_an_interval_ends_on_the_strike_itself():
    hedge = hedged(PAPER_MARKET, [0, mqh.Digital(103.3)], [1, 0.1])
    assert hedge.intervals[1] == ((0, 103.3),)
    assert (hedge.payoff([0, 103.3, np.nextafter(103.3, 200)]) == 0).all()
    assert hedge.value(0.5, 100) == hedge.initial_delta == 0


def test_when_everything_ties_each_level_takes_one_interval():
    hedge = hedged(
        mqh.BlackScholes(100, 0.03, 0.2, 0.03),
        [mqh.Call(100) + k for k in (0, 5, 9)],
        [1, 0.8, 0.3],
    )
    lows = 100 * np.exp(0.01 - 0.2 * ndtri([0.8, 0.3]))
    assert [len(intervals) for intervals in hedge.intervals] == [1, 1, 1]
    assert [intervals[0][0] for intervals in hedge.intervals[1:]] == pytest.approx(lows)


def test_two_switches_between_the_same_levels_leave_no_slivers():
    levels = [share * mqh.Call(100) for share in np.linspace(0, 1, 10)]
    hedge = hedged(PAPER_MARKET, levels, np.linspace(1, 0.4, 10))
    # A step's deflated cost rises and then falls, so it is given up on one interval.
    assert max(map(len, hedge.intervals)) == 2


def test_a_sampled_result_gets_the_exact_hedge():
    sampled = mqh.hedge(mqh.solve(SPREADS, samples=256, seed=0))
    assert sampled.intervals == mqh.hedge(mqh.solve(SPREADS)).intervals
    assert sampled.cost_stderr is None


def test_arguments_broadcast_and_the_last_value_is_the_payoff():
    spots = np.array([80.0, 100, 120])
    surface = FULL.value([[0], [1], [2]], spots)
    assert surface[1, 2] == pytest.approx(FULL.value(1, 120), rel=1e-13)
    assert surface[2].tolist() == [0, 7, 22]
    assert isinstance(FULL.payoff(120), float)
    assert FULL.delta(0, []).shape == (0,)


def test_a_market_of_one_listed_asset():
    hedge = hedged(mqh.BlackScholes([100], 0.1, 0.2), [lambda s: 2 * s[:, 0]], [1])
    assert hedge.initial_delta == pytest.approx([2])
    assert hedge.payoff([[90], [110]]).tolist() == [180, 220]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FULL.value(2.5, 100), "from 0 to the maturity 2"),
        (lambda: FULL.value(np.nan, 100), "from 0 to the maturity 2"),
        (lambda: FULL.delta(2, 100), "before the maturity"),
        (lambda: FULL.value(0, [100, 0]), r"spot\[1\] is 0"),
        (lambda: FULL.value([0, 1], [90, 100, 110]), "broadcast"),
        (lambda: FULL.payoff([np.nan]), "finite"),
        (lambda: FULL.payoff([100], [1.0]), "Leave it out"),
        (lambda: mqh.hedge(mqh.solve(SPREADS), samples=4096), "exact"),
        (lambda: mqh.hedge(mqh.solve(SPREADS.sample(16, 0))), r"result\.plan"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(mqh.InputError, match=message):
        call()


def test_a_problem_is_not_a_result():
    with pytest.raises(TypeError, match=r"solve\(problem\)"):
        mqh.hedge(SPREADS)
