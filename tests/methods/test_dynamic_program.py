import json
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.special import ndtri

import mqh_opt as mqh
from tests.reference import PAPER_MARKET
from tests.trading_oracles import (
    call_delta,
    final_wealth,
    heston_paths,
    least_capital,
    lognormal_paths,
    shortfall_in_errors,
)

CALL, QUICK = mqh.Call(100), mqh.DynamicProgram(resolution=0.5)
CARRY = mqh.BlackScholes(100, 0.07, 0.25, 0.04, dividend=0.03)


def cover(dates=4, cost=0.0, limits=None, market=PAPER_MARKET, level=CALL, asked=0.9):
    return mqh.Problem(market, [level], [asked], 0.12, trading=mqh.Trading(dates, cost, limits))


def limit_loss(dates, cost=0.0, market=PAPER_MARKET):
    trading = mqh.Trading(dates, cost)
    return mqh.Problem.pnl(market, CALL, [-10, -2], [0.999, 0.95], trading=trading)


def quick(problem, samples=30_000):
    return mqh.solve(problem, QUICK, samples=samples, seed=0)


def traded(result, size):
    """Return the final wealth and the levels on paths that the library has not seen."""
    problem, strategy, market = result.problem, mqh.hedge(result), result.problem.market
    prices = lognormal_paths(market, strategy.times, size, seed=12345)
    terms = problem.trading.cost, market.rate, market.dividend
    wealth = final_wealth(strategy.holding, result.price, strategy.times, prices, *terms)
    return wealth, np.array([level(prices[-1]) for level in problem.levels])


# The capitals are those that a separate, simpler dynamic program needed.
@pytest.mark.parametrize(("problem", "known"), [(cover(30, 0.005), 3.45), (limit_loss(52), 6.18)])
def test_a_mandate_is_met_with_little_capital(problem, known):
    result = mqh.solve(problem, seed=0)
    assert result.method == mqh.DynamicProgram()
    assert result.dual_value < result.price < min(1.01 * known, 1.04 * result.dual_value)
    wealth, levels = traded(result, 100_000)
    assert shortfall_in_errors(wealth, levels, problem.probabilities) < 2.5
    missed = (levels[-1] - wealth)[wealth < levels[-1]]
    assert result.achieved[-1] == pytest.approx(1 - len(missed) / len(wealth), abs=0.004)
    assert result.shortfall[-1] == pytest.approx(missed.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("levels", "asked", "cost", "limits"),
    [
        ([CALL], [0.9], 0.0, (0, 1)),
        ([mqh.Put(95) - 10, mqh.Put(95)], [0.99, 0.8], 0.01, (-1, 0)),
        ([10 * mqh.Digital(105)], [0.8], 0.002, (-0.5, 0.5)),
    ],
)
def test_with_one_date_the_bounds_enclose_brute_force(levels, asked, cost, limits):
    trading = mqh.Trading(1, cost, limits)
    result = mqh.solve(
        mqh.Problem(CARRY, levels, asked, 0.5, trading=trading), samples=2**18, seed=0
    )
    ends = 100 * np.exp(
        (0.07 - 0.25**2 / 2) / 2 + 0.25 * 0.5**0.5 * ndtri(np.arange(0.5, 40_000) / 40_000)
    )
    due, growth = [level(ends) for level in levels], np.exp(0.02)
    best = min(
        least_capital(
            held * ends * np.exp(0.015) - 100 * (held + cost * abs(held)) * growth,
            due,
            asked,
            growth,
        )
        for held in np.linspace(*limits, 401)
    )
    # The test's margin is up to 4 standard errors, and its paths' own luck up to 2 more.
    assert result.dual_value <= best <= result.price < best + 6 * result.stderr


def test_the_price_falls_towards_the_transport_price():
    def floored(trading):
        return mqh.Problem.quantile_hedge(PAPER_MARKET, CALL, 0.9, 0.12, trading=trading)

    limit = mqh.solve(floored(None), mqh.ClosedForm()).price
    above = [quick(floored(mqh.Trading(dates))).price - limit for dates in (2, 12, 72)]
    assert 0 < above[2] < 0.7 * above[1] < 0.7**2 * above[0]


@settings(max_examples=6)
@given(
    payoff=st.sampled_from([CALL, mqh.Put(90), mqh.CallSpread(95, 120)]),
    asked=st.lists(st.floats(0.3, 0.99), min_size=1, max_size=5),
    dates=st.integers(1, 6),
    cost=st.sampled_from([0, 0.004]),
    maturity=st.sampled_from([0.05, 1, 20]),
)
def test_any_mandate_is_kept_on_other_paths(payoff, asked, dates, cost, maturity):
    thresholds, asked = np.arange(len(asked)) - 3, sorted(asked, reverse=True)
    trading = mqh.Trading(dates, cost)
    result = quick(mqh.Problem.pnl(CARRY, payoff, thresholds, asked, maturity, trading=trading))
    assert (result.achieved >= asked).all()
    assert shortfall_in_errors(*traded(result, 100_000), asked) < 3


def test_under_heston_the_promise_is_kept_with_less_than_a_delta_hedge():
    market = mqh.Heston(
        100, 0.08, 0.04, 2.0, 0.04, 0.6, -0.7, rate=0.02
    )  # Feller's condition fails.
    problem = mqh.Problem.pnl(market, CALL, [-5, 0], [0.99, 0.9], 0.25, trading=mqh.Trading(13))
    result = quick(problem, 2**16)
    strategy = mqh.hedge(result)
    times, (prices, variances) = strategy.times, heston_paths(market, strategy.times, 30_000, 1)
    levels, terms = (
        [level(prices[-1]) for level in problem.levels],
        {"rate": 0.02, "variances": variances},
    )
    wealth = final_wealth(strategy.holding, result.price, times, prices, **terms)
    assert shortfall_in_errors(wealth, levels, problem.probabilities) < 2.5

    def delta(time, spot, wealth, held, variance):
        return call_delta(spot, 100, 0.25 - time, np.sqrt(variance + 1e-12), rate=0.02)

    wealth = final_wealth(delta, 0, times, prices, **terms)
    assert result.price < 0.9 * least_capital(wealth, levels, [0.99, 0.9], np.exp(0.005))
    with pytest.raises(mqh.InputError, match="variance"):
        strategy.holding(0, 100, 5, 0)
    supplied = strategy.backtest(prices.T, variance=variances.T)
    assert supplied.delta_capital == pytest.approx(
        least_capital(wealth, levels, [0.99, 0.9], np.exp(0.005)), rel=1e-3
    )


def test_a_diffusion_is_followed_between_the_dates():
    """A volatility and a rate that move within each period, with the averages of a plain market."""

    def wave(time, _):
        return np.cos(2 * np.pi * time / 0.03)

    moving = mqh.Diffusion(
        100,
        0.1,
        lambda t, s: 0.2 * np.sqrt(1 + 0.8 * wave(t, s)),
        lambda t, s: 0.2 * (1 + wave(t, s)),
        max_step=0.005,
    )
    found, plain = (
        quick(cover(market=m), 2**17) for m in (moving, mqh.BlackScholes(100, 0.1, 0.2, 0.2))
    )
    assert found.price == pytest.approx(plain.price, rel=0.02)
    assert found.dual_value < plain.price
    assert plain.dual_value < found.price


def test_units_and_shapes_do_not_matter():
    price = quick(cover(cost=0.002)).price
    tiny = cover(cost=0.002, market=mqh.BlackScholes(1e-6, 0.1, 0.2), level=mqh.Call(1e-6))
    listed = cover(cost=0.002, market=mqh.BlackScholes([100], 0.1, 0.2))
    assert quick(tiny).price * 1e8 == pytest.approx(price, rel=1e-3)
    assert quick(cover(cost=0.002, level=1e9 * CALL)).price / 1e9 == pytest.approx(price, rel=1e-3)
    assert quick(listed).price == price
    assert quick(cover([0, 0.03, 0.06, 0.09], cost=0.002)).price == pytest.approx(price, rel=1e-3)


@pytest.mark.parametrize(
    ("level", "cost", "limits", "expected"),
    [
        (lambda s: s - 90, 0.002, None, 100.2 * np.exp(-0.03 * 0.12) - 90 * np.exp(-0.04 * 0.12)),
        (50, 0.0, (0, 1), 50 * np.exp(-0.04 * 0.12)),
        (mqh.Digital(100), 0.01, (0, 1), np.exp(-0.04 * 0.12)),
        (mqh.Call(160), 0.01, None, 0),
    ],
)
def test_what_a_plain_rule_meets_for_sure_costs_no_more(level, cost, limits, expected):
    result = quick(cover(6, cost, limits, CARRY, level, asked=1))
    assert result.dual_value <= expected + 1e-9
    assert expected - 0.01 < result.price <= expected + 1e-9
    assert mqh.hedge(result).backtest(seed=0).success[0] > 0.998
    assert "a probability of 1 is read as 0.999" in str(result)
    assert ("from the levels' slopes" in str(result)) == (limits is None)


def test_redundant_levels_change_nothing():
    trading = mqh.Trading(4)
    padded = mqh.Problem.pnl(PAPER_MARKET, CALL, [-1, 0, 5], [0.9, 0.9, 0], 0.12, trading=trading)
    assert quick(padded).price == quick(cover()).price


def test_the_result_travels_and_repeats():
    result = mqh.solve(cover(), QUICK, samples=5000)
    assert mqh.solve(cover(), QUICK, samples=5000, seed=result.seed).price == result.price
    stored = json.loads(json.dumps(result.to_dict()))
    assert stored["interval"][0] == result.dual_value
    assert stored["details"]["grid error"] > 0
    assert "99% confidence, on 5,000 fresh paths" in str(result)
    again = mqh.hedge(pickle.loads(pickle.dumps(result)))
    assert again.holding(0.05, 101, 3, 0.5) == mqh.hedge(result).holding(0.05, 101, 3, 0.5)


def test_more_confidence_takes_more_capital():
    prices = [
        mqh.solve(cover(), mqh.DynamicProgram(0.5, confidence), samples=5000, seed=0).price
        for confidence in (0.5, 0.999999)
    ]
    assert prices[0] < prices[1]


def test_questions_work_or_say_why_not():
    curve = mqh.price_curve(cover(2), method=QUICK, samples=10_000, seed=0)
    assert (np.diff(curve.prices) > 0).all()
    report = mqh.compare(cover(2), [QUICK, mqh.DynamicProgram(0.6)], seed=0, samples=20_000)
    assert report.agree
    assert [result.samples for result in report.results.values()] == [20_000] * 2
    with pytest.raises(mqh.InputError, match="price_curve"):
        mqh.max_level_probability(cover(), 0, 3.0)


@pytest.mark.parametrize(
    "method",
    [
        mqh.Quadrature,
        mqh.ClosedForm,
        mqh.NetworkFlow,
        mqh.PrimalLP,
        mqh.DualLP,
        mqh.SGA,
        mqh.Lattice,
    ],
)
def test_other_methods_refuse_trading_dates(method):
    with pytest.raises(mqh.InputError, match="DynamicProgram"):
        mqh.solve(cover(), method())


PAIR = mqh.BlackScholes([100, 100], 0.1, 0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quick(mqh.Problem(CARRY, [CALL], [1])), r"trading=Trading"),
        (
            lambda: quick(cover(market=PAIR, level=mqh.Basket(100, [0.5, 0.5]))),
            "one asset.*capital",
        ),
        (lambda: quick(cover(level=mqh.Asian(100, fixings=4))), "terminal price.*capital"),
        (lambda: quick(cover(limits=(0, np.inf))), "finite position limits"),
        (lambda: mqh.solve(cover(10_000, 0.001)), "GiB, and the limit is 2"),
        (lambda: mqh.solve(cover(), mqh.DynamicProgram(1e3)), "GiB, and the limit is 2"),
        (lambda: quick(cover(asked=0.9999), 1000), "at least 59,912"),
        (lambda: mqh.solve(cover(asked=1 - 1e-9)), "limit of 33,554,432"),
        (lambda: mqh.solve(cover(), tolerance=0.01), "raise samples"),
        (lambda: mqh.DynamicProgram(0.1), "at least 0.5"),
        (lambda: mqh.DynamicProgram(confidence=99), "between 0 and 1"),
    ],
)
def test_bad_input_is_refused_before_any_large_allocation(call, message):
    with pytest.raises(mqh.InputError, match=message):
        call()  # Modules are loaded on the first call.
    tracemalloc.start()
    with pytest.raises(mqh.InputError):
        call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6


def test_a_mandate_that_no_capital_on_the_grid_meets_is_refused():
    with pytest.raises(mqh.InputError, match="outside the grid"):
        quick(cover(1, asked=1e-9))
