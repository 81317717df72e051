"""Limits on the tail and further models, with continuous trading, by every exact method."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

import mqh_opt as mqh
from mqh_solvers.constrained import aggregation
from mqh_solvers.lp.backends import installed
from tests.constrained_oracles import (
    CLOSED_FORMS,
    LONG,
    REFERENCES,
    SHORT,
    by_linprog,
    by_scan,
    due_under,
    models_of,
    random_problem,
)
from tests.hard_problems import put_price

STRADDLE = REFERENCES["straddle under three drifts"][0]
WHOLE = [form(solver) for form in (mqh.PrimalLP, mqh.DualLP) for solver in installed()]


def cvar_of(losses, weights, confidence):
    """The mean of the worst losses, by sorting."""
    order = np.argsort(-losses)
    inside = np.diff(weights[order].cumsum().clip(max=1 - confidence), prepend=0.0)
    return inside @ losses[order] / (1 - confidence)


def test_the_closed_forms_are_the_published_figures():
    prices = [price for _, price in CLOSED_FORMS.values()]
    # CTE 70 costs 13.955464 only if gains do not count, which is the mean shortfall beside it.
    assert prices == pytest.approx([16.045185, 3.509365, 13.955464, 3.588141], abs=1e-6)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_price_holds_by_quadrature_and_on_a_sample(name):
    problem, price, accuracy = REFERENCES[name]
    exact = mqh.solve(problem)
    assert exact.method == mqh.Quadrature()
    lower, upper = exact.interval()
    assert lower - accuracy <= price <= upper + accuracy < lower + accuracy + 1e-6
    drawn = mqh.solve(problem, samples=4096, seed=0)
    assert drawn.method == mqh.AggregatedLP()
    lower, upper = drawn.interval(0.999)
    assert 0.9 * price < lower <= exact.price <= upper < 1.1 * price


@pytest.mark.parametrize("seed", [*range(40), 46, 64, 119, 176, 184, 335])
def test_aggregation_matches_linprog_and_its_plan_is_feasible(seed):
    problem = random_problem(seed)
    result = mqh.solve(problem, mqh.AggregatedLP())
    price = pytest.approx(by_linprog(problem), rel=1e-7, abs=1e-9)
    assert (result.primal_value, result.dual_value) == (price, price)
    met = [row.achieved for row in result.constraints if row.name in problem.names]
    tails = (np.array(models_of(problem)) @ result.plan)[:, ::-1].cumsum(axis=1)[:, ::-1]
    assert tails.ravel() == pytest.approx(met, abs=1e-12)
    assert (tails >= problem.probabilities - 1e-12).all()


@pytest.mark.parametrize("seed", [0, 1, 4, 26])
def test_the_bounds_under_cvar_enclose_a_scan_of_the_threshold(seed):
    problem = random_problem(seed, cvar=True, most_rows=15)
    result = mqh.solve(problem)
    assert result.dual_value - 1e-9 <= by_scan(problem, 12) >= result.price - 1e-5
    at_its_own = by_linprog(problem, result.details["threshold of CVaR"])
    assert result.price == pytest.approx(at_its_own, rel=1e-6, abs=1e-9)
    assert result.gap < 1e-5


def test_the_search_finds_the_lower_of_two_dips():
    # Meeting the level costs 3 wherever the threshold is, and also cures the same scenario's loss.
    levels, due = [[0, 6], [0, 5], [0, 30], [0, 30]], np.array([10, 0, 4, 4])
    limit = mqh.CVaR(0.5, 3, of=due)
    problem = mqh.ScenarioProblem(levels, [1, 0.25], [1, 0.5, 1.5, 1], constraints=[limit])
    assert mqh.solve(problem).price == pytest.approx(by_scan(problem, 30), abs=1e-5)


@pytest.mark.parametrize("method", [*WHOLE, mqh.AggregatedLP("Clarabel")], ids=lambda m: m.name)
def test_every_solver_agrees_with_linprog(method):
    problem = STRADDLE.with_constraints([mqh.MeanShortfall(1.5)]).sample(128, seed=0)
    result = mqh.solve(problem, method)
    assert result.dual_value - 1e-9 <= by_linprog(problem) <= result.primal_value + 1e-9
    assert result.gap < (1e-3 if "SCS" in method.name else 1e-5)


@pytest.mark.parametrize("form", [mqh.PrimalLP, mqh.DualLP])
def test_the_whole_programs_search_the_threshold_and_their_models_have_the_rows(form):
    problem = REFERENCES["CTE 98, 20 years"][0].sample(64, seed=0, importance=True)
    result = mqh.solve(problem, form("HiGHS"))
    assert result.price == pytest.approx(by_scan(problem, 8), rel=1e-6)
    model = form().model(problem)
    assert cp.Problem(model.objective, model.constraints).solve() == pytest.approx(
        result.price, 1e-5
    )
    if form is mqh.PrimalLP:
        losses = due_under(problem, problem.constraints[0])[:, None] - model.amounts
        weights = model.shares.value * problem.weights[:, None]
        assert cvar_of(losses.ravel(), weights.ravel(), 0.98) == pytest.approx(20, rel=1e-5)
        assert model.plan.value.sum(axis=1) == pytest.approx(1)
    else:
        dual = problem.weights @ model.values.value
        assert dual == pytest.approx(result.price, rel=1e-5)


def test_a_capped_solver_raises_with_bounds():
    problem = STRADDLE.sample(256, seed=0)
    with pytest.raises(mqh.SolverError, match="cap") as caught:
        mqh.solve(problem, mqh.PrimalLP(options={"max_iter": 2}))
    assert caught.value.lower <= by_linprog(problem) <= caught.value.upper < np.inf


@pytest.mark.parametrize(
    ("order", "held"), [("drawn", 1 << 25), ("sorted", 1 << 25), ("drawn", 2000)]
)
def test_a_large_set_in_chunks_has_the_price_that_sorting_gives(order, held, monkeypatch):
    monkeypatch.setattr(aggregation, "_MOST_HELD", held)  # With too few held, it starts again.
    drawn = mqh.Problem(SHORT, [0, mqh.Call(100)], [1, 0]).sample(
        150_000, 0, sampling="monte-carlo"
    )
    rows = np.argsort(drawn.deflator) if order == "sorted" else slice(None)
    due, deflator = drawn.levels[rows, 1], drawn.deflator[rows]
    problem = mqh.ScenarioProblem(
        drawn.levels[rows], [1, 0], deflator, constraints=[mqh.MeanShortfall(2)]
    )
    dearest = np.argsort(-deflator)
    unpaid = np.diff(due[dearest].cumsum().clip(max=2 * len(due)), prepend=0.0)
    with ThreadPoolExecutor(2) as pool:
        result = mqh.solve(problem, executor=pool)
    assert result.price == pytest.approx(np.mean(deflator[dearest] * (due[dearest] - unpaid)), 1e-9)
    assert result.price == mqh.solve(problem).price


def test_aggregation_solves_a_plain_problem_as_the_network_flow_does():
    problem = mqh.Problem(SHORT, [0, mqh.CallSpread(100, 120), mqh.Call(100)], [1, 0.9, 0.8])
    ours, flow = (mqh.solve(problem, m, samples=2**15, seed=0) for m in (mqh.AggregatedLP(), None))
    assert ours.price == pytest.approx(flow.price, rel=1e-8)
    assert ours.potentials == pytest.approx(flow.potentials, rel=1e-2)
    assert ours.risk(0.95) == pytest.approx(flow.risk(0.95), rel=1e-3)


@pytest.mark.parametrize(
    "name", ["call at 0.9, CVaR", "CVaR 95 of a put", "call at 0.9, mean shortfall"]
)
def test_a_limits_marginal_price_is_the_slope_of_the_price(name):
    problem = REFERENCES[name][0]
    (limit,) = problem.constraints
    moved = [
        problem.with_constraints([replace(limit, at_most=limit.at_most + h)]) for h in (0, 0.01)
    ]
    here, there = map(mqh.solve, moved)
    slope = (there.price - here.price) / 0.01
    assert here.constraints[-1].marginal_price == pytest.approx(slope, rel=0.01)


def test_a_limit_of_0_costs_what_the_sure_level_does():
    terms = {"maturity": 20, "floor": 0, "constraints": [mqh.MeanShortfall(0)]}
    problem = mqh.Problem.pnl(LONG, mqh.Put(150), **terms)
    assert mqh.solve(problem).price == pytest.approx(put_price(0.08, 0.16, 150, 20), rel=1e-8)


def test_a_limit_that_is_nearly_free_claims_no_certainty():
    unhedged = 100 * np.exp(0.1) * norm.cdf(0.6) - 100 * norm.cdf(0.4)
    limit = mqh.MeanShortfall(unhedged - 0.002)
    problem = mqh.Problem.pnl(SHORT, mqh.Call(100), floor=0, constraints=[limit])
    price = mqh.solve(problem).price
    results = [mqh.solve(problem, samples=2048, seed=seed) for seed in range(6)]
    assert min(result.price for result in results) == 0 < price
    assert all(price <= result.interval(0.99)[1] for result in results)


@pytest.mark.parametrize(
    "name", ["CTE 70, 20 years", "call at 0.9, CVaR", "straddle under three drifts"]
)
def test_the_hedge_meets_every_constraint_under_every_model(name):
    problem = REFERENCES[name][0]
    result = mqh.solve(problem)
    hedge, years, size = mqh.hedge(result), problem.maturity, 400_000
    assert hedge.value(0, 100) == pytest.approx(result.price, rel=1e-6)
    for model, market in enumerate([problem.market, *problem.also_under]):
        shocks = market.volatility * years**0.5 * norm.ppf((np.arange(size) + 0.5) / size)
        prices = 100 * np.exp((market.drift - market.volatility**2 / 2) * years + shocks)
        losses = problem.levels[-1](prices) - hedge.payoff(prices)
        _, level, *limits = (row for row in result.constraints if row.model == model)
        assert np.mean(losses <= 0) == pytest.approx(level.achieved, abs=2e-5)
        assert level.achieved >= level.asked
        for row, limit in zip(limits, problem.constraints, strict=True):
            found = cvar_of(losses, np.full(size, 1 / size), limit.confidence)
            assert [found, row.achieved] == pytest.approx([limit.at_most] * 2, abs=2e-3)


def test_the_hedge_meets_them_where_every_outcome_ties():
    flat, limit = mqh.BlackScholes(100, 0.0, 0.2), mqh.MeanShortfall(2)
    problem = mqh.Problem.pnl(flat, mqh.Call(100), floor=0, constraints=[limit])
    prices = 100 * np.exp(-0.02 + 0.2 * norm.ppf((np.arange(400_000) + 0.5) / 400_000))
    paid = mqh.hedge(mqh.solve(problem)).payoff(prices)
    assert np.mean(mqh.Call(100)(prices) - paid) == pytest.approx(2, abs=2e-3)


@pytest.mark.parametrize(
    "options", [{}, {"method": mqh.ClosedForm()}, {"samples": 2**15, "seed": 0}], ids=str
)
def test_the_risk_of_a_quantile_hedge_is_that_of_the_prices_given_up(options):
    result = mqh.solve(mqh.Problem.quantile_hedge(SHORT, mqh.Put(100), 0.9), **options)
    var = 100 - 100 * np.exp(0.08 + 0.2 * norm.ppf(0.05))
    cvar = 100 - 100 * np.exp(0.1) * norm.cdf(norm.ppf(0.05) - 0.2) / 0.05
    assert result.risk(0.95) == pytest.approx((var, cvar), rel=2e-3 if result.stderr else 1e-8)


@pytest.mark.parametrize("method", [None, mqh.NetworkFlow(), mqh.PrimalLP()], ids=str)
def test_the_risk_of_a_pnl_problem_is_against_its_payoff(method):
    problem = mqh.Problem.pnl(SHORT, mqh.Call(100), [-8, -3], [1, 0.9], floor=0)
    drawing = {"samples": 1024, "seed": 0} if method else {}
    assert mqh.solve(problem, method, **drawing).risk(0.95) == pytest.approx((8, 8), rel=1e-6)


def test_a_result_prints_stores_and_pickles_its_constraints():
    result = mqh.solve(STRADDLE.with_constraints([mqh.MeanShortfall(1.5)]).sample(256, seed=0))
    assert "MeanShortfall(1.5, of=array of 256) under model 2" in str(result)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))["constraints"]
    assert [row["model"] for row in stored] == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert max(row["achieved"] for row in stored[2::3]) == pytest.approx(1.5)
    assert pickle.loads(pickle.dumps(result)).risk(0.9) == result.risk(0.9)


def test_what_cannot_honour_a_constraint_names_it():
    pair = mqh.BlackScholes([100, 100], 0.1, 0.2)
    terms = {"floor": 0, "constraints": [mqh.MeanShortfall(1)]}
    result = mqh.solve(mqh.Problem.pnl(pair, lambda s: s.max(axis=1), **terms), samples=256, seed=0)
    with pytest.raises(mqh.InputError, match=r"hedge cannot honour MeanShortfall\(1\)"):
        mqh.hedge(result)
    wide = mqh.ScenarioProblem([np.arange(60)], np.linspace(1, 0.1, 60), also_under=[[1]])
    with pytest.raises(mqh.InputError, match="limit of 2,048 for AggregatedLP"):
        mqh.solve(wide)


DEEP = mqh.Problem.pnl(SHORT, mqh.Call(100), floor=-1e4, constraints=[mqh.MeanShortfall(1)])


def test_a_limit_that_a_few_deep_shortfalls_use_up_is_sampled_there():
    exact, result = mqh.solve(DEEP).price, mqh.solve(DEEP, samples=4096, seed=1)
    assert result.price == pytest.approx(exact, abs=4 * result.stderr)
    assert result.stderr < 0.01 * exact


def test_given_scenarios_with_a_few_deep_shortfalls_doubt_their_interval():
    result = mqh.solve(DEEP.sample(4096, seed=1, sampling="monte-carlo"))
    with pytest.warns(mqh.AccuracyWarning, match="used up by about 1 of the 4,096"):
        result.sampling_interval()


def test_a_price_that_is_nearly_flat_in_the_threshold_ends_with_close_bounds():
    problem = random_problem(174, cvar=True)
    result = mqh.solve(problem)
    assert result.price == pytest.approx(by_linprog(problem, 0.0), rel=1e-7)
    assert result.gap < 1e-4 * result.price
