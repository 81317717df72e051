"""Limits on the tail with trading at dates, against simulations in plain NumPy."""

import json
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import mqh_opt as mqh
from mqh_opt.trading.accounts import Outcome
from mqh_opt.trading.criteria import Criteria
from mqh_opt.trading.least_capital import least_capital
from mqh_solvers.constrained import Limit
from mqh_solvers.dynamic.policy import Policy
from tests.trading_oracles import (
    call_delta,
    cvar,
    final_wealth,
    lognormal_paths,
    shortfall_in_errors,
)

MARKET = mqh.BlackScholes(100, 0.06, 0.2, 0.02)
PUT, COARSE = mqh.Put(100), mqh.DynamicProgram(resolution=0.5)
MONTHLY, GROWTH = mqh.Trading(3, limits=(-1, 0)), np.exp(0.02 * 0.25)


def sold(*constraints, thresholds=None, probabilities=None, trading=MONTHLY, **more):
    terms = MARKET, PUT, thresholds, probabilities, 0.25
    return mqh.Problem.pnl(*terms, trading=trading, constraints=constraints, **more)


def delta(time, spot, *_):
    return call_delta(spot, 100, 0.25 - time, 0.2, 0.02) - 1


def delta_rule(now):
    return delta(now.time, now.spot)


def losses(rule, capital, trading=MONTHLY, market=MARKET, size=200_000, seed=7):
    times = np.linspace(0, 0.25, trading.dates + 1)
    prices = lognormal_paths(market, times, size, seed)
    return PUT(prices[-1]) - final_wealth(rule, capital, times, prices, trading.cost, market.rate)


def errors_over(limit, loss):
    """Return by how many standard errors the losses break a limit."""
    if isinstance(limit, mqh.CVaR):
        found, error = cvar(loss, limit.confidence)
    else:
        found, error = loss.clip(0).mean(), loss.clip(0).std() / np.sqrt(len(loss))
    return (found - limit.at_most) / error


def test_the_desks_mandate_with_a_cvar_needs_at_most_3_99():
    limit, trading = mqh.CVaR(0.99, 3.75), mqh.Trading(13, cost=0.001, limits=(-1, 0))
    problem = sold(limit, thresholds=[-5, -1], probabilities=[0.995, 0.95], trading=trading)
    result = mqh.solve(problem, mqh.DynamicProgram(resolution=0.6), samples=1 << 19, seed=0)
    assert result.dual_value < result.price <= 3.99
    loss = losses(mqh.hedge(result).holding, result.price, trading, size=300_000)
    assert np.mean(loss <= 5) >= 0.995
    assert np.mean(loss <= 1) >= 0.95
    assert cvar(loss, 0.99)[0] <= 3.75
    assert "much worse" not in str(result)


@pytest.mark.parametrize(
    "limits",
    [
        [mqh.CVaR(0.95, 1)],
        [mqh.MeanShortfall(0.1)],
        [mqh.CVaR(0.99, 3), mqh.CVaR(0.5, 0), mqh.MeanShortfall(0.3)],
    ],
    ids=repr,
)
def test_limits_alone_are_met_with_less_than_the_delta_hedge_needs(limits):
    result = mqh.solve(sold(*limits), COARSE, samples=50_000, seed=0)
    loss = losses(mqh.hedge(result).holding, result.price)
    assert -12 < max(errors_over(each, loss) for each in limits) < 2
    assert max(errors_over(each, losses(delta, result.price)) for each in limits) > 0
    if any(isinstance(each, mqh.MeanShortfall) for each in limits):
        assert result.dual_value < result.price
    else:  # No threshold may be assumed, and nothing else is asked.
        assert (result.dual_value, result.interval()[0], result.warnings) == (None, -np.inf, ())
    rows = json.loads(json.dumps(result.to_dict()))["constraints"][1:]
    assert [row["name"] for row in rows] == [*map(repr, limits)]
    assert all(row["achieved"] <= row["asked"] for row in rows)


@pytest.mark.parametrize("limit", [mqh.MeanShortfall(0.2), mqh.CVaR(0.8, 0)], ids=repr)
def test_one_date_has_the_capital_of_the_best_holding(limit):
    trading = mqh.Trading(1, limits=(-1, 0))
    result = mqh.solve(sold(limit, trading=trading), COARSE, samples=100_000, seed=0)
    ends = 100 * np.exp(0.01 + 0.1 * ndtri((np.arange(4000) + 0.5) / 4000))

    def needed(held):
        loss = PUT(ends) - held * (ends - 100 * GROWTH)
        return brentq(lambda capital: errors_over(limit, loss - GROWTH * capital), 0, 12)

    best = min(map(needed, np.linspace(-0.6, -0.3, 31)))
    assert best < result.price < best + 6 * result.stderr
    assert isinstance(limit, mqh.CVaR) or best - 0.1 < result.dual_value < best


@pytest.mark.parametrize("at_most", [30, 1e6])
def test_a_cvar_that_does_not_bind_costs_nothing(at_most):
    asked = {"thresholds": [-1], "probabilities": [0.9]}
    free, limited = (
        mqh.solve(sold(*limits, **asked), COARSE, samples=20_000, seed=0)
        for limits in ([], [mqh.CVaR(0.99, at_most)])
    )
    assert limited.dual_value == free.dual_value
    assert limited.price <= free.price + free.stderr


def test_a_limit_of_another_amount_is_hedged_and_measured_against_that():
    limit = mqh.CVaR(0.9, 1, of=PUT)
    problem = mqh.Problem(MARKET, [-20], [0.9], 0.25, trading=mqh.Trading(3), constraints=[limit])
    result = mqh.solve(problem, COARSE, samples=50_000, seed=0)
    loss = losses(mqh.hedge(result).holding, result.price)
    assert -12 < errors_over(limit, loss) < 2
    assert result.price < cvar(losses(delta, 0), 0.9)[0] / GROWTH - 1 / GROWTH + 0.05
    assert result.risk(0.9).cvar == result.constraints[-1].achieved


def test_a_forward_is_replicated_under_a_cvar():
    limits = [mqh.CVaR(0.95, 0)]
    problem = mqh.Problem.pnl(MARKET, lambda s: s - 90, trading=mqh.Trading(2), constraints=limits)
    result = mqh.solve(problem, COARSE, samples=5000, seed=0)
    assert result.price == pytest.approx(100 - 90 * np.exp(-0.02))
    assert "much worse" not in str(result)


@pytest.mark.parametrize("reacts", [False, True])
def test_a_given_rule_needs_its_cvar_and_a_margin(reacts):
    def rule(now):
        return delta_rule(now) + (0 * now.wealth if reacts else 0)

    result = mqh.capital(sold(mqh.CVaR(0.975, 1)), rule, samples=50_000, seed=0)
    found, error = cvar(losses(delta, 0), 0.975)
    assert result.stderr == pytest.approx(2 * error, rel=0.3)  # It has a quarter of the paths.
    assert 0 < result.price - (found - 1) / GROWTH < 7 * result.stderr
    assert result.risk(0.975).cvar == result.constraints[-1].achieved < 1


def test_further_models_are_each_tested_and_share_a_threshold():
    others = [mqh.BlackScholes(100, -0.1, 0.3, 0.02), mqh.BlackScholes(100, 0.06, 0.1, 0.02)]
    limit, asked = mqh.CVaR(0.9, 1), {"thresholds": [0], "probabilities": [0.5]}
    problem = sold(limit, also_under=others, **asked)
    result = mqh.capital(problem, delta_rule, samples=40_000, seed=0)
    each = [losses(delta, result.price, market=market) for market in (MARKET, *others)]
    expected = [[np.mean(loss <= 0), cvar(loss, 0.9)[0]] for loss in each]
    assert [row.achieved for row in result.constraints] == pytest.approx(
        np.ravel(expected), abs=0.1
    )
    assert [row.model for row in result.constraints] == [0, 0, 1, 1, 2, 2]
    assert 0.7 < expected[1][1] < 1
    assert result.risk(0.9).cvar == result.constraints[1].achieved


def test_a_mixture_of_the_models_keeps_the_limit():
    # One model has a rare, large loss and the other a steady one, so a mixture is worse than both.
    wild, calm = mqh.BlackScholes(100, -0.7, 0.7), mqh.BlackScholes(100, 0.15, 0.001)
    terms = {"trading": mqh.Trading(1), "constraints": [mqh.CVaR(0.7, 0)], "also_under": [calm]}
    problem = mqh.Problem.pnl(wild, mqh.Call(100), **terms)
    result = mqh.capital(problem, lambda now: 0, samples=50_000, seed=0)
    due = [mqh.Call(100)(lognormal_paths(m, [0, 1], 100_000, 1)[-1]) for m in (wild, calm)]
    worst = max(cvar(np.append(due[0], due[1][:n]), 0.7)[0] for n in range(0, 60_000, 2000))
    assert (
        max(cvar(each, 0.7)[0] for each in due) + 3
        < worst
        < result.price
        < worst + 7 * result.stderr
    )


def test_probabilities_alone_are_tested_under_a_market_with_a_state():
    heston = mqh.Heston(100, 0.06, 0.09, 2, 0.09, 0.3, -0.5, rate=0.02)
    asked = {"thresholds": [0], "probabilities": [0.9]}
    alone, both = (
        mqh.capital(sold(also_under=more, **asked), delta_rule, samples=5000, seed=0)
        for more in ([], [heston])
    )
    assert both.price > alone.price + 2
    assert both.constraints[0].achieved > 0.97 > both.constraints[1].achieved > 0.9


def test_supplied_prices_fix_the_threshold_apart_from_the_test():
    prices = lognormal_paths(MARKET, np.linspace(0, 0.25, 4), 8000, 7).T
    result = mqh.capital(sold(mqh.CVaR(0.9, 1)), delta_rule, prices=prices)
    tested = np.delete(losses(delta, result.price, size=8000), slice(None, None, 8))
    assert result.samples == 7000
    assert result.risk(0.9).cvar == pytest.approx(cvar(tested, 0.9)[0])


@pytest.mark.parametrize("expected_shortfalls", [3, 10, 100])
def test_the_bound_on_a_skewed_mean_keeps_its_confidence(expected_shortfalls):
    size, rng = 2000, np.random.default_rng(0)
    score = ndtri(1 - expected_shortfalls / size)
    threshold = np.exp(score / 2)
    exact = np.exp(1 / 8) * ndtr(0.5 - score) - threshold * ndtr(-score)
    criteria = Criteria(size, np.empty(0), risk=0.05)
    excesses = rng.lognormal(0, 0.5, (400, size)) - threshold
    ours = np.mean([criteria.shortfall(each).upper < exact for each in excesses])
    terms = excesses.clip(0)
    normal = np.mean(terms.mean(axis=1) + ndtri(0.95) * terms.std(axis=1) / size**0.5 < exact)
    assert ours < 0.05 < normal


@pytest.mark.parametrize("seed", [1, 3, 10])
def test_a_payoff_that_hardly_any_path_reaches_is_warned_of(seed):
    limits = [mqh.CVaR(0.95, 0)]
    problem = mqh.Problem.pnl(
        MARKET, mqh.Put(69), None, None, 0.25, trading=mqh.Trading(4), constraints=limits
    )
    with pytest.warns(mqh.AccuracyWarning, match="fewer than 10 paths"):
        still, reacting = (
            mqh.capital(problem, rule, samples=5000, seed=seed).price
            for rule in (lambda now: 0, lambda now: 0 * now.wealth)
        )
    assert reacting == pytest.approx(still, rel=0.1, abs=1e-4)


def test_the_tail_is_shown_beside_a_delta_hedges():
    result = mqh.solve(sold(thresholds=[0], probabilities=[0.8]), COARSE, samples=20_000, seed=0)
    assert "much worse" in str(result)
    assert "constraints=[CVaR(0.99, at_most=" in str(result)
    assert pickle.loads(pickle.dumps(result)).risk(0.9) == result.risk(0.9)

    strategy, prices = mqh.hedge(result), lognormal_paths(MARKET, np.linspace(0, 0.25, 4), 5000, 7)
    report = strategy.backtest(prices.T, capital=5)
    ours, theirs = (losses(rule, 5, size=5000) for rule in (strategy.holding, delta))
    assert report.loss == pytest.approx(ours, abs=1e-9)
    assert report.risk(0.95) == pytest.approx((np.sort(ours)[4749], cvar(ours, 0.95)[0]))
    for loss in (ours, theirs):
        figures = np.sort(loss)[4949], cvar(loss, 0.99)[0], loss.max()
        assert "VaR {:.4g} and CVaR {:.4g} at 99%, and {:.4g} at".format(*figures) in str(report)
    assert report.to_dict()["tails"]["delta"]["worst"] == pytest.approx(theirs.max())
    with pytest.raises(mqh.InputError, match=r"pass 0\.99"):
        report.risk(99)


def test_a_tail_is_shown_alone_where_no_plain_delta_exists():
    trading, limits = mqh.Trading(2, limits=(0, 1)), [mqh.MeanShortfall(0.5)]
    problem = mqh.Problem.pnl(MARKET, mqh.Asian(100, 4), trading=trading, constraints=limits)
    result = mqh.capital(problem, lambda now: 0.3, samples=5000, seed=0)
    assert f"CVaR {result.risk(0.99).cvar:.4g} at 99%" in result.details["loss"]
    assert result.details["a delta hedge's"].startswith("unknown")
    assert 0.4 < result.constraints[-1].achieved < 0.5


@pytest.mark.parametrize("trading", [MONTHLY, None])
def test_a_backtest_reports_each_constraint(trading):
    limits = mqh.CVaR(0.9, 2), mqh.MeanShortfall(0.3)
    problem = sold(*limits, trading=trading, floor=None if trading else 0)
    result = mqh.solve(problem, COARSE, samples=5000, seed=0) if trading else mqh.solve(problem)
    prices = lognormal_paths(MARKET, np.linspace(0, 0.25, 4), 2000, 7)
    report = mqh.hedge(result).backtest(prices.T)
    loss = PUT(prices[-1]) - report.wealth
    expected = [cvar(loss, 0.9)[0], loss.clip(0).mean()]
    assert [row.achieved for row in report.constraints[-2:]] == pytest.approx(expected)
    assert report.to_frame()["success"].tolist()[-2:] == pytest.approx(expected)
    assert all(repr(each) in str(report) for each in limits)
    if trading:
        plain = losses(delta, report.delta_capital, size=2000)
        assert max(errors_over(each, plain) for each in limits) == pytest.approx(0, abs=1e-6)


def test_a_probability_is_kept_beside_a_mean_shortfall():
    limit = mqh.MeanShortfall(0.15)
    problem = sold(limit, thresholds=[0], probabilities=[0.9])
    result = mqh.solve(problem, COARSE, samples=50_000, seed=0)
    loss = losses(mqh.hedge(result).holding, result.price)
    assert max(shortfall_in_errors(-loss, [[0]], [0.9]), errors_over(limit, loss)) < 2
    assert result.dual_value < result.price


@pytest.mark.parametrize(
    ("problem", "samples", "message"),
    [
        (sold(mqh.MeanShortfall(0)), None, "allows no shortfall at all. Give a positive limit"),
        (sold(mqh.MeanShortfall(1e-9)), 5000, r"cannot show MeanShortfall\(1e-09\).* at least"),
        (sold(mqh.CVaR(0.999, 1)), 5000, r"cannot show CVaR\(0.999, 1\).* at least 10,000"),
        (sold(mqh.CVaR(1 - 1e-9, 1)), None, "a confidence further from 1"),
    ],
)
def test_a_limit_that_no_test_can_show_is_refused(problem, samples, message):
    with pytest.raises(mqh.InputError, match=message):
        mqh.solve(problem, samples=samples, seed=0)
    with pytest.raises(mqh.InputError, match=message):
        mqh.capital(problem, delta_rule, samples=samples, seed=0)


def test_what_cannot_be_honoured_is_refused_by_name():
    limit = mqh.CVaR(0.9, 1)
    doubted = sold(limit, also_under=[mqh.BlackScholes(100, 0, 0.3)])
    with pytest.raises(mqh.InputError, match="DynamicProgram cannot honour also_under="):
        mqh.solve(doubted, COARSE)
    with pytest.raises(mqh.InputError, match="also_under= on supplied prices"):
        mqh.capital(doubted, delta_rule, prices=np.full((200, 4), 100.0))
    with pytest.raises(mqh.InputError, match=r"finite position limits.* minus infinity"):
        mqh.solve(sold(limit, trading=mqh.Trading(3, limits=(-np.inf, np.inf))))
    with pytest.raises(mqh.InputError, match="payoffs of the terminal price"):
        mqh.solve(sold(mqh.CVaR(0.9, 1, of=mqh.Asian(100, 3))), COARSE)


def test_a_decision_rule_stands_in_where_the_grid_misjudges_its_policy(monkeypatch):
    exact = Policy.holding
    monkeypatch.setattr(Policy, "holding", lambda *known: 0.3 * exact(*known))
    limit = mqh.CVaR(0.95, 1)
    result = mqh.solve(sold(limit), COARSE, samples=1 << 15, seed=0)
    assert result.details["strategy"].startswith("a decision rule")
    assert errors_over(limit, losses(mqh.hedge(result).holding, result.price)) < 1


def test_one_path_whose_loss_jumps_with_the_capital_does_not_shrink_the_error():
    losses = np.random.default_rng(0).standard_normal((20_000, 1))

    def trade(sample, capital):
        wealth = np.full(len(losses), capital)
        wealth[0] -= 500 * (capital < 3)
        return Outcome(capital, wealth, wealth, losses, losses, np.ones(len(losses)), True)

    criteria = Criteria(len(losses), np.array([len(losses)]), (Limit(0.01, None),), 0.0025, (0.0,))
    found = least_capital(SimpleNamespace(trade=trade), None, criteria, trade(None, 2.9), 0.4)
    assert found.capital == pytest.approx(3, abs=0.05)
    short = (losses - 1.94).clip(0)  # The capital at which the limit would bind.
    assert found.stderr > short.std() / np.sqrt(len(short)) / np.mean(short > 0) / 5


def test_the_delta_hedge_reads_only_its_own_markets_state():
    class Strict(mqh.Heston):
        def coefficients(self, time, prices, state):
            return super().coefficients(time, prices, {"variance": state["variance"]})

    market = Strict(100, 0.06, 0.04, 2, 0.04, 0.3, -0.7, 0.02)
    problem = mqh.Problem.pnl(market, PUT, [0], [0.9], 0.25, trading=MONTHLY, also_under=[MARKET])
    result = mqh.capital(problem, lambda now: 0, samples=4000, seed=0)
    assert result.price == pytest.approx(GROWTH**-1 * 11.5, rel=0.15)
