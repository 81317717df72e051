"""DecisionRule, instruments and strategies along paths, against accounts in plain NumPy."""

import functools
import json
import pickle

import numpy as np
import pytest

import mqh_opt as mqh
from tests.book_oracles import cvar_and_error, paths_of, wealth_of, with_instruments

MARKET, STORMY = (mqh.BlackScholes(100, 0.04, each, 0.03) for each in (0.2, 0.3))
PAIR = mqh.BlackScholes([100, 50], [0.04, 0.05], [0.2, 0.3], 0.03, correlation=0.5)
TIMES, TAIL = np.linspace(0, 1, 5), mqh.CVaR(0.95, 1)
LISTED = [
    mqh.Instrument(mqh.Call(100), ask=9.6, bid=9.2, limits=(-2, 2)),
    mqh.Instrument(mqh.Call(115), ask=1.6, bid=1.4, limits=(-2, 2), maturity=0.5),
]
KNOCKED = mqh.Barrier(mqh.Call(100), 130, 4, "up-and-out")


def worst_of(prices):
    return np.maximum(100 - np.minimum(prices[:, 0], 2 * prices[:, 1]), 0)


def sold(payoff, market=MARKET, constraints=(TAIL,), more=None, **terms):
    trading = mqh.Trading(**{"dates": 4, "limits": (-1, 1), **terms})
    return mqh.Problem.pnl(market, payoff, trading=trading, constraints=constraints, **more or {})


BOOKS = {
    "asian": (
        sold(mqh.Asian(100, 4), more={"thresholds": [0], "probabilities": [0.95]}),
        lambda prices: np.maximum(prices[:, 1:].mean(axis=1) - 100, 0),
    ),
    "barrier": (
        sold(KNOCKED, cost=0.002, instruments=LISTED, more={"also_under": [STORMY]}),
        lambda prices: np.maximum(prices[:, -1] - 100, 0) * (prices.max(axis=1) < 130),
    ),
    "lookback": (  # Its tail has paths enough for feedback from the gains.
        sold(mqh.Lookback(100, 4), constraints=[mqh.CVaR(0.85, 1)], cost=0.002, instruments=LISTED),
        lambda prices: np.maximum(prices[:, 1:].max(axis=1) - 100, 0),
    ),
    "worst of": (
        sold(
            worst_of,
            PAIR,
            [TAIL, mqh.CVaR(0.99, 3), mqh.MeanShortfall(0.1)],
            cost=[0.001, 0.01],
            limits=[(-1, 0), (-2, 0.5)],
        ),
        lambda prices: worst_of(prices[:, -1]),
    ),
}


@functools.cache
def solved(name):
    return mqh.solve(BOOKS[name][0], samples=30_000, seed=0)


def losses(strategy, payoff, market, size=60_000):
    trading, prices = strategy.problem.trading, paths_of(market, TIMES, size, seed=1)
    wealth = wealth_of(strategy.cost, strategy.along(prices), prices, TIMES, 0.03, trading.cost)
    wealth = with_instruments(wealth, strategy.positions, trading.instruments, prices, TIMES, 0.03)
    return prices, payoff(prices) - wealth


@pytest.mark.parametrize("name", BOOKS)
def test_an_independent_simulation_meets_every_limit_and_one_of_them_nearly_binds(name):
    (problem, payoff), result, slack = BOOKS[name], solved(name), []
    assert (result.method, result.dual_value, result.warnings) == (mqh.DecisionRule(), None, ())
    for market in (problem.market, *problem.also_under):
        loss = losses(mqh.hedge(result), payoff, market)[1]
        for each in problem.constraints:
            if isinstance(each, mqh.CVaR):
                found, error = cvar_and_error(loss, each.confidence)
            else:
                found, error = (short := loss.clip(min=0)).mean(), short.std() / len(loss) ** 0.5
            slack.append((each.at_most - found) / error)
        if asked := problem.probabilities[0]:
            slack.append(((loss <= 0).mean() - asked) / np.sqrt(asked * (1 - asked) / len(loss)))
    assert 0 < min(slack) < 9


@pytest.mark.parametrize("name", BOOKS)
def test_a_backtest_keeps_the_same_accounts(name):
    (problem, payoff), strategy = BOOKS[name], mqh.hedge(solved(name))
    prices, loss = losses(strategy, payoff, problem.market, 500)
    report = strategy.backtest(prices)
    assert report.loss == pytest.approx(loss, abs=1e-9)
    assert f"mean {-loss.mean():.4g}" in str(report)
    assert json.loads(json.dumps(report.to_dict()))["hedge"]["positions"] == list(
        strategy.positions
    )


@pytest.mark.parametrize("name", BOOKS)
def test_a_holding_is_within_the_limits_and_never_reads_a_later_price(name):
    problem, strategy = BOOKS[name][0], pickle.loads(pickle.dumps(mqh.hedge(solved(name))))
    prices, others = (paths_of(problem.market, TIMES, 200, seed) for seed in (1, 2))
    shares, (low, high) = strategy.along(prices), np.transpose(problem.trading.limits)
    assert ((low <= shares) & (shares <= high)).all()
    assert (shares[:, 0] == strategy.initial_delta).all()
    for known in range(1, 4):
        changed = strategy.along(np.hstack([prices[:, :known], others[:, known:]]))
        assert (changed[:, :known] == shares[:, :known]).all()
        assert (changed[:, known] != shares[:, known]).any()
        assert (strategy.along(prices[:, :known]) == shares[:, :known]).all()
    assert strategy.along(prices[7, :3]) == pytest.approx(shares[7, :3], abs=1e-4)
    with pytest.raises(mqh.InputError, match="Use along"):
        strategy.holding(0.5, 100, 5, 0)


def test_feedback_is_true_or_false():
    with pytest.raises(TypeError, match="feedback must be True or False"):
        mqh.DecisionRule(feedback="no")


def test_a_seed_repeats_the_result():
    again = mqh.solve(BOOKS["asian"][0], samples=30_000, seed=0)
    assert again.price == solved("asian").price


def test_instruments_save_capital_and_capital_takes_a_strategy_with_its_positions():
    result, (problem, _) = solved("barrier"), BOOKS["barrier"]
    plain = sold(KNOCKED, cost=0.002, more={"also_under": [STORMY]})
    assert result.price < mqh.solve(plain, samples=30_000, seed=0).price - 5 * result.stderr
    again = mqh.capital(problem, mqh.hedge(result), samples=30_000, seed=1)
    assert again.price == pytest.approx(result.price, abs=5 * result.stderr)
    with pytest.raises(mqh.InputError, match="other instruments"):
        mqh.capital(plain, mqh.hedge(result))


@pytest.mark.parametrize("asked", [{}, {"thresholds": [0], "probabilities": [1]}])
def test_a_claim_that_is_on_offer_costs_at_most_its_ask(asked):
    offer = [mqh.Instrument(KNOCKED, ask=4.0, bid=3.5), LISTED[0]]
    problem = sold(KNOCKED, constraints=[mqh.CVaR(0.99, 0)], more=asked, instruments=offer)
    assert mqh.solve(problem, samples=10_000, seed=0).price <= 4 + 1e-9


def test_a_static_hedge_of_a_spread_buys_at_the_ask_and_sells_at_the_bid():
    calls = [
        mqh.Instrument(mqh.Call(k), ask, ask - 0.5, (-1, 1)) for k, ask in [(100, 9.6), (110, 5.5)]
    ]
    terms = {"dates": 1, "limits": (0, 0), "instruments": calls}
    problem = sold(mqh.CallSpread(100, 110), constraints=[mqh.CVaR(0.9, 0)], **terms)
    result = mqh.solve(problem, samples=5000, seed=0)
    assert result.price == pytest.approx(9.6 - 5.0)
    assert mqh.hedge(result).positions == pytest.approx([1, -1])
    own = mqh.capital(problem, lambda now: 0, positions=[1, -1], samples=5000, seed=0)
    assert own.price == pytest.approx(9.6 - 5.0)


def test_a_rule_of_the_users_gets_a_backtest_and_sees_early_proceeds_in_its_wealth():
    bond, seen = mqh.Instrument(10, ask=9.0, maturity=0.4), {}

    def rule(now):
        seen[now.time] = now.wealth[0]
        return 0

    problem = sold(mqh.Call(100), instruments=[bond])
    strategy = mqh.hedge(mqh.capital(problem, rule, positions=[1], samples=2000, seed=0))
    assert strategy.times == pytest.approx([0, 0.25, 0.4, 0.5, 0.75, 1])
    strategy.backtest(paths=10, seed=0)
    strategy.along([100] * 6, capital=20)
    assert seen[0.25] == pytest.approx(11 * np.exp(0.03 * 0.25))
    assert seen[0.5] == pytest.approx(11 * np.exp(0.03 * 0.5) + 10 * np.exp(0.03 * 0.1))


def test_on_one_asset_it_is_near_the_dynamic_program_and_compare_shows_both():
    problem = sold(mqh.Put(100), constraints=[mqh.CVaR(0.95, 0)], limits=(-1, 0))
    results = (report := mqh.compare(problem, samples=40_000, seed=0)).results
    assert str(report).endswith("so none could disagree (seed 0).")
    assert results["DecisionRule"].price == pytest.approx(results["DynamicProgram"].price, rel=0.03)


def test_feedback_from_the_gains_saves_what_the_dynamic_program_does():
    problem = sold(mqh.Call(100), constraints=[mqh.CVaR(0.85, 0)], dates=8)
    exact, ours, blind = (
        mqh.solve(problem, each, samples=50_000, seed=0).price
        for each in (mqh.DynamicProgram(), mqh.DecisionRule(), mqh.DecisionRule(feedback=False))
    )
    assert ours < 1.003 * exact < 0.995 * blind


def test_a_holding_follows_from_the_wealth_as_it_does_along_the_path():
    offer = [mqh.Instrument(mqh.Call(110), 5.4, limits=(0.2, 0.2))]
    problem = sold(mqh.Call(100), constraints=[mqh.CVaR(0.85, 0)], cost=0.002, instruments=offer)
    strategy = mqh.hedge(mqh.solve(problem, samples=20_000, seed=0))
    prices = paths_of(MARKET, TIMES, 50, seed=0)
    shares, start = strategy.along(prices), strategy.cost - 0.2 * 5.4
    wealth = wealth_of(start, shares[:, :3], prices[:, :4], TIMES[:4], 0.03, 0.002)
    holding = functools.partial(strategy.holding, 0.75, prices[:, 3], held=shares[:, 2])
    assert holding(wealth) == pytest.approx(shares[:, 3], abs=1e-4)
    assert np.abs(holding(richer := wealth + 2 * np.exp(0.03 * 0.75)) - shares[:, 3]).max() > 0.01
    assert holding(richer, capital=strategy.cost + 2) == pytest.approx(shares[:, 3], abs=1e-4)
    assert strategy.along(prices, capital=50) == pytest.approx(shares, abs=1e-6)


def test_a_holding_is_refused_if_the_gains_depend_on_the_rates_along_the_path():
    market = mqh.Diffusion(100, 0.04, 0.2, rate=lambda t, s: np.where(s > 190, 0.2, 0.03))
    problem = sold(mqh.Call(100), market, [mqh.CVaR(0.85, 0)])
    strategy = mqh.hedge(mqh.solve(problem, mqh.DecisionRule(), samples=20_000, seed=0))
    with pytest.raises(mqh.InputError, match="rate can depend on the path"):
        strategy.holding(0.5, 100, 10, 0.5)


def test_a_rule_of_the_users_reads_the_gains_of_its_shares_in_todays_money():
    seen, prices = [], paths_of(MARKET, TIMES, 20, seed=0)

    def rule(now):
        seen.append(now.gains)
        return np.full(len(now.spot), 0.5)

    problem = sold(mqh.Call(100), cost=0.01, instruments=LISTED)
    strategy = mqh.hedge(mqh.capital(problem, rule, positions=[1, -1], samples=2000, seed=0))
    shares = strategy.along(prices)
    wealth = wealth_of(0, shares[:, :3], prices[:, :4], TIMES[:4], 0.03, 0.01)
    assert seen[-1] == pytest.approx(wealth * np.exp(-0.03 * 0.75))


def test_between_the_trading_dates_the_earlier_dates_choice_is_given():
    problem = sold(mqh.Call(100), cost=0.01, dates=3, constraints=[mqh.CVaR(0.85, 1)])
    strategy = mqh.hedge(mqh.solve(problem, mqh.DecisionRule(), samples=20_000, seed=0))
    shares = strategy.holding([[0, 1 / 3, 2 / 3], [0.2, 0.5, 1], [0.01, 0.33, 0.66]], 110, 5, 0.3)
    assert len(set(shares[0])) == 3
    assert shares == pytest.approx(np.tile(shares[0], (3, 1)), abs=1e-4)


def test_a_state_that_a_further_model_lacks_is_not_read():
    heston = mqh.Heston(100, 0.04, 0.04, 1, 0.04, 0.3, -0.5, 0.03)
    problem = sold(mqh.Asian(100, 4), heston, more={"also_under": [STORMY]})
    strategy = mqh.hedge(mqh.solve(problem, mqh.DecisionRule(units=16.0), samples=4000, seed=0))
    found, _ = cvar_and_error(losses(strategy, BOOKS["asian"][1], STORMY, 20_000)[1], 0.95)
    assert -2 < found < 1


def test_one_path_of_listed_assets_needs_no_axis_for_the_paths():
    strategy, prices = mqh.hedge(solved("worst of")), paths_of(PAIR, TIMES, 2, seed=0)
    assert strategy.backtest(prices[0]).loss == pytest.approx(strategy.backtest(prices[:1]).loss)
    with pytest.raises(mqh.InputError, match="several assets on a last axis"):
        strategy.along([100, 50])
    problem = sold(mqh.Call(100), mqh.BlackScholes([100], 0.04, 0.2))
    alone = mqh.hedge(
        mqh.capital(problem, lambda now: np.tanh(now.spot - 100), samples=500, seed=0)
    )
    assert alone.initial_delta.tolist() == [0]
    assert alone.along([[100], [200]]).tolist() == alone.along([100, 200]).tolist() == [[0], [1]]
    assert alone.along([[100], [100], [100]]).shape == (3, 1)


def test_a_backtest_on_other_dates_takes_prices_at_the_fixings_too():
    strategy = mqh.hedge(mqh.capital(sold(mqh.Asian(100, 2)), lambda now: 1, samples=500, seed=0))
    report = strategy.backtest([100, 90, 120, 110], times=[0, 0.25, 1], capital=100)
    assert (report.steps, *report.loss) == pytest.approx((2, 15 - 110))


def test_a_fit_that_goes_astray_gives_way_to_a_rough_delta(monkeypatch):
    def astray(*terms):
        start = terms[4]
        return [start._replace(law=start.law._replace(rules=start.law.rules * 0))]

    monkeypatch.setattr("mqh_solvers.rules.fitting.best", astray)
    problem = sold(lambda prices: prices @ [1, -2], PAIR, [mqh.CVaR(0.9, 0)], limits=(-3, 3))
    result = mqh.solve(problem, samples=2000, seed=0)
    assert "a rough delta" in result.details["strategy"]
    shares = mqh.hedge(result).along(paths_of(PAIR, TIMES, 100, seed=0))
    assert np.median(shares, axis=0) == pytest.approx(np.tile([1, -2], (4, 1)), rel=0.01)


def test_a_floor_alone_costs_nothing():
    offer = [mqh.Instrument(mqh.Call(105), 7.2, 7, (0, 0.5))]
    terms = {"trading": mqh.Trading(3, sure=0.99, instruments=offer), "also_under": [STORMY]}
    problem = mqh.Problem.quantile_hedge(MARKET, mqh.Asian(100, 3), 0, **terms)
    assert mqh.solve(problem, samples=2000, seed=0).price == 0


def test_the_delta_hedge_beside_a_strategy_takes_the_positions_that_are_forced():
    def solved_with(*offer):
        return mqh.solve(
            sold(mqh.Call(100), instruments=offer), mqh.DecisionRule(), samples=2000, seed=0
        )

    free, forced = solved_with(), solved_with(mqh.Instrument(0, ask=50, limits=(1, 1)))
    ours, theirs = (mqh.hedge(each).backtest(paths=500, seed=0) for each in (forced, free))
    assert ours.delta_capital == pytest.approx(theirs.delta_capital + 50)
    assert "tail" not in forced.details


@pytest.mark.parametrize(
    ("payoff", "terms"),
    [
        (mqh.Asian(100, 4), {"limits": (-3, 3)}),
        (mqh.Call(100), {"limits": (-3, 3)}),
        (1, {"limits": (0, 0), "instruments": [mqh.Instrument(mqh.Call(100), 4, limits=(0, 50))]}),
    ],
)
def test_a_bet_on_the_drift_says_so(payoff, terms):
    problem = sold(payoff, mqh.BlackScholes(100, 0.3, 0.1), [mqh.CVaR(0.5, 0)], **terms)
    with pytest.warns(mqh.AccuracyWarning, match="bets on the drift"):
        result = mqh.solve(problem, samples=5000, seed=0)
    assert result.price < 0
    assert "bets on the drift" in (printed := str(mqh.hedge(result)))
    assert "with 99% confidence, on 5,000 fresh paths" in printed


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (lambda now: now.wealth, "cannot read now.wealth"),
        (lambda now: now.gains, "cannot read now.wealth or now.gains"),
        (lambda now: now.held, "cannot read now.held"),
        (lambda now: [now.spot, now.spot], "a row for each"),
    ],
)
def test_features_must_be_functions_of_the_path(features, message):
    with pytest.raises(mqh.InputError, match=message):
        mqh.solve(BOOKS["asian"][0], mqh.DecisionRule(features), samples=2000, seed=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mqh.Instrument(mqh.Call(100), 5, 6), "bid 6 is above the ask 5"),
        (lambda: mqh.Instrument(mqh.Call(100), 5, limits=(0, np.inf)), "both finite"),
        (
            lambda: sold(KNOCKED, instruments=[mqh.Instrument(1, 1, maturity=2)]),
            "after the maturity",
        ),
        (lambda: sold(KNOCKED, cost=[0.01, 0.02]), "cost has 2 entries.* 1 asset"),
        (lambda: sold(worst_of, PAIR, limits=[(0, 1)] * 3), "limits has 3 entries.* 2 asset"),
        (lambda: sold(worst_of, PAIR, instruments=LISTED), "payoff on one asset"),
        (lambda: mqh.solve(sold(KNOCKED, limits=(-np.inf, 1))), "finite position limits"),
        (lambda: mqh.solve(sold(1, instruments=LISTED), mqh.DynamicProgram()), "instruments="),
        (lambda: mqh.capital(BOOKS["barrier"][0], lambda now: 0, positions=[1]), "2 positions"),
        (lambda: mqh.capital(BOOKS["barrier"][0], lambda now: 0, positions=[3, 0]), "its limits"),
        (lambda: mqh.hedge(solved("asian")).along([100] * 6), "first few of the times"),
        (lambda: mqh.hedge(solved("asian")).along([90, 100]), "from the market's spot"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(mqh.InputError, match=message):
        make()
