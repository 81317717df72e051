import numpy as np
import pytest
from hypothesis import given
from scipy.stats import norm

import mqh_opt as mqh
from tests.oracles import finite_problems
from tests.reference import PAPER_MARKET


@given(finite_problems())
def test_the_shortfall_is_that_of_the_plan(problem):
    result = mqh.solve(problem)
    gaps = (problem.levels[:, :, None] - problem.levels[:, None, :]).clip(min=0)
    weights = (problem.weights[:, None] * result.plan)[:, None, :] * (gaps > 0)
    expected = (weights * gaps).sum(axis=(0, 2)) / weights.sum(axis=(0, 2)).clip(min=1e-300)
    assert result.shortfall == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("method", "precision"),
    [
        (mqh.Quadrature(), 1e-9),
        (mqh.ClosedForm(), 1e-9),
        (mqh.NetworkFlow(), 1e-3),
        (mqh.SGA(), 1e-3),
        (mqh.PrimalLP(), 1e-2),
        (mqh.DualLP(), 1e-2),
        (mqh.Lattice(), 1e-2),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_put_is_given_up_on_the_lowest_prices(method, precision):
    result = mqh.solve(mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Put(100), 0.9), method, seed=0)
    expected = [0, 100 - 100 * np.exp(0.1) * norm.cdf(norm.ppf(0.1) - 0.2) / 0.1]
    assert result.shortfall == pytest.approx(expected, rel=precision)
    assert result.to_dict()["shortfall"] == result.shortfall.tolist()
    assert f"{result.shortfall[1]:.6g}" in str(result)


class HiddenFactor:
    factors = 2

    def simulate(self, times, brownian):
        return 100 + 20 * brownian[:, :, 0] + brownian[:, :, 1], np.ones(len(brownian))


def test_a_price_in_a_market_with_too_few_assets_says_that_it_is_a_lower_bound():
    problem = mqh.Problem.quantile_hedge(HiddenFactor(), mqh.Call(100), 0.9)
    result = mqh.solve(problem, samples=4096, seed=0)
    assert "lower bound" in str(result)
    assert "lower bound" in result.to_dict()["details"]["price is"]
    assert "lower bound" in str(mqh.hedge(result, samples=4096))
    spanned = mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Call(100), 0.9)
    assert "lower bound" not in str(mqh.solve(spanned, samples=4096, seed=0))
