import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st
from scipy.stats import norm

import mqh_opt as mqh
from tests.market_oracles import agrees, black, process, replication
from tests.reference import SPREADS


def skew(time, prices):
    return np.clip(0.2 * (prices / 100) ** -0.5, 0.01, 2)


@pytest.mark.parametrize(
    "terms",
    [(100, 0.1, 0.2, 0.03), ([100, 90, 5], [0.1, 0, 0.05], [0.2, 0.3, 0.4], 0.03, 0.4)],
)
def test_constant_coefficients_give_the_black_scholes_paths(terms):
    stepped, exact = mqh.Diffusion(*terms, dividend=0.02), mqh.BlackScholes(*terms, dividend=0.02)
    times = np.array([0, 0.1, 0.5, 2])
    brownian = np.random.default_rng(0).standard_normal((7, 4, exact.factors))
    brownian[:, 0] = 0
    pairs = zip(stepped.simulate(times, brownian), exact.simulate(times, brownian), strict=True)
    for ours, expected in pairs:
        assert ours == pytest.approx(expected, rel=1e-12)


def test_constant_coefficients_agree_with_quadrature():
    market = mqh.Diffusion(100, lambda time, prices: 0.1, lambda time, prices: 0.2, max_step=0.1)
    problem = mqh.Problem(market, SPREADS.levels, SPREADS.probabilities)
    result = mqh.solve(problem, samples=1 << 16, seed=0)
    agrees(result, mqh.solve(SPREADS, mqh.Quadrature()).price)


def test_term_structures_enter_through_their_integrals():
    market = mqh.Diffusion(
        100,
        drift=0.08,
        volatility=lambda time, prices: 0.15 if time < 0.5 else 0.3,
        rate=lambda time, prices: 0.01 + 0.04 * time,
        dividend=lambda time, prices: 0.02 * time,
        max_step=0.25,
    )
    expected = math.exp(-0.03) * black(100 * math.exp(0.02), 105, (0.15**2 + 0.3**2) / 2)
    agrees(replication(market, mqh.Call(105)), expected)


def test_local_volatility_has_the_price_of_the_constant_elasticity_model():
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 90),
        ql.EuropeanExercise(ql.Settings.instance().evaluationDate + 360),
    )
    option.setPricingEngine(ql.AnalyticCEVEngine(100, 2, 0.5, process(100, 0.2, 0).riskFreeRate()))
    agrees(
        replication(mqh.Diffusion(100, 0.06, skew), mqh.Put(90), samples=1 << 14),
        option.NPV(),
        5e-3,
    )


def test_halving_the_step_halves_the_error():
    def steep(time, prices):
        return np.clip(20 / prices, 0.01, 5)

    # The volatility of the price itself is 20, so the model is Bachelier's.
    exact = 20 * norm.pdf(1) - 20 * norm.cdf(-1)
    coarse, fine = (
        replication(mqh.Diffusion(100, 0.05, steep, max_step=step), mqh.Put(80), 1, 1 << 18).price
        for step in (1 / 4, 1 / 8)
    )
    assert (coarse - exact) / (fine - exact) == pytest.approx(2, abs=0.2)


@given(slope=st.floats(-1, 1), correlation=st.floats(-0.6, 0.6), step=st.floats(0.01, 0.5))
def test_deflated_prices_are_martingales_whatever_the_step(slope, correlation, step):
    market = mqh.Diffusion(
        [100, 50],
        drift=lambda time, prices: 0.05 + 0.05 * np.sin(prices / 20),
        volatility=lambda time, prices: 0.3 + 0.1 * np.tanh(slope * (prices[:, ::-1] - 75) / 25),
        rate=lambda time, prices: 0.05 * time + prices[:, 0] / 5000,
        correlation=correlation,
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    # The expectation of two steps of two factors, by Gauss-Hermite.
    index = np.indices((8,) * 4).reshape(4, -1).T
    brownian = math.sqrt(step) * nodes[index].reshape(-1, 2, 2).cumsum(axis=1)
    prices, deflator = market.simulate(np.array([step, 2 * step]), brownian)
    mass = (weights / weights.sum())[index].prod(axis=1)
    assert (mass * deflator) @ prices[:, -1] == pytest.approx([100, 50], rel=1e-8)


def test_a_function_may_work_in_place():
    def in_place(time, prices):
        prices *= 0
        return prices + 0.2

    brownian = np.random.default_rng(0).standard_normal((5, 2, 1))
    ours, plain = (
        mqh.Diffusion(100, 0.1, volatility).simulate(np.array([0.5, 1]), brownian)[0]
        for volatility in (in_place, 0.2)
    )
    assert ours == pytest.approx(plain)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volatility": lambda prices: 0.2}, r"volatility must be a vectorised function\(time"),
        ({"volatility": lambda t, s: 0.2 if s > 90 else 0.3}, "vectorised"),
        ({"drift": lambda t, s: math.log(s)}, "drift must be a vectorised"),
        ({"drift": lambda t, s: s[:, None]}, "returned shape"),
        ({"drift": lambda t, s: None}, "drift must be finite"),
        ({"spot": [1, 2], "volatility": lambda t, s: s[:, 0]}, "returned shape"),
        ({"spot": [1, 2], "rate": lambda t, s: s}, "rate must return"),
        ({"volatility": lambda t, s: 0.2 - t}, "positive and finite, but is -.* at time 0.2"),
        ({"rate": lambda t, s: np.where(s > 110, np.inf, 0)}, "rate must be finite.* price 11"),
        ({"volatility": 0}, "volatility must be positive"),
        ({"max_step": 0}, "max_step must be positive"),
    ],
)
def test_a_bad_coefficient_is_named(changes, message):
    terms = {"spot": 100, "drift": 0.1, "volatility": 0.2} | changes
    with pytest.raises(mqh.InputError, match=message):
        mqh.Problem(mqh.Diffusion(**terms), [1], [1])
