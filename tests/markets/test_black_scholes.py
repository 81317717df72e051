import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st
from scipy.stats import norm

import mqh_opt as mqh
from tests.market_oracles import agrees, black, process, replication, two_normal_quantile_price

TWO = mqh.BlackScholes([100, 90], [0.1, 0.04], [0.2, 0.3], 0.03, 0.4, dividend=[0.01, 0.025])
CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
THREE = mqh.BlackScholes([100, 90, 120], [0.1, 0.04, 0.07], [0.2, 0.3, 0.25], 0.03, CORRELATION)
SPREAD_VOLATILITY = math.sqrt(0.2**2 + 0.3**2 - 2 * 0.4 * 0.2 * 0.3)


def test_a_call_on_an_asset_with_dividends_has_the_black_scholes_price():
    market = mqh.BlackScholes(100, 0.08, 0.25, 0.03, dividend=0.02)
    expected = black(100 * math.exp(0.01 * 2), 105, 0.25**2 * 2) * math.exp(-0.03 * 2)
    agrees(replication(market, mqh.Call(105), 2), expected)


def test_an_exchange_option_has_margrabes_price():
    expected = black(100 * math.exp(-0.01 * 2), 90 * math.exp(-0.025 * 2), SPREAD_VOLATILITY**2 * 2)
    agrees(replication(TWO, mqh.Basket(0, [1, -1]), 2), expected)


def test_a_basket_has_quantlibs_price():
    weights = [0.5, 0.3, 0.2]
    assets = [process(s, v, 0.03) for s, v in zip(THREE.spot, THREE.volatility, strict=True)]
    option = ql.BasketOption(
        ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.Array(weights)),
        ql.EuropeanExercise(ql.Settings.instance().evaluationDate + 360),
    )
    option.setPricingEngine(ql.ChoiBasketEngine(assets, ql.Matrix(CORRELATION.tolist()), 20))
    agrees(replication(THREE, mqh.Basket(100, weights)), option.NPV())


def test_the_quantile_hedge_of_an_exchange_option_matches_a_double_integral():
    covariance = np.array([[0.04, 0.024], [0.024, 0.09]])
    growth = np.array([0.1, 0.04]) - covariance.diagonal() / 2
    # The deflator is the discounted ratio of the two normal densities of the log returns.
    shift = np.array([0.03 - 0.01 - 0.1, 0.03 - 0.025 - 0.04])
    tilt = np.linalg.solve(covariance, shift)

    def cost(x, y):
        deflator = np.exp(tilt[0] * x + tilt[1] * y - tilt @ shift / 2 - 0.03)
        return deflator * np.maximum(100 * np.exp(growth[0] + x) - 90 * np.exp(growth[1] + y), 0)

    problem = mqh.Problem.quantile_hedge(TWO, mqh.Basket(0, [1, -1]), 0.85)
    result = mqh.solve(problem, samples=1 << 17, seed=0)
    agrees(result, two_normal_quantile_price(cost, covariance, 0.85))


def test_real_world_returns_have_the_stated_moments():
    rng = np.random.default_rng(0)
    prices, _ = THREE.simulate(np.array([1.0]), rng.standard_normal((200_000, 1, 3)))
    returns = prices[:, 0] / THREE.spot
    assert np.log(returns.mean(axis=0)) == pytest.approx(THREE.drift, abs=0.003)
    assert np.log(returns).std(axis=0) == pytest.approx(THREE.volatility, rel=0.01)
    assert np.corrcoef(np.log(returns).T) == pytest.approx(CORRELATION, abs=0.01)


@given(
    drift=st.floats(-0.1, 0.2),
    rate=st.floats(-0.02, 0.1),
    dividend=st.floats(0, 0.05),
    correlation=st.floats(-0.7, 0.7),
)
def test_the_deflator_prices_the_bond_and_every_asset(drift, rate, dividend, correlation):
    market = mqh.BlackScholes(
        [100, 5], [drift, 0.05], [0.2, 0.4], rate, correlation, dividend=dividend
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 1, 2)
    prices, deflator = market.simulate(np.array([1.0]), grid)
    state_prices = np.outer(weights, weights).ravel() / (2 * math.pi) * deflator
    assert state_prices.sum() == pytest.approx(math.exp(-rate), rel=1e-9)
    assert state_prices @ prices[:, 0] == pytest.approx(
        np.array([100, 5]) * math.exp(-dividend), rel=1e-9
    )


def test_a_list_of_one_asset_keeps_its_axis_and_its_price():
    listed = mqh.BlackScholes([100], 0.1, 0.2)
    column = mqh.Problem(listed, [lambda prices: prices[:, 0]], [1]).sample(64, seed=0)
    plain = mqh.Problem(mqh.BlackScholes(100, 0.1, 0.2), [mqh.Call(0)], [1]).sample(64, seed=0)
    assert column.levels == pytest.approx(plain.levels)
    assert column.deflator == pytest.approx(plain.deflator)


def test_markets_are_values():
    same = mqh.BlackScholes(
        np.array([100, 90]),
        (0.1, 0.04),
        [0.2, 0.3],
        0.03,
        [[1, 0.4], [0.4, 1]],
        dividend=[0.01, 0.025],
    )
    assert len({TWO, same, pickle.loads(pickle.dumps(TWO))}) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volatility": [0.2, 0]}, "volatility must be positive"),
        ({"spot": [100, -1]}, "spot must be positive"),
        ({"drift": [0.1, math.nan]}, "drift must be finite"),
        ({"drift": [0.1, 0.1, 0.1]}, "one entry per asset"),
        ({"drift": [[0.1], [0.1, 0.2]]}, "drift must be a rectangular"),
        ({"correlation": 1}, "singular"),
        ({"correlation": 1.2}, "not positive definite"),
        ({"correlation": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ({"correlation": [[0.04, 0.01], [0.01, 0.09]]}, "ones on its diagonal"),
        ({"correlation": np.eye(3)}, r"shape \(2, 2\)"),
        ({"spot": 100, "correlation": 0.5}, "one entry per asset"),
    ],
)
def test_a_bad_parameter_is_named(changes, message):
    with pytest.raises(mqh.InputError, match=message):
        mqh.BlackScholes(**{"spot": [100, 90], "drift": 0.1, "volatility": 0.2} | changes)


@pytest.mark.parametrize("name", ["volatility", "rate"])
def test_a_function_is_sent_to_diffusion(name):
    with pytest.raises(TypeError, match=f"{name} .* Diffusion"):
        mqh.BlackScholes(**{"spot": 100, "drift": 0.1, "volatility": 0.2, name: lambda t, s: 0.2})


@dataclass
class Bachelier:
    """dS = 5 dt + 20 dW, with no interest."""

    factors = 1

    def simulate(self, times, brownian):
        return 100 + 5 * times + 20 * brownian[..., 0], np.exp(
            -0.25 * brownian[:, -1, 0] - 0.25**2 / 2 * times[-1]
        )


def test_a_users_own_market_is_priced():
    agrees(replication(Bachelier(), mqh.Call(100)), 20 * norm.pdf(0))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda prices, deflator: (prices.T, deflator), "prices must have shape"),
        (lambda prices, deflator: (prices * math.nan, deflator), "prices must be finite"),
        (lambda prices, deflator: (prices, -deflator), "deflator must not be negative"),
        (lambda prices, deflator: (prices, deflator[:, None]), "deflator must have shape"),
    ],
)
def test_a_market_that_breaks_the_protocol_is_refused(spoil, message):
    class Faulty(Bachelier):
        def simulate(self, times, brownian):
            return spoil(*super().simulate(times, brownian))

    with pytest.raises(mqh.InputError, match=message):
        mqh.Problem(Faulty(), [mqh.Call(100)], [1])


@pytest.mark.parametrize(
    ("market", "payoff"),
    [
        (TWO, mqh.Basket(0, [1, -1])),
        (mqh.BlackScholes(100, 0.1, 0.2), mqh.Barrier(mqh.Asian(100, 4), 90, 3, "down-and-out")),
        (mqh.Diffusion(100, 0.1, lambda t, s: 0.2 + t / s, max_step=0.25), mqh.Lookback(None, 2)),
        (Bachelier(), mqh.Put(100)),
    ],
    ids=["two assets", "path", "diffusion", "own market"],
)
def test_every_sampling_method_agrees_on_every_kind_of_market(market, payoff):
    report = mqh.compare(mqh.Problem.quantile_hedge(market, payoff, 0.9), samples=512, seed=0)
    assert len(report.results) == 4
    assert report.agree, str(report)
