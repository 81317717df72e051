"""Prices from closed forms, QuantLib and plain integration, to hold the markets against."""

import math

import numpy as np
import QuantLib as ql
from scipy.stats import norm

import mqh_opt as mqh


def replication(market, payoff, maturity=1.0, samples=1 << 16):
    problem = mqh.Problem(market, [payoff], [1], maturity)
    return mqh.solve(problem, mqh.NetworkFlow(), samples=samples, seed=0)


def agrees(result, expected, precision=3e-3):
    """Within four standard errors, which are small enough for that to mean something."""
    assert abs(result.price - expected) <= 4 * result.stderr <= 4 * precision * abs(expected)


def black(forward, strike, variance):
    return ql.blackFormula(ql.Option.Call, strike, forward, math.sqrt(variance))


def process(spot, volatility, rate, dividend=0.0):
    """QuantLib's Black-Scholes asset, in a year of 360 days."""
    today, days = ql.Settings.instance().evaluationDate, ql.Actual360()
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, dividend, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days)
        ),
    )


def two_normal_quantile_price(cost, covariance, probability):
    """Neyman and Pearson on a grid: pay for the cheapest outcomes of two centred normals."""
    axis = np.linspace(-6, 6, 900)
    mass = np.outer(norm.pdf(axis), norm.pdf(axis)).ravel()
    mass /= mass.sum()
    grid = np.stack(np.meshgrid(axis, axis)).reshape(2, -1)
    costs = cost(*np.linalg.cholesky(covariance) @ grid)
    order = np.argsort(costs)
    return np.interp(probability, mass[order].cumsum(), (mass * costs)[order].cumsum())
