import dataclasses
import json
from functools import partial

import numpy as np
import pytest

import mqh_opt as mqh
from mqh_opt.crosscheck import comparison
from mqh_solvers import flow
from tests.reference import CASES, SPREADS, SPREADS_PRICE

FINITE = SPREADS.sample(2000, seed=0)
LPS = ["PrimalLP(CLARABEL)", "DualLP(CLARABEL)"]


def off_by(amount, kind):
    class Wrong(kind):
        def _solve(self, problem, run):
            answer = super()._solve(problem, run)
            bounds = answer.bounds
            return dataclasses.replace(
                answer,
                price=answer.price + amount,
                primal_value=answer.primal_value + amount,
                bounds=bounds._replace(lower=bounds.lower + amount, upper=bounds.upper + amount),
            )

    return Wrong()


def test_every_method_that_applies_agrees_on_the_papers_spreads():
    report = mqh.compare(SPREADS, seed=0)
    assert list(report.results) == ["Quadrature", "NetworkFlow", *LPS, "SGA"]
    assert report.agree
    for result in report.results.values():
        assert result.price == pytest.approx(SPREADS_PRICE, abs=4 * (result.stderr or 1e-9))
    assert "The methods agree (seed 0)" in str(report)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["agree"] is True


def test_a_closed_form_joins_where_there_is_one():
    report = mqh.compare(CASES[0].problem, seed=0, samples=1024)
    assert "ClosedForm" in report.results
    assert report.agree


def test_potentials_that_are_not_unique_are_no_disagreement():
    report = mqh.compare(mqh.ScenarioProblem([[1, 30], [1, 2]], [1, 0.5]), seed=0)
    assert np.ptp([result.potentials[1] for result in report.results.values()]) > 1
    assert report.agree


def test_an_sga_cut_short_is_a_failed_row():
    report = mqh.compare(SPREADS, [mqh.Quadrature(), mqh.SGA("adam", max_draws=3000)], seed=0)
    assert not report.agree
    assert report.failures["SGA(adam)"].lower < SPREADS_PRICE
    assert "failed" in str(report)
    assert "cut short" in str(report)


@pytest.mark.parametrize("problem", [SPREADS, FINITE], ids=["drawn", "finite"])
def test_an_sga_stopped_early_disagrees(problem):
    report = mqh.compare(problem, [mqh.NetworkFlow(), mqh.SGA("adam", accuracy=0.5)], seed=0)
    assert not report.agree
    assert "DISAGREE: NetworkFlow and SGA(adam) differ by 1.3" in str(report)


def test_on_the_same_scenarios_sampling_error_is_no_excuse():
    methods = [mqh.Quadrature(), mqh.NetworkFlow(), off_by(1e-4, mqh.NetworkFlow)]
    report = mqh.compare(SPREADS, methods, seed=0)
    (wrong,) = [each for each in report.differences if not each.agree]
    assert wrong[:2] == ("NetworkFlow", "Wrong")
    assert (wrong.amount, wrong.stderr) == (pytest.approx(1e-4), 0)


@pytest.mark.parametrize("amount", [-0.005, 0.005])
def test_on_different_scenarios_a_miss_is_given_in_standard_errors(amount):
    report = mqh.compare(SPREADS, [mqh.NetworkFlow(), off_by(amount, mqh.Quadrature)], seed=0)
    assert not report.agree
    assert "standard errors" in str(report)


def test_a_set_too_large_for_the_lps_says_that_they_were_left_out(monkeypatch):
    monkeypatch.setattr(comparison, "_LP_CELLS", 100)
    report = mqh.compare(FINITE, seed=0)
    assert (list(report.results), report.skipped) == (["NetworkFlow", "SGA"], LPS)
    assert "Left out" in str(report)


def test_methods_of_one_name_are_all_kept():
    report = mqh.compare(FINITE, [mqh.SGA(), mqh.SGA(batch_size=8)], seed=0)
    assert list(report.results) == ["SGA", "SGA #2"]


@pytest.mark.parametrize(
    ("methods", "error"),
    [
        ([], ValueError),
        (mqh.SGA(), TypeError),
        (["SGA"], TypeError),
        ([mqh.Quadrature()], ValueError),
    ],
)
def test_bad_methods_are_refused(methods, error):
    with pytest.raises(error):
        mqh.compare(FINITE, methods)


@pytest.mark.parametrize("rare", [0, 1e-9])
def test_a_rare_large_level_hides_no_wrong_answer(rare):
    levels = [0, mqh.Call(100), mqh.Call(100) + 1e6]
    problem = mqh.Problem(SPREADS.market, levels, [1, 0.9, rare])
    methods = [mqh.Quadrature(), mqh.NetworkFlow(), mqh.SGA("adam", accuracy=0.9)]
    assert not mqh.compare(problem, methods, seed=0).agree
    assert not mqh.audit(problem, [0, 0], seed=0).ok


def test_samples_that_no_method_would_use_are_refused():
    with pytest.raises(ValueError, match="samples applies"):
        mqh.compare(SPREADS, [mqh.Quadrature(), mqh.SGA()], samples=100)


def test_the_truth_of_a_comparison_is_its_verdict():
    problem = mqh.ScenarioProblem(np.random.default_rng(0).random((99, 2)).cumsum(axis=1), [1, 0.5])
    assert mqh.compare(problem, [mqh.NetworkFlow(), mqh.DualLP()])
    assert not mqh.compare(problem, [mqh.NetworkFlow(), mqh.DualLP(options={"max_iter": 1})])


@pytest.mark.parametrize("problem", [SPREADS, FINITE], ids=["drawn", "finite"])
@pytest.mark.parametrize("shift", [-0.01, 0.01])
def test_sga_catches_a_network_flow_that_is_wrong_throughout(problem, shift, monkeypatch):
    """It solves for other probabilities, so its own certificate sees nothing amiss."""
    methods = [mqh.NetworkFlow(), mqh.SGA()]
    before = mqh.compare(problem, methods, seed=0)

    def wrong(right, source, probabilities, *others):
        return right(source, probabilities + shift * (probabilities < 1), *others)

    for name in ("optimise", "estimate"):
        monkeypatch.setattr(flow, name, partial(wrong, getattr(flow, name)))
    after = mqh.compare(problem, methods, seed=0)
    assert before.agree
    assert "DISAGREE" in str(after)
    honest, again = before.results["SGA"], after.results["SGA"]
    assert (again.price, again.primal_value) == (honest.price, honest.primal_value)


def test_sampling_and_a_generator_reach_every_method_that_draws():
    methods = [mqh.Quadrature(), mqh.NetworkFlow(), mqh.SGA()]
    report = mqh.compare(SPREADS, methods, sampling="monte-carlo", seed=np.random.default_rng(0))
    assert report.agree
    drawn = [(result.sampling, result.seed) for result in report.results.values()]
    assert drawn == [(None, None), *[("monte-carlo", report.seed)] * 2]
    with pytest.raises(ValueError, match="sampling applies"):
        mqh.compare(SPREADS, [mqh.Quadrature()], sampling="monte-carlo")


def test_the_frame_has_a_row_for_each_method_even_one_that_failed():
    methods = [mqh.SGA("adam", max_draws=3000), mqh.Quadrature()]
    frame = mqh.compare(SPREADS, methods, seed=0).to_frame().set_index("method")
    assert frame["price"].tolist() == pytest.approx([np.nan, SPREADS_PRICE], nan_ok=True)
    assert "cut short" in frame["failure"]["SGA(adam)"]
