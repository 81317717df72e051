import pytest

import mqh_opt as mqh


def hedged(market):
    return mqh.hedge(mqh.solve(mqh.Problem.quantile_hedge(market, mqh.Call(100), 0.9), seed=0))


def test_with_equal_rates_it_is_the_black_scholes_hedge():
    found, exact = (
        hedged(mqh.TwoRates(100, 0.1, 0.2, 0.03, 0.03)),
        hedged(mqh.BlackScholes(100, 0.1, 0.2, 0.03)),
    )
    assert found.cost == pytest.approx(exact.cost, rel=1e-3)
    assert found.achieved == pytest.approx([1, 0.9], abs=1e-6)
    assert found.intervals[1][0] == pytest.approx(exact.intervals[1][0], rel=1e-4)
    assert found.payoff([90, 120, 150]).tolist() == [0, 20, 0]
    times, spots = [[0.0], [0.5]], [90, 110, 130]
    assert found.value(times, spots) == pytest.approx(exact.value(times, spots), abs=0.01)
    assert found.delta(times, spots) == pytest.approx(exact.delta(times, spots), abs=0.003)
    assert "continuous, free trading" in str(found)
    assert len(mqh.plot.payoff(found).lines) == 3
    with pytest.raises(mqh.InputError, match="one rate for cash"):
        found.backtest()
