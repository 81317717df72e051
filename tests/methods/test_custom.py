import json
from functools import partial

import numpy as np
import ot
import pytest
from scipy import sparse

import mqh_opt as mqh
from tests.reference import SPREADS, SPREADS_PRICE

RNG = np.random.default_rng(0)
FINITE = mqh.ScenarioProblem(
    RNG.random((200, 3)).cumsum(axis=1),
    [1, 0.7, 0.2],
    RNG.random(200) + 0.5,
    RNG.integers(0, 4, 200),
)


def masses(probabilities):
    return -np.diff(probabilities, append=0)


def simplex(costs, probabilities, weights):
    plan, log = ot.emd(weights, masses(probabilities), costs, log=True)
    return log["v"], plan


def altered(change):
    return mqh.Custom(lambda *arrays: change(*simplex(*arrays)), "mine")


def optimum(problem):
    costs = problem.levels * problem.deflator[:, None]
    return ot.emd2(problem.weights.copy(), masses(problem.probabilities), costs)


@pytest.mark.parametrize("probabilities", [[1, 0.7, 0.2], [1, 1, 0.5], [1, 0.5, 0.5], [1, 0.5, 0]])
@pytest.mark.parametrize(
    "change",
    [
        lambda phi, plan: (phi, plan),
        lambda phi, plan: [list(phi), plan.tolist()],
        lambda phi, plan: (phi, sparse.coo_array(plan)),
        lambda phi, plan: (phi, plan / plan.sum(axis=1, keepdims=True).clip(min=1e-300)),
        lambda phi, plan: (np.where(plan.any(axis=0), phi, -np.inf), plan),
        lambda phi, plan: (phi, None),
        lambda phi, plan: tuple(phi[1:] - phi[0]),
    ],
    ids=["masses", "lists", "sparse", "shares", "never", "no plan", "zeta"],
)
def test_a_right_answer_is_certified_in_any_natural_form(change, probabilities):
    problem = FINITE.with_probabilities(probabilities)
    result = mqh.solve(problem, altered(change))
    assert result.price == pytest.approx(optimum(problem), abs=1e-12)
    assert result.gap < 1e-12
    assert (problem.weights @ result.plan)[::-1].cumsum()[::-1] == pytest.approx(probabilities)


def test_it_runs_once_on_the_scenarios_that_the_other_methods_get():
    sizes = []

    def counted(costs, probabilities, weights):
        sizes.append((len(costs), weights.sum()))
        return simplex(costs, probabilities, weights)

    methods = [mqh.Quadrature(), mqh.NetworkFlow(), mqh.Custom(counted, accuracy=1e-9)]
    report = mqh.compare(SPREADS, methods, samples=512, seed=0)
    assert report.agree
    assert sizes == [(512, 1)]
    lower, upper = report.results["counted"].interval(0.999)
    assert lower < SPREADS_PRICE < upper
    options = json.loads(json.dumps(report.to_dict()))["results"]["counted"]["method_options"]
    assert options["accuracy"] == 1e-9


@pytest.mark.parametrize("problem", [FINITE, SPREADS], ids=["given", "drawn"])
def test_poor_potentials_get_bounds_that_hold_and_a_warning(problem):
    poor = altered(lambda phi, plan: 0.5 * phi)
    options = {"samples": 512} if problem is SPREADS else {}
    with pytest.warns(mqh.AccuracyWarning, match="mine left a duality gap"):
        report = mqh.compare(problem, [mqh.NetworkFlow(), poor], seed=0, **options)
    result = report.results["mine"]
    assert result.price < optimum(result.scenarios) <= result.primal_value + 1e-12
    assert "DISAGREE: NetworkFlow and mine" in str(report)


def test_a_dear_plan_does_not_pass_on_its_potentials():
    blind = altered(lambda phi, plan: (phi, np.outer(plan.sum(axis=1), plan.sum(axis=0))))
    with pytest.warns(mqh.AccuracyWarning, match="duality gap"):
        report = mqh.compare(FINITE, [mqh.NetworkFlow(), blind])
    assert report.results["mine"].price == pytest.approx(optimum(FINITE))
    assert not report.agree
    assert "UNPROVED" in str(report)


def test_a_wild_answer_loosens_no_other_pair():
    wild, near = altered(lambda phi, plan: [1e9, 2e9]), altered(lambda phi, plan: 0.5 * phi)
    with pytest.warns(mqh.AccuracyWarning):
        report = mqh.compare(FINITE, [mqh.NetworkFlow(), near, wild])
    assert not any(difference.agree for difference in report.differences)


def test_a_plan_that_is_nearly_feasible_is_repaired():
    method = altered(
        lambda phi, plan: (phi, 0.9999 * plan + 1e-4 * plan.sum(1)[:, None] * [1, 0, 0])
    )
    result = mqh.solve(FINITE, method)
    assert result.primal_value >= optimum(FINITE)
    assert FINITE.weights @ result.plan[:, 2] == pytest.approx(0.2, abs=1e-12)


def rescaling(costs, probabilities, weights):
    costs /= costs.max()
    return simplex(costs, probabilities, weights)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (altered(lambda phi, plan: 1 / 0), "mine raised ZeroDivisionError"),
        (mqh.Custom(lambda costs: 0), "Custom raised TypeError"),
        (mqh.Custom(rescaling), "rescaling changed its argument costs"),
        (altered(lambda phi, plan: None), "is None"),
        (altered(lambda phi, plan: {"phi": phi}), "real numbers"),
        (altered(lambda phi, plan: phi * np.nan), "finite"),
        (altered(lambda phi, plan: [0, -np.inf, 1]), "finite"),
        (altered(lambda phi, plan: [-1e308, 0, 1e308]), "diverge"),
        (altered(lambda phi, plan: plan), r"shape \(3,\).*shape \(200, 3\)"),
        (altered(lambda phi, plan: (plan, phi)), r"shape \(3,\).*shape \(200, 3\)"),
        (altered(lambda phi, plan: (phi, plan.T)), "transpose"),
        (altered(lambda phi, plan: (phi, plan * np.nan)), "plan must be finite"),
        (altered(lambda phi, plan: (phi, plan / 2)), "rows must sum"),
        (altered(lambda phi, plan: (phi, plan + [0, -1e-3, 1e-3])), "negative"),  # noqa: RUF005
        (altered(lambda phi, plan: (phi, plan[:, [1, 0, 2]])), "level 2 with probability 0.5,"),
    ],
)
def test_nonsense_is_an_error_and_a_failed_row(method, message):
    with pytest.raises(mqh.SolverError, match=message) as error:
        mqh.solve(FINITE, method)
    report = mqh.compare(FINITE, [method, mqh.NetworkFlow()])
    assert not report.agree
    assert report.to_frame()["failure"].tolist() == [str(error.value), ""]
    assert report.results["NetworkFlow"].price == pytest.approx(optimum(FINITE))


def test_ctrl_c_is_no_failed_row():
    def interrupted(costs, probabilities, weights):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mqh.compare(FINITE, [mqh.Custom(interrupted)])


def test_bad_arguments_are_refused():
    assert mqh.Custom(partial(simplex)).name == "Custom"
    with pytest.raises(TypeError, match="function must take"):
        mqh.Custom([0, 1])
    with pytest.raises(TypeError, match="name must be"):
        mqh.Custom(simplex, 1e-3)
    with pytest.raises(mqh.InputError, match="accuracy"):
        mqh.Custom(simplex, accuracy=0)
    with pytest.raises(mqh.InputError, match="limit"):
        mqh.solve(SPREADS, mqh.Custom(simplex), samples=2**28)
    with pytest.raises(TypeError, match=r"Custom\(simplex\)"):
        mqh.compare(FINITE, [simplex])
