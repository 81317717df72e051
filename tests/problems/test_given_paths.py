"""Trading on the user's own paths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mqh_opt as mqh
from tests.book_oracles import cvar_and_error, paths_of, wealth_of

MARKET, TIMES = mqh.BlackScholes(100, 0.05, 0.2, 0.03), np.linspace(0, 2, 5)
TERMS = {"trading": mqh.Trading(4, 0.001, (-1, 0)), "rate": 0.03}
LIMIT = [mqh.CVaR(0.95, 0)]


def given(prices, times=TIMES, **more):
    return mqh.PathSet(times, prices, np.ones(prices.shape[:2]), ("fund",), **more)


def put_on(paths, probability=0, **terms):
    return paths.problem([mqh.Put(100)], [probability], **{"constraints": LIMIT, **TERMS, **terms})


def test_a_hedge_from_a_file_without_a_deflator_holds_on_new_paths(tmp_path):
    prices = paths_of(MARKET, TIMES, 20_000, seed=0)
    prices = prices[prices[:, -1].argsort()]  # A sorted file must be split fairly too.
    np.savetxt(tmp_path / "fund.csv", prices, delimiter=",", header="t0,t1,t2,t3,t4", comments="")
    with pytest.warns(mqh.AccuracyWarning, match="None of this matters if .* trading="):
        paths = mqh.read_paths(tmp_path / "fund.csv", deflator=False, times=TIMES)
    result = mqh.solve(put_on(paths))
    assert (result.samples, result.dual_value) == (10_000, None)
    strategy, new = mqh.hedge(result), paths_of(MARKET, TIMES, 100_000, seed=1)
    wealth = wealth_of(result.price, strategy.along(new), new, TIMES, 0.03, 0.001)
    found, _ = cvar_and_error(np.maximum(100 - new[:, -1], 0) - wealth, 0.95)
    assert -6 * result.stderr < found < 0
    assert len(strategy.backtest().loss) == 10_000


def test_any_first_rows_of_a_sorted_file_are_a_fair_sample():
    prices = paths_of(MARKET, TIMES, 4000, seed=0)
    result = mqh.capital(put_on(given(prices[prices[:, -1].argsort()])), lambda now: 0)
    ends = mqh.hedge(result).backtest(paths=500).terminal
    assert ends.mean() == pytest.approx(100 * np.exp(0.1), abs=4 * ends.std() / 500**0.5)


def test_the_rows_of_the_test_play_no_part_in_the_fit():
    prices = paths_of(MARKET, TIMES, 2000, seed=0)
    first = mqh.hedge(mqh.solve(put_on(given(prices)), seed=0))
    tested = np.isin(prices[:, -1], first.backtest().terminal)
    prices = np.where(tested[:, None], paths_of(MARKET, TIMES, 2000, seed=1), prices)
    second = mqh.hedge(mqh.solve(put_on(given(prices)), seed=0))
    assert tested.sum() == 1000
    assert second.cost != first.cost
    assert (second.along(prices) == first.along(prices)).all()


@pytest.mark.filterwarnings("ignore:This strategy bets on the drift")
def test_a_variable_or_a_feature_that_foretells_the_last_move_is_used():
    def sign(now):
        return np.sign(np.sin(now.prices[:, min(1, len(now.times) - 1)]))

    prices, trading = paths_of(MARKET, TIMES, 4000, seed=0), mqh.Trading(4, limits=(-1, 1))
    hint = np.sign(np.sin(prices[:, 1:2])) * (TIMES > 0)
    prices[:, -1] = prices[:, -2] * (1 + 0.04 * hint[:, -1])
    plain, told = (
        put_on(given(prices, variables=v), trading=trading) for v in ({}, {"hint": hint})
    )
    blind, result = mqh.solve(plain, seed=0).price, mqh.solve(told, seed=0)
    assert max(result.price, mqh.solve(plain, mqh.DecisionRule(sign), seed=0).price) < blind - 2
    strategy = mqh.hedge(result)
    up, down = (strategy.along([100] * 4, state={"hint": [0, x, x, x]})[-1] for x in (1, -1))
    assert up > down + 1
    with pytest.raises(mqh.InputError, match="reads the hint"):
        strategy.along([100, 102])


def test_a_price_may_be_zero_or_less_and_capital_takes_the_variables():
    swap = paths_of(MARKET, TIMES, 1000, seed=0) - 100
    known = {"side": np.sign(swap)}
    problem = put_on(given(swap, variables=known))
    result = mqh.capital(
        problem, lambda now: now.state["side"].clip(max=0), prices=swap, state=known
    )
    shares = known["side"][:, :-1].clip(max=0)
    assert (mqh.hedge(result).along(swap, state=known) == shares).all()


SOME = paths_of(MARKET, TIMES, 300, seed=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mqh.solve(put_on(given(SOME), 0.995)), "at least 2,392 rows"),
        (lambda: mqh.solve(put_on(given(SOME))), "at least 400 rows"),
        (lambda: mqh.solve(put_on(given(SOME)), samples=100), "samples does not apply"),
        (lambda: put_on(given(SOME), rate=None), "rate="),
        (lambda: put_on(given(SOME), trading=None), "trading="),
        (lambda: put_on(given(SOME), trading=mqh.Trading(3)), "The time 0.666667"),
        (lambda: put_on(given(SOME[:, 1:], TIMES[1:])), "start at time 0"),
        (lambda: put_on(given(SOME, weights=SOME[:, 1])), "weights"),
        (lambda: put_on(given(SOME), also_under=[SOME[:, 1]]), "also_under="),
        (lambda: put_on(given(SOME, variables={"end": SOME[:, ::-1]})), "'end' .* see the future"),
        (lambda: put_on(given(np.where(SOME > 150, np.nan, SOME))), "prices must be finite"),
        (lambda: replace(put_on(given(SOME), 1), trading=None), "Say how the hedge is traded"),
        (lambda: replace(put_on(given(SOME)), also_under=[MARKET]), "beside given paths"),
        (
            lambda: given(SOME, variables={"alive": SOME}).problem(
                [lambda fund, alive=1: alive * fund], [0.9], **TERMS
            ),
            "cannot read the variable 'alive'",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(mqh.InputError, match=message):
        make()


def test_a_path_set_takes_frames():
    frame = pd.DataFrame([[100.0, 90.0], [100.0, 120.0]], columns=["today", "later"])
    paths = mqh.PathSet([0.0, 1.0], frame, frame * 0 + 1, ("stock",))
    assert mqh.solve(paths.problem([mqh.Call(100)], [1])).price == 10
