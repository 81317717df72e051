import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

import mqh_opt as mqh
from mqh_opt import Call, CallSpread, Digital, Put
from tests.reference import CASES, PAPER_MARKET, SPREADS

METHOD = mqh.ClosedForm()
# Call spreads leave a formula only where one level is replicated. Digital steps have none.
WITH_FORMULA = [
    case
    for case in CASES
    if not any(kind in repr(case.problem) for kind in ("CallSpread", "Digital"))
    or set(case.problem.probabilities) <= {0, 1}
]
markets = st.builds(
    mqh.BlackScholes,
    spot=st.just(100),
    drift=st.floats(-0.2, 0.3),
    volatility=st.floats(0.1, 0.6),
    rate=st.floats(-0.02, 0.08),
    dividend=st.floats(0, 0.05),
)


def hedged(payoff, probability=0.9, market=PAPER_MARKET, maturity=1.0):
    return mqh.solve(mqh.Problem.quantile_hedge(market, payoff, probability, maturity), METHOD)


def outcomes(market, maturity, z):
    """The terminal price and the deflator for a standard normal."""
    premium = (market.drift + market.dividend - market.rate) / market.volatility
    motion = math.sqrt(maturity) * z
    growth = (market.drift - market.volatility**2 / 2) * maturity + market.volatility * motion
    decay = (market.rate + premium**2 / 2) * maturity
    return market.spot * np.exp(growth), np.exp(-premium * motion - decay)


def neyman_pearson(payoff, probability, market, maturity):
    """The price by brute force: pay in the cheapest cells of a fine grid."""
    edges = np.linspace(-9, 9, 60_001)
    mass = np.diff(stats.norm.cdf(edges))
    prices, deflator = outcomes(market, maturity, (edges[1:] + edges[:-1]) / 2)
    costs = deflator * payoff(prices)
    order = np.argsort(costs)
    return np.interp(probability, mass[order].cumsum(), (mass * costs)[order].cumsum())


@pytest.mark.parametrize("case", WITH_FORMULA, ids=lambda case: case.group)
def test_reference_prices(case):
    result = mqh.solve(case.problem, METHOD)
    lower, upper = result.interval()
    assert result.price == pytest.approx(case.price, abs=1e-8)
    assert lower <= result.price <= upper < lower + 1e-9
    assert (result.achieved >= case.problem.probabilities).all()


def test_most_reference_problems_have_a_formula():
    assert len(WITH_FORMULA) == 58


@given(
    markets,
    st.sampled_from([Call, Put]),
    st.floats(60, 150),
    st.floats(0.01, 0.999),
    st.floats(0.1, 3),
)
def test_quantile_hedge_matches_brute_force(market, option, strike, probability, maturity):
    result = hedged(option(strike), probability, market, maturity)
    expected = neyman_pearson(option(strike), probability, market, maturity)
    assert result.price == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("payoff", "drift"),
    [
        pytest.param(Call(100), 0.02, id="call, one threshold"),
        pytest.param(Call(100), 0.3, id="call, two thresholds"),
        pytest.param(Call(100), -0.1, id="call, negative premium"),
        pytest.param(Put(100), 0.1, id="put, one threshold"),
        pytest.param(Put(100), -0.2, id="put, two thresholds"),
        pytest.param(Put(100), 0.0, id="put, no premium"),
        pytest.param(7.0, 0.1, id="cash"),
        pytest.param(7.0, -0.1, id="cash, negative premium"),
        pytest.param(7.0, 0.0, id="cash, no premium"),
    ],
)
def test_the_potential_is_the_slope_of_the_price(payoff, drift):
    market = mqh.BlackScholes(100, drift, 0.2)
    below, at, above = (hedged(payoff, 0.95 + step, market) for step in (-1e-6, 0, 1e-6))
    assert at.potentials == pytest.approx([0, (above.price - below.price) / 2e-6], rel=1e-6)


@pytest.mark.parametrize(("payoff", "border"), [(Call(100), 0.2**2), (Put(100), 0.0)])
@pytest.mark.parametrize("shift", [1e-17, 1e-15, 1e-12, 1e-9])
def test_one_threshold_turns_into_two_without_a_jump(payoff, border, shift):
    one, two = (
        hedged(payoff, market=mqh.BlackScholes(100, border + side * shift, 0.2)) for side in (-1, 1)
    )
    assert two.price == pytest.approx(one.price, abs=1e-12 + 1e3 * shift)
    assert two.potentials == pytest.approx(one.potentials, abs=1e-11 + 1e4 * shift)


@given(
    st.sampled_from([Call, Put]),
    st.floats(-1, 1),
    st.floats(-4, 0.5),
    st.floats(-3, 1.7),
    st.floats(-1, 1),
    st.sampled_from([1e-300, 1e-12, 0.5, 0.9, 1 - 1e-9, 1 - 1e-16]),
    st.sampled_from([3e-100, 0.07, 7e100]),
)
def test_bounds_hold_across_units_in_extreme_markets(
    option, drift, log_volatility, log_maturity, log_strike, probability, unit
):
    def price(unit, probability):
        market = mqh.BlackScholes(unit, drift, 10**log_volatility, 0.02)
        return hedged(option(unit * 10**log_strike), probability, market, 10**log_maturity)

    plain = price(1.0, probability)
    lower, upper = price(unit, probability).interval()
    assert lower <= unit * plain.price <= upper
    assert 0 <= plain.price <= price(1.0, 1.0).interval()[1]
    assert 0 <= plain.potentials[1] < np.inf


@pytest.mark.parametrize("drift", [0.1, -0.07, 0.03])
def test_pnl_price_is_the_papers_wasserstein_formula(drift):
    market, maturity = mqh.BlackScholes(100, drift, 0.2, rate=0.03), 2.0
    thresholds, probabilities = np.array([-100.0, -90.0, 10.0]), np.array([1, 0.8, 0.5])
    masses = -np.diff(probabilities, append=0)
    cuts = np.append(stats.norm.ppf(1 - probabilities).clip(-12), 12)
    side = 1 if drift >= market.rate else -1  # Minus the deflator rises in side * z.

    def mean(function, low=-12, high=12):
        def integrand(z):
            return function(*outcomes(market, maturity, z)) * math.exp(-z * z / 2)

        return integrate.quad(integrand, low, high, epsrel=1e-12)[0] / math.sqrt(2 * math.pi)

    # In one dimension the Wasserstein distance pairs equal quantiles.
    distance = sum(
        mean(lambda _, d, x=x: (d + x) ** 2, *sorted(side * cuts[n : n + 2]))
        for n, x in enumerate(thresholds)
    )
    money = optimize.brentq(lambda z: outcomes(market, maturity, z)[0] - 100, -9, 9)
    replication = mean(lambda s, d: d * (s - 100), money) + mean(lambda _, d: d * 100)
    expected = replication + (distance - mean(lambda _, d: d**2) - masses @ thresholds**2) / 2

    problem = mqh.Problem.pnl(market, Call(100) + 100, thresholds, probabilities, maturity)
    assert mqh.solve(problem, METHOD).price == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("levels", "probabilities"),
    [
        ([0, Call(100) + 0], [1, 0.9]),
        ([Put(90) - Put(90), 0.1 * Call(100) + 0.2 * Call(100) + 0.7 * Call(100)], [1, 0.9]),
        ([0, CallSpread(100, 120) + Call(120)], [1, 0.9]),
        ([0, Put(100) + Call(0) - 100], [1, 0.9]),
        ([0, 0, Call(100)], [1, 0.95, 0.9]),
        ([0, Call(100), Call(100)], [1, 0.9, 0.3]),
        ([-5, 0, Call(110), Call(100), lambda s: s**2 + 1], [1, 1, 0.9, 0.9, 0]),
    ],
)
def test_a_call_is_recognised_however_it_is_written(levels, probabilities):
    result = mqh.solve(mqh.Problem(PAPER_MARKET, levels, probabilities), METHOD)
    assert result.price == pytest.approx(6.018780431, abs=1e-8)
    assert (result.achieved >= probabilities).all()


def test_a_floor_that_makes_a_call_is_recognised():
    floored = mqh.Problem.pnl(PAPER_MARKET, Call(90), [-9.7], [0.9], floor=0.3)
    assert mqh.solve(floored, METHOD).price == pytest.approx(6.018780431 + 0.3, abs=1e-8)


def test_a_market_of_one_asset_may_be_given_as_lists():
    market = mqh.BlackScholes([100], [0.1], [0.2])
    assert hedged(Call(100), market=market).price == pytest.approx(6.018780431, abs=1e-8)


def test_steps_of_one_option_on_any_sure_level_match_the_linear_program():
    market = mqh.BlackScholes(100, -0.08, 0.25, rate=0.03, dividend=0.02)
    sure = 3 * Digital(95) - CallSpread(90, 120) + Put(80)
    levels = [sure, sure + Put(105) / 3, sure + Put(105) / 2, sure + 2 * Put(105)]
    problem = mqh.Problem(market, levels, [1, 0.9, 0.7, 0.7], maturity=2)
    exact = mqh.solve(problem, METHOD)
    sampled = mqh.solve(problem.sample(1 << 16, seed=0), mqh.NetworkFlow())
    assert exact.price == pytest.approx(sampled.price, abs=1e-3)
    assert exact.potentials[[0, 1, 3]] == pytest.approx(sampled.potentials[[0, 1, 3]], rel=1e-3)


def test_a_probability_that_costs_nothing_is_exceeded():
    result = hedged(Call(100), 0.2)
    assert (result.price, result.binding) == (0, (False, False))
    assert result.achieved == pytest.approx([1, stats.norm.cdf(-0.4)])


def test_replication_has_no_potentials():
    result = hedged(Call(100), 1.0)
    assert result.price == pytest.approx(100 * (2 * stats.norm.cdf(0.1) - 1), rel=1e-14)
    assert result.potentials is None


@pytest.mark.parametrize(
    "levels",
    [
        SPREADS.levels,
        [0, 0, Digital(100)],
        [0, 0, Call(100) + 1e-9],
        [0, 0, Call(100) + Put(100)],
        [0, 0, Call(105) + 5 * Digital(105)],
        [0, Call(110), Call(100)],
        [0, 0, lambda s: np.maximum(s - 100, 0)],
    ],
)
def test_levels_without_a_formula_are_sent_to_quadrature(levels):
    with pytest.raises(mqh.InputError, match=r"no closed form.*Use Quadrature"):
        mqh.solve(mqh.Problem(PAPER_MARKET, levels, [1, 0.9, 0.8]), METHOD)


@pytest.mark.parametrize(
    "problem",
    [
        mqh.ScenarioProblem([[1, 3], [1, 2]], [1, 0.5]),
        mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Asian(100, 4), 0.9),
        mqh.Problem.quantile_hedge(mqh.BlackScholes([1, 1], 0.1, 0.2), 1.0, 0.9),
    ],
)
def test_other_problems_are_sent_to_network_flow(problem):
    with pytest.raises(mqh.InputError, match=r"no closed form.*Use NetworkFlow"):
        mqh.solve(problem, METHOD)


def test_a_redundant_level_that_crosses_far_out_is_refused():
    with pytest.raises(mqh.InputError, match="cross"):
        hedged(Call(100) - 3 * Call(170), 1.0)


def test_sampling_options_are_refused():
    with pytest.raises(mqh.InputError, match="samples"):
        mqh.solve(CASES[0].problem, METHOD, samples=100)
