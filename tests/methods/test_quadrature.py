import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import mqh_opt as mqh
from tests.reference import PAPER_MARKET, SPREADS, SPREADS_PRICE, every_case


def solved(problem):
    return mqh.solve(problem, mqh.Quadrature())


def call_price(market, strike, maturity=1.0):
    spread = market.volatility * math.sqrt(maturity)
    forward = market.spot * math.exp((market.rate - market.dividend) * maturity)
    d = math.log(forward / strike) / spread + spread / 2
    return math.exp(-market.rate * maturity) * (forward * ndtr(d) - strike * ndtr(d - spread))


def pnl_price(market, thresholds, probabilities, maturity=1.0):
    """Each step up is a digital on the states in which money is cheapest."""
    premium = abs(market.drift + market.dividend - market.rate) / market.volatility
    digitals = ndtr(ndtri(probabilities) - premium * math.sqrt(maturity))
    steps = np.diff(thresholds, prepend=0.0) @ digitals
    return call_price(market, 100, maturity) + math.exp(-market.rate * maturity) * steps


def assert_exact(result, price, relative=1e-10):
    lower, upper = result.interval()
    slack = 1e-15 * abs(price)  # The closed form is rounded too.
    assert lower - slack <= price <= upper + slack
    assert upper - lower <= relative * abs(price)
    assert (result.achieved >= result.problem.probabilities - 1e-12).all()


def hidden(payoff):
    return lambda price: payoff(price)


@every_case
def test_reference_prices(case):
    result = mqh.solve(case.problem)
    assert result.method == mqh.Quadrature()
    assert result.price == pytest.approx(case.price, abs=1e-9)
    assert result.stderr is None
    assert result.gap < 1e-11
    assert (result.achieved >= case.problem.probabilities - 1e-13).all()


@given(
    drift=st.floats(-0.2, 0.2),
    volatility=st.floats(0.15, 1.5),
    rate=st.floats(-0.02, 0.1),
    dividend=st.floats(0, 0.05),
    maturity=st.floats(0.01, 5),
    ladder=st.lists(st.tuples(st.floats(0, 20), st.floats(0, 0.999) | st.just(1.0)), max_size=5),
)
def test_pnl_ladders_match_the_closed_form(drift, volatility, rate, dividend, maturity, ladder):
    market = mqh.BlackScholes(100, drift, volatility, rate, dividend=dividend)
    thresholds = np.cumsum([1.0, *(step for step, _ in ladder)])
    q = np.sort([1.0, *(chance for _, chance in ladder)])[::-1]
    result = solved(mqh.Problem.pnl(market, mqh.Call(100), thresholds, q, maturity))
    assert_exact(result, pnl_price(market, thresholds, q, maturity), 1e-9)


@given(
    drift=st.sampled_from([-0.1, 0.0, 0.03, 0.1]),
    terms=st.lists(
        st.tuples(
            st.sampled_from([mqh.Call, mqh.Put, mqh.Digital]),
            st.floats(70, 140),
            st.floats(0.05, 0.99),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_any_ladder_matches_the_lp_on_a_fine_grid(drift, terms):
    levels = [mqh.Call(100) * 0]
    for kind, strike, _ in terms:
        levels.append(levels[-1] + kind(strike))
    q = sorted([1, *(chance for *_, chance in terms)], reverse=True)
    strikes = [(math.log(strike / 100) - drift + 0.02) / 0.2 for _, strike, _ in terms]
    edges = np.union1d(np.linspace(-7, 7, 4001), strikes)
    z, premium = (edges[1:] + edges[:-1]) / 2, drift / 0.2
    amounts = np.array([level(100 * np.exp(drift - 0.02 + 0.2 * z)) for level in levels]).T
    deflator = np.exp(-premium * z - premium**2 / 2)
    grid = mqh.ScenarioProblem(amounts, q, deflator, np.diff(edges) * np.exp(-z * z / 2))
    result = solved(mqh.Problem(mqh.BlackScholes(100, drift, 0.2), levels, q))
    assert result.price == pytest.approx(mqh.solve(grid).price, abs=1e-4)


def test_a_call_that_fails_between_two_thresholds():
    def price_at(z):
        return 100 * math.exp(0.08 + 0.2 * z)

    def cost(z):
        return (price_at(z) - 100) * math.exp(-0.5 * z - 0.125)

    def end(low):
        return -ndtri(0.9 - ndtr(low))

    low = brentq(lambda z: cost(z) - cost(end(z)), 1.0, 1.28155, xtol=1e-15)
    above = 100 * (ndtr(-np.array([low, end(low)]) - 0.3) - ndtr(-np.array([low, end(low)]) - 0.5))
    result = solved(mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Call(100), 0.9))
    assert_exact(result, call_price(PAPER_MARKET, 100) - above[0] + above[1], 1e-12)
    assert result.potentials == pytest.approx([0, cost(low)], rel=1e-6)


@pytest.mark.parametrize("chance", [0, 1e-300, 1e-15, 1e-9, 1 - 1e-9, 1 - 1e-12, 1 - 2e-16, 1])
def test_probabilities_at_and_near_the_ends(chance):
    result = solved(mqh.Problem.pnl(PAPER_MARKET, mqh.Call(100), [0, 10], [1, chance]))
    assert_exact(result, pnl_price(PAPER_MARKET, [0, 10], [1, chance]))


@pytest.mark.parametrize(
    ("volatility", "maturity"),
    [(3, 30), (5, 25), (0.2, 200), (0.2, 1e-8), (0.01, 1), (0.01, 30), (1e-6, 1)],
)
def test_extreme_volatilities_and_maturities(volatility, maturity):
    market = mqh.BlackScholes(100, 0.1, volatility, 0.02)
    terms = [0, 10, 20], [1, 0.99, 0.5], maturity
    assert_exact(solved(mqh.Problem.pnl(market, mqh.Call(100), *terms)), pnl_price(market, *terms))


@pytest.mark.parametrize("premium", [0, 1e-15, 1e-12, -1e-9])
def test_drift_at_or_near_the_rate(premium):
    market = mqh.BlackScholes(100, 0.03 + premium, 0.2, 0.03)
    terms = [0, 10, 20, 25], [1, 0.9, 0.5, 0.5]
    result = solved(mqh.Problem.pnl(market, mqh.Call(100), *terms))
    assert_exact(result, pnl_price(market, *terms))
    assert result.achieved == pytest.approx(terms[1], abs=1e-13)


def test_a_level_that_is_free_out_of_the_money_is_met_there():
    result = solved(mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Call(100), 0.1))
    assert result.price == 0
    assert result.achieved == pytest.approx([1, ndtr(-0.4)], abs=1e-14)
    assert result.binding == (False, False)


def test_the_marginal_price_of_a_sure_level_is_its_dearest_step():
    z = np.linspace(0, 5, 500_001)
    dearest = ((100 * np.exp(0.08 + 0.2 * z) - 100) * np.exp(-0.5 * z - 0.125)).max()
    result = solved(mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Call(100), 1))
    assert result.potentials == pytest.approx([0, dearest], rel=1e-8)


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e12, 1e200])
def test_any_units(unit):
    levels = [mqh.CallSpread(100 * unit, cap * unit) for cap in (110, 130)] + [mqh.Call(100 * unit)]
    problem = mqh.Problem(mqh.BlackScholes(100 * unit, 0.1, 0.2), levels, [1, 0.8, 0.2])
    assert solved(problem).price / unit == pytest.approx(SPREADS_PRICE, abs=1e-9)


@pytest.mark.parametrize(
    ("payoff", "chance"),
    [
        (mqh.Call(103.3), 0.9),
        (mqh.Digital(103.3), 0.9),
        (mqh.Digital(101) - mqh.Digital(101.03), 0.9999),
        (mqh.Call(99.95) - 2 * mqh.Call(100) + mqh.Call(100.05), 1),
        (sum(mqh.Digital(strike) for strike in range(60, 160)), 0.8),
    ],
    ids=["kink", "jump", "narrow range", "narrow butterfly", "staircase"],
)
def test_undeclared_kinks_and_jumps_are_found(payoff, chance):
    declared = solved(mqh.Problem.quantile_hedge(PAPER_MARKET, payoff, chance))
    result = solved(mqh.Problem.quantile_hedge(PAPER_MARKET, hidden(payoff), chance))
    assert_exact(result, declared.price, 1e-9)


@pytest.mark.parametrize("power", [8, -8])
def test_the_range_follows_a_payoff_that_grows_fast(power):
    result = solved(mqh.Problem(mqh.BlackScholes(1, 0.1, 1.0), [lambda s: s**power], [1]))
    assert_exact(result, math.exp(power * (power - 1) / 2))


def test_a_remote_strike_keeps_its_relative_accuracy():
    result = solved(mqh.Problem(PAPER_MARKET, [mqh.Digital(900)], [1]))
    assert result.price / ndtr(-math.log(9) / 0.2 - 0.1) == pytest.approx(1, rel=1e-10)


def test_a_market_of_one_listed_asset():
    market = mqh.BlackScholes([100], 0.1, 0.2)
    result = solved(mqh.Problem(market, [lambda s: np.maximum(s[:, 0] - 100, 0)], [1]))
    assert_exact(result, call_price(PAPER_MARKET, 100))


def test_the_most_levels():
    market, terms = mqh.BlackScholes(100, 0.0, 0.2), (np.arange(256.0), np.linspace(1, 0.01, 256))
    assert_exact(solved(mqh.Problem.pnl(market, mqh.Call(100), *terms)), pnl_price(market, *terms))


def test_a_level_too_rough_to_resolve_is_refused_with_honest_bounds():
    with pytest.raises(mqh.SolverError, match=r"too rough.*NetworkFlow") as caught:
        solved(mqh.Problem(PAPER_MARKET, [lambda s: s.round(2)], [1]))
    assert caught.value.lower < 100 < caught.value.upper < caught.value.lower + 0.01


@pytest.mark.parametrize(
    ("market", "levels", "q", "message"),
    [
        ((1, 0.1, 1), [lambda s: np.exp(np.log(s) ** 2 / 2)], [1], "infinite"),
        ((100, 10, 40), [mqh.Call(100)], [1], "fractions"),
        ((100, 0.5, 0.1), [0, 10], [1, 1 - 1e-12], "too near 0 or 1"),
    ],
)
@pytest.mark.filterwarnings("ignore:A (drift|volatility) of")
def test_what_double_precision_cannot_price_is_refused(market, levels, q, message):
    with pytest.raises(mqh.SolverError, match=message):
        solved(mqh.Problem(mqh.BlackScholes(*market), levels, q))


def test_levels_that_cross_only_in_a_tail_are_refused():
    with pytest.raises(mqh.InputError, match="cross"):
        solved(mqh.Problem(PAPER_MARKET, [mqh.Call(100), 200], [1, 0.5]))


def test_other_problems_and_sampling_options_are_refused():
    with pytest.raises(mqh.InputError, match="do not apply"):
        mqh.solve(SPREADS, mqh.Quadrature(), samples=1000)
    for problem in (SPREADS.sample(8, 0), mqh.Problem(PAPER_MARKET, [mqh.Asian(100, 4)], [1])):
        with pytest.raises(mqh.InputError, match="Use NetworkFlow"):
            solved(problem)
