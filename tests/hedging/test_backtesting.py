import math

import numpy as np
import pytest

import mqh_opt as mqh
from tests.reference import PAPER_MARKET
from tests.trading_oracles import (
    call_delta,
    digital_delta,
    final_wealth,
    least_capital,
    lognormal_paths,
)

CARRY = mqh.BlackScholes(100, 0.07, 0.25, 0.04, dividend=0.03)
PUT = mqh.hedge(mqh.solve(mqh.Problem.quantile_hedge(CARRY, mqh.Put(100), 0.8)))


@pytest.mark.parametrize(("probability", "rate"), [(0.8, -0.25), (1.0, -0.5)], ids=["jump", "kink"])
def test_the_error_falls_at_the_rate_of_theory(probability, rate):
    problem = mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Put(100), probability)
    hedge, steps = mqh.hedge(mqh.solve(problem)), [32, 320]  # The rate sets in at about 30.
    errors = [hedge.backtest(steps=n, paths=6000, seed=0).pnl.std() for n in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(rate, abs=0.04)


def test_a_forward_is_replicated_exactly_with_rates_and_dividends():
    forward = mqh.hedge(mqh.solve(mqh.Problem(CARRY, [lambda s: s - 90], [1], 3.0)))
    report = forward.backtest(times=[0, 0.1, 2, 3], paths=100, seed=0, cushion=0)
    assert np.abs(report.pnl).max() < 1e-9
    assert report.success.tolist() == [1]


def test_supplied_prices_are_traded_as_by_hand():
    first, second = PUT.delta(0, 100), PUT.delta(0.25, 93)
    wealth = (PUT.cost - 100 * first) * math.exp(0.01) + 93 * first * math.exp(0.0075)
    wealth = (wealth - 93 * second) * math.exp(0.03) + 96 * second * math.exp(0.0225)
    report = PUT.backtest([100, 93, 96], times=[0, 0.25, 1], cushion=4 - wealth + 1e-6)
    assert report.wealth == pytest.approx([wealth])
    assert report.pnl == pytest.approx([wealth - 4])
    assert (report.success.tolist(), report.cushioned_success.tolist()) == ([1, 0], [1, 1])
    assert "1 supplied path" in str(report)


def test_simulated_paths_are_real_world_and_a_cushion_tends_to_restore_the_promise():
    coarse, report = (PUT.backtest(steps=n, paths=4000, seed=1, cushion=2) for n in (10, 160))
    assert np.log(report.terminal / 100).mean() == pytest.approx(0.07 - 0.25**2 / 2, abs=0.012)
    assert np.log(report.terminal).std() == pytest.approx(0.25, abs=0.01)
    assert report.success[1] == pytest.approx(0.4, abs=0.08)
    assert abs(0.8 - report.cushioned_success[1]) < (0.8 - coarse.cushioned_success[1]) / 2
    assert "shortfall of 2." in report._repr_html_()


def test_the_recorded_seed_repeats_a_backtest():
    first = PUT.backtest(steps=2, paths=5)
    assert np.array_equal(PUT.backtest(steps=2, paths=5, seed=first.seed).pnl, first.pnl)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": [[100, 100], [99, 98]]}, "row 1 starts at 99"),
        ({"prices": [100]}, "shape"),
        ({"prices": [100, np.nan]}, r"prices\[1\] is nan"),
        ({"prices": [100, 99], "seed": 0}, "do not apply"),
        ({"prices": [100, 99], "times": [0, 0.5, 1]}, "Expected 2 times"),
        ({"times": [0, 126, 252]}, "in years"),
        ({"times": [0, 1], "steps": 1}, "not both"),
        ({"steps": 0}, "steps"),
        ({"steps": 10**6}, "limit of 100,000"),
        ({"steps": 10**9}, "limit of 100,000"),
        ({"paths": 10**9}, "limit of 33,554,432"),
        ({"capital": np.nan}, "finite"),
        ({"cushion": -1}, "negative"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(mqh.InputError, match=message):
        PUT.backtest(**options)


def test_costs_and_capital_enter_the_accounts():
    times = np.linspace(0, 1, 7)
    prices = lognormal_paths(CARRY, times, 4000, 0)
    report = PUT.backtest(prices.T, cost=0.01, capital=9)
    wealth = final_wealth(lambda t, s, *_: PUT.delta(t, s), 0, times, prices, 0.01, 0.04, 0.03)
    assert report.wealth == pytest.approx(wealth + 9 * math.exp(0.04))
    levels = [level(prices[-1]) for level in PUT.problem.levels]
    assert report.needed_capital == pytest.approx(
        least_capital(wealth, levels, [0.999, 0.8], math.exp(0.04))
    )
    assert report.shortfall[0] == pytest.approx(-report.wealth[report.wealth < 0].mean())


@pytest.mark.parametrize(
    ("level", "delta", "error"),
    [
        (mqh.Put(90), lambda *a: call_delta(a[0], 90, *a[1:]) - math.exp(-0.03 * a[1]), 1e-6),
        (lambda s: np.maximum(s - 103, 0), lambda *a: call_delta(a[0], 103, *a[1:]), 1e-6),
        (8 * mqh.Digital(105), lambda *a: 8 * digital_delta(a[0], 105, *a[1:]), 1e-6),
        (
            lambda s: s**2 / 100,
            lambda s, t, *_: s / 50 * math.exp((0.04 - 0.06 + 0.0625) * t),
            1e-3,
        ),
    ],
)
def test_the_plain_delta_hedge_is_the_textbooks(level, delta, error):
    times, problem = np.linspace(0, 1, 5), mqh.Problem(CARRY, [level], [1])
    prices = lognormal_paths(CARRY, times, 2000, 0)
    wealth = final_wealth(
        lambda t, s, *_: delta(s, 1 - t, 0.25, 0.04, 0.03), 0, times, prices, 0.002, 0.04, 0.03
    )
    expected = least_capital(wealth, [level(prices[-1])], [0.999], math.exp(0.04))
    report = mqh.hedge(mqh.solve(problem)).backtest(prices.T, cost=0.002)
    assert report.delta_capital == pytest.approx(expected, rel=error)


def test_another_market_gives_the_paths_and_the_rates():
    other = mqh.BlackScholes(100, -0.2, 0.4, rate=0.1)
    report = PUT.backtest(steps=1, paths=20_000, seed=0, market=other)
    logs = np.log(report.terminal / 100)
    assert (logs.mean(), logs.std()) == pytest.approx((-0.28, 0.4), abs=0.01)
    cash = (PUT.cost - 100 * PUT.initial_delta) * math.exp(0.1)
    assert report.wealth == pytest.approx(cash + PUT.initial_delta * report.terminal)


def test_a_continuous_hedge_says_what_it_assumes():
    assert "assumes continuous, free trading" in str(PUT)
    assert "Trading(dates)" in str(PUT)
