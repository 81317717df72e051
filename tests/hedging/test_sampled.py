import math

import numpy as np
import pytest
from scipy.special import ndtr

import mqh_opt as mqh
from tests.reference import PAPER_MARKET, SPREADS

PAIR = mqh.BlackScholes([100, 90], [0.1, 0.04], [0.2, 0.3], 0.02, 0.3, dividend=[0.0, 0.03])
EXCHANGE = mqh.Basket(0, [1, -1])


class Bachelier:
    factors = 1

    def simulate(self, times, brownian):
        return 100 + 8 * times + 20 * brownian[..., 0], np.exp(
            -0.4 * brownian[:, -1, 0] - 0.08 * times[-1]
        )


class Unspanned:
    """One asset, which stands still, and a factor that moves nothing."""

    factors = 1

    def simulate(self, times, brownian):
        return np.full(brownian.shape[:2], 100.0), np.ones(len(brownian))


def hedged(problem, samples=1 << 14):
    return mqh.hedge(mqh.solve(problem, samples=64, seed=0), samples=samples)


def fresh(hedge, size=20_000):
    market, steps = hedge.problem.market, np.diff(hedge.times, prepend=0)[:, None]
    shocks = np.random.default_rng(5).standard_normal((size, len(steps), market.factors))
    return market.simulate(hedge.times, (shocks * np.sqrt(steps)).cumsum(axis=1))


def assert_close(estimate, stderr, truth, most):
    assert np.all(np.abs(estimate - truth) <= 4 * stderr)
    assert np.all(stderr <= most)


def local_volatility(time, prices):
    return np.clip(0.2 * (100 / prices) ** 0.5 * (1 + time), 0.05, 1)


@pytest.mark.parametrize(
    ("market", "payoff", "pays"),
    [
        (PAIR, EXCHANGE, lambda s: np.maximum(s[:, -1, 0] - s[:, -1, 1], 0)),
        (PAPER_MARKET, mqh.Asian(100, [0, 0.5, 1]), lambda s: np.maximum(s.mean(axis=1) - 100, 0)),
        (
            mqh.BlackScholes(100, 0.03, 0.2, 0.03),
            mqh.Asian(100, 4),
            lambda s: np.maximum(s.mean(axis=1) - 100, 0),
        ),
        (
            mqh.Diffusion([100, 90], 0.1, local_volatility, 0.02, 0.4, max_step=0.25),
            EXCHANGE,
            lambda s: np.maximum(s[:, -1, 0] - s[:, -1, 1], 0),
        ),
    ],
    ids=["two assets", "asian", "all tied", "local volatility"],
)
def test_probabilities_hold_on_fresh_paths_at_the_price(market, payoff, pays):
    problem = mqh.Problem.pnl(market, payoff, [-5, -3, 0, 2, 50], [1, 0.9, 0.9, 0.4, 0])
    hedge = hedged(problem)
    prices, deflator = fresh(hedge)
    paid = hedge.payoff(prices)
    assert np.array_equal(paid, hedge.payoff(prices, deflator))
    surplus = (paid - pays(prices)).round(9)
    assert set(surplus) == {-5, 0, 2}
    assert [(surplus >= k).mean() for k in (0, 2)] == pytest.approx([0.9, 0.4], abs=0.012)
    assert hedge.achieved == pytest.approx([1, 0.9, 0.9, 0.4, 0], abs=0.012)
    result = mqh.solve(problem, samples=1 << 14, seed=1)
    assert abs(hedge.cost - result.price) < 4 * math.hypot(hedge.cost_stderr, result.stderr)


def test_a_constant_diffusion_has_the_exact_hedge():
    exact = mqh.hedge(mqh.solve(SPREADS))
    market = mqh.Diffusion(100, 0.1, 0.2, max_step=1 / 8)
    hedge = hedged(mqh.Problem(market, SPREADS.levels, SPREADS.probabilities), 1 << 16)
    prices, _ = fresh(hedge)
    assert (hedge.payoff(prices) == exact.payoff(prices[:, -1])).mean() > 0.999
    assert_close(hedge.cost, hedge.cost_stderr, exact.cost, 0.01)
    assert_close(hedge.initial_delta, hedge.initial_delta_stderr, exact.initial_delta, 0.003)


def test_the_deltas_of_an_exchange_option_are_margrabes():
    spread = math.sqrt(0.2**2 + 0.3**2 - 2 * 0.3 * 0.2 * 0.3)
    d = (math.log(100 / 90) + 0.03) / spread + spread / 2
    deltas = [ndtr(d), -math.exp(-0.03) * ndtr(d - spread)]
    hedge = hedged(mqh.Problem(PAIR, [EXCHANGE + 1e4], [1]))
    assert_close(hedge.initial_delta, hedge.initial_delta_stderr, deltas, 0.005)
    assert hedge.payoff([120, 100]) == hedge.payoff([[120, 100]])[0] == 10_020


def test_a_fixing_of_today_adds_nothing_to_the_delta():
    average = mqh.PathPayoff(lambda s: s.mean(axis=1), [0, 0.5, 1])
    hedge = hedged(mqh.Problem(PAPER_MARKET, [average], [1]))
    assert_close(hedge.initial_delta, hedge.initial_delta_stderr, 2 / 3, 0.005)


def test_a_market_of_the_users_own():
    hedge = hedged(mqh.Problem(Bachelier(), [mqh.Call(90)], [1]))
    assert_close(hedge.initial_delta, hedge.initial_delta_stderr, ndtr(0.5), 0.01)
    assert "standard error" in str(hedge)
    assert hedge.payoff([-5, 95], [1, 1]).tolist() == [0, 5]
    with pytest.raises(mqh.InputError, match="deflator"):
        hedge.payoff([95])


def test_a_market_that_cannot_hedge_says_so():
    assert hedged(mqh.Problem(Unspanned(), [1], [1]), 1024).initial_delta is None
    with pytest.raises(mqh.SolverError, match="do not tell apart"):
        hedged(mqh.Problem(Unspanned(), [0, 1], [1, 0.5]), 1024)


def test_bad_input_is_refused_and_a_seed_repeats():
    problem = mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Asian(100, 4), 0.9)
    hedge = hedged(problem, 1024)
    assert hedge.cost == hedged(problem, 1024).cost
    for call, message in [
        (lambda: hedge.payoff(np.ones((7, 5))), r"shape \(paths, 4\).*\(7, 5\)"),
        (lambda: hedge.payoff([100, 100, 100, -1]), "positive"),
        (lambda: hedge.value(0, 100), "initial_delta"),
        (lambda: hedge.backtest(), "one Black-Scholes asset"),
        (lambda: hedged(problem, 10**10), "samples must be from"),
    ]:
        with pytest.raises(mqh.InputError, match=message):
            call()
