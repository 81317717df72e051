import numpy as np
import pytest
from scipy.stats import norm

import mqh_opt as mqh
from tests.lattice_oracles import BERGMAN, PROBLEMS, SPREAD, black_scholes, quick


def as_function(market):
    lending, borrowing = market.lending_rate, market.borrowing_rate

    def driver(t, y, z):
        in_stock = z / market.volatility
        borrowed = np.maximum(in_stock - y, 0)
        return -lending * y - (market.drift - lending) * in_stock + (borrowing - lending) * borrowed

    return mqh.DriverMarket(market.spot, market.drift, market.volatility, driver)


def driven_by(driver):
    return mqh.DriverMarket(100, 0.1, 0.2, driver)


@pytest.mark.parametrize("written", [lambda market: market, as_function])
@pytest.mark.parametrize(("market", "payoff", "maturity", "price"), BERGMAN)
def test_bergman(market, payoff, maturity, price, written):
    assert mqh.replicate(written(market), payoff, maturity).price == pytest.approx(price, abs=1e-4)


@pytest.mark.parametrize("steps", [9, 50, 400])
@pytest.mark.parametrize("strike", [80, 100, 131.7])
def test_a_call_is_priced_at_the_borrowing_rate_and_a_put_at_the_lending_rate(strike, steps):
    call = mqh.replicate(SPREAD, mqh.Call(strike), steps=steps)
    put = mqh.replicate(SPREAD, mqh.Put(strike), steps=steps)
    by_parity = black_scholes(100, strike, 0.01, 1)[0] - 100 + strike * np.exp(-0.01)
    assert abs(call.price - black_scholes(100, strike, 0.06, 1)[0]) <= call.error < 10 / steps
    assert abs(put.price - by_parity) <= put.error < 10 / steps


def test_the_stock_and_cash_are_priced_exactly():
    for payoff, price in ((lambda s: s, 100), (1, np.exp(-0.01)), (-1, -np.exp(-0.06))):
        assert mqh.replicate(SPREAD, payoff, steps=21).price == pytest.approx(price, rel=1e-12)


def test_jumps_of_a_plain_function_are_found():
    market = mqh.BlackScholes(100, 0.1, 0.2, 0.03)
    window = mqh.replicate(market, lambda s: (s > 103.3) & (s < 103.5), steps=400)
    expected = black_scholes(100, 103.3, 0.03, 1)[2] - black_scholes(100, 103.5, 0.03, 1)[2]
    assert window.price == pytest.approx(expected, rel=1e-3)


def test_a_driver_that_is_concave_and_depends_on_time():
    # A call's hedge is long, so this is the linear market of rate 0.03 with a dividend of 0.03,
    # plus a running cost whose value is an integral.
    market = driven_by(lambda t, y, z: -0.03 * y - 0.4 * z - 0.1 * np.abs(z) + np.exp(0.03 * t) * t)
    expected = black_scholes(100, 100, 0.03, 1, dividend=0.03)[0] + 0.5
    replication = mqh.replicate(market, mqh.Call(100), steps=500)
    assert abs(replication.price - expected) <= replication.error < 0.01


@pytest.mark.parametrize("time", [0, 0.3333, 0.9])
def test_value_and_delta_follow_black_scholes(time):
    spots = np.array([[40, 85], [101, 300]])
    call = mqh.replicate(SPREAD, mqh.Call(100))
    value, delta, _ = black_scholes(spots, 100, 0.06, 1 - time)
    np.testing.assert_allclose(call.value(time, spots), value, atol=3e-4)
    np.testing.assert_allclose(call.delta(time, spots), delta, atol=1e-4)
    assert call.value(0, 100) == pytest.approx(call.price)
    np.testing.assert_allclose(call.value(1, spots), np.maximum(spots - 100, 0), atol=1e-9)


def test_trading_the_delta_at_two_rates_ends_at_the_payoff():
    market, payoff, maturity, _ = BERGMAN[1]
    strategy, rng, dates = mqh.replicate(market, payoff, maturity), np.random.default_rng(0), 400
    step, spot, wealth = maturity / dates, np.full(2000, 100.0), strategy.price
    for date in range(dates):
        shares = strategy.delta(date * step, spot)
        cash = wealth - shares * spot
        spot = spot * np.exp(0.03 * step + 0.2 * np.sqrt(step) * rng.standard_normal(2000))
        wealth = shares * spot + cash * np.exp(np.where(cash > 0, 0.01, 0.06) * step)
    missed = wealth - payoff(spot)
    # At either rate alone, the price would be lower by about 0.2.
    assert abs(missed.mean()) < 0.02
    assert missed.std() < 0.35


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=list(PROBLEMS))
def test_the_optimal_payoff_picks_levels_meets_the_probabilities_and_costs_the_price(problem):
    result = quick(problem, 50)
    payoff = mqh.optimal_payoff(result)
    prices = 100 * np.exp(0.08 + 0.2 * norm.ppf((np.arange(200_000) + 0.5) / 200_000))
    levels, paid = np.array([level(prices) for level in problem.levels]), payoff(prices)
    assert (levels == paid).any(axis=0).all()
    assert ((paid >= levels).mean(axis=1) >= problem.probabilities - 2e-5).all()
    cost = mqh.replicate(SPREAD, payoff).price
    assert abs(cost - result.price) < result.details["time-step error"]


def test_a_quantile_hedge_of_a_call_gives_up_the_top_tenth():
    payoff = mqh.optimal_payoff(quick(PROBLEMS["call"], 50))
    threshold = 100 * np.exp(0.08 + 0.2 * norm.ppf(0.9))
    below, above = np.linspace(50, threshold - 0.05, 999), np.linspace(threshold + 0.6, 280, 999)
    np.testing.assert_array_equal(payoff(below), mqh.Call(100)(below))
    np.testing.assert_array_equal(payoff(above), 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mqh.TwoRates(100, 0.1, 0.2, 0.06, 0.01), "lending rate first"),
        (lambda: mqh.TwoRates(100, 0.1, 0, 0.01, 0.06), "volatility"),
        (lambda: mqh.LinearDriver(np.nan, 0), "rate must be finite"),
        (lambda: mqh.MaxOfLinear(100, 0.1, 0.2, []), "at least one"),
        (lambda: mqh.replicate(SPREAD, mqh.Asian(100, 4)), "depends on the path"),
        (lambda: mqh.replicate(SPREAD, 1, maturity=0), "maturity"),
        (lambda: mqh.replicate(SPREAD, 1, steps=10**6), "limit"),
        (lambda: mqh.replicate(SPREAD, lambda s: np.where(s > 150, np.inf, 0)), "finite"),
        (lambda: mqh.replicate(SPREAD, lambda s: np.sin(1e9 * s) > 0, steps=200), "many jumps"),
        (lambda: mqh.replicate(driven_by(lambda t, y, z: max(y, 0)), 1), "vectorised"),
        (lambda: mqh.replicate(driven_by(lambda t, y, z: y[1:]), 1), "returned shape"),
        (lambda: mqh.replicate(driven_by(lambda t, y, z: y * np.nan), 1), "must be finite"),
        (lambda: mqh.replicate(driven_by(lambda t, y, z: z**2), 1), "Lipschitz"),
        (lambda: mqh.replicate(driven_by(lambda t, y, z: y**2), 1), "Lipschitz"),
        (lambda: mqh.replicate(driven_by(lambda t, y, z: 3 * z), 1, steps=20), "least 3. steps"),
        (lambda: mqh.replicate(SPREAD, 1, steps=8).value(1.5, 100), "time must"),
        (lambda: mqh.replicate(SPREAD, 1, steps=8).delta(0.5, [100, 1e4]), "not 10000"),
        (lambda: mqh.replicate(SPREAD, 1, steps=8).delta(0.5, np.nan), "not nan"),
        (lambda: mqh.optimal_payoff(quick(PROBLEMS["put"], 4, full_tree=True)), "on the path"),
        (lambda: mqh.optimal_payoff(mqh.solve(mqh.ScenarioProblem([[1]], [1]))), "not by Lattice"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mqh.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mqh.MaxOfLinear(100, 0.1, 0.2, [(0.01, 0.4)]), "LinearDriver"),
        (lambda: mqh.DriverMarket(100, 0.1, 0.2, [mqh.LinearDriver(0, 0)]), "MaxOfLinear"),
        (lambda: mqh.replicate(mqh.BlackScholes([1, 1], 0, 0.2), 1), "one-asset"),
        (lambda: mqh.optimal_payoff(PROBLEMS["call"]), "solve"),
        (lambda: mqh.Lattice(full_tree="no"), "True or False"),
    ],
)
def test_wrong_types(call, message):
    with pytest.raises(TypeError, match=message):
        call()
