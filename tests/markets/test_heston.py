import dataclasses

import numpy as np
import pytest
import QuantLib as ql

import mqh_opt as mqh

MILD = mqh.Heston(100, 0.02, 0.04, 2.0, 0.05, 0.3, -0.7, rate=0.02)
# 2 * mean_reversion * long_variance is far under vol_of_variance ** 2 in these.
ROUGH = mqh.Heston(100, 0.0, 0.04, 0.5, 0.04, 1.0, -0.9)
RISING = mqh.Heston(100, 0.05, 0.01, 6.0, 0.09, 1.5, 0.3, rate=0.05)


def analytic_put(market, strike, maturity):
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed()))
        for each in (market.rate, 0.0)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    process = ql.HestonProcess(rate, dividend, spot, *dataclasses.astuple(market)[2:7])
    expiry = ql.EuropeanExercise(today + round(365 * maturity))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), expiry)
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    return option.NPV()


def simulated(market, maturity, size):
    steps = int(np.ceil(maturity / market.max_step))
    moves = np.random.default_rng(0).normal(0, np.sqrt(maturity / steps), (2, steps, size))
    prices, deflator = market.simulate(np.linspace(0, maturity, steps + 1)[1:], moves.cumsum(1).T)
    return prices[:, -1], deflator


@pytest.mark.parametrize(("market", "maturity"), [(MILD, 1), (ROUGH, 2), (RISING, 0.2)])
def test_paths_give_quantlibs_prices(market, maturity):
    prices, _ = simulated(market, maturity, 100_000)
    strikes = np.array([80, 100, 120])
    puts = np.exp(-market.rate * maturity) * np.maximum(strikes - prices[:, None], 0)
    expected = [analytic_put(market, float(strike), maturity) for strike in strikes]
    assert (np.abs(puts.mean(0) - expected) < 3.5 * puts.std(0) / len(puts) ** 0.5).all()
    forward = 100 * np.exp(market.rate * maturity)
    assert abs(prices.mean() - forward) < 3.5 * prices.std() / len(prices) ** 0.5


def test_the_deflator_prices_a_put_whatever_the_drift():
    prices, deflator = simulated(dataclasses.replace(MILD, drift=0.06), 0.2, 100_000)
    puts = deflator * np.maximum(100 - prices, 0)
    assert abs(puts.mean() - analytic_put(MILD, 100.0, 0.2)) < 3.5 * puts.std() / len(puts) ** 0.5


@pytest.mark.parametrize("change", [{"variance": 0}, {"correlation": -1}, {"mean_reversion": -1}])
def test_bad_parameters_are_named(change):
    with pytest.raises(mqh.InputError, match=next(iter(change))):
        dataclasses.replace(MILD, **change)


def test_it_needs_trading_dates():
    with pytest.raises(mqh.InputError, match=r"incomplete.*Trading"):
        mqh.Problem.quantile_hedge(MILD, mqh.Put(100), 0.9)
