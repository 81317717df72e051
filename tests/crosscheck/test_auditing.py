import json

import numpy as np
import pytest
from scipy.stats import norm

import mqh_opt as mqh
from tests.reference import CASES, SPREADS, SPREADS_PRICE

PAIR = mqh.ScenarioProblem([[1, 3], [1, 2]], [1, 0.5])
PNL = CASES[1]
# In a P&L problem each increment is its step times the deflator's quantile at its probability.
ZETA = np.cumsum([10, 90] * np.exp(0.5 * norm.ppf([0.8, 0.5]) - 0.125))


@pytest.mark.parametrize("potentials", [ZETA, [0, *ZETA], np.append(0, ZETA) + 7])
def test_the_true_potentials_and_price_pass(potentials):
    audit = mqh.audit(PNL.problem, potentials, price=PNL.price, seed=0)
    assert audit.ok
    assert audit.suboptimality < 1e-6


@pytest.mark.parametrize(("zeta", "loss"), [(0, 0.5), (1, 0), (1.7, 0), (2, 0), (5, 1.5), (-1, 1)])
def test_suboptimality_is_in_units_of_price(zeta, loss):
    audit = mqh.audit(PAIR, [zeta])
    assert audit.suboptimality == pytest.approx(loss)
    assert audit.ok == (loss == 0)


def test_wrong_potentials_fail():
    audit = mqh.audit(PNL.problem, 0.9 * ZETA, price=PNL.price, seed=0)
    assert not audit.ok
    assert str(audit).count("FAILS") == 1


@pytest.mark.parametrize("factor", [0.997, 1.003])
def test_a_wrong_price_fails_unless_its_own_error_explains_it(factor):
    claim = {"potentials": ZETA, "price": factor * PNL.price, "seed": 0}
    assert not mqh.audit(PNL.problem, **claim).ok
    assert mqh.audit(PNL.problem, **claim, stderr=0.05).ok


def test_an_sga_cut_short_fails_and_a_finished_one_passes():
    early, done = (
        mqh.solve(SPREADS, m, seed=1) for m in (mqh.SGA("adam", accuracy=0.5), mqh.SGA())
    )
    audit = mqh.audit(SPREADS, early.potentials, seed=0)
    assert not audit.ok
    assert audit.suboptimality == pytest.approx(SPREADS_PRICE - early.price, abs=1e-3)
    assert mqh.audit(SPREADS, done.potentials, price=done.price, seed=0).ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"potentials": [1, 2, 3]}, r"shape \(2,\).*shape \(3,\)"),
        ({"potentials": [np.nan]}, "finite"),
        ({"potentials": [1], "price": np.nan}, "price must be finite"),
        ({"potentials": [1], "stderr": -1}, "stderr"),
        ({"price": 1, "sampling": "monte-carlo"}, "do not apply"),
        ({}, "nothing to audit"),
    ],
)
def test_bad_claims_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mqh.audit(PAIR, **options)


def test_a_trajectory_gets_a_suboptimality_per_row_and_passes_by_its_last():
    rows = [[-1], [5], [1.7], [0], [2]]
    audit = mqh.audit(PAIR, rows)
    assert audit.suboptimality == pytest.approx([1, 1.5, 0, 0.5, 0])
    assert audit.to_frame()["ok"].tolist() == [False, False, True, False, True]
    assert json.loads(json.dumps(audit.to_dict()))["suboptimality"][:2] == [1, 1.5]
    assert audit
    assert "FAILS" not in str(audit)
    assert str(mqh.audit(PAIR, rows[:-1] * 100)).count("FAILS") == 1


@pytest.mark.parametrize("sampling", ["sobol", "monte-carlo"])
def test_a_trajectory_on_drawn_scenarios_is_near_the_exact_one(sampling):
    rows = np.outer([0.5, 0.9, 1], ZETA)
    seed = np.random.default_rng(0)
    drawn = mqh.audit(PNL.problem, rows, samples=2**14, sampling=sampling, seed=seed)
    assert drawn.reference.sampling == sampling
    exact = mqh.audit(PNL.problem, rows).suboptimality
    assert drawn.suboptimality == pytest.approx(exact, rel=0.2, abs=0.002)
    assert drawn


def test_where_the_price_is_exact_a_tiny_error_is_caught():
    assert mqh.audit(PNL.problem, ZETA, price=PNL.price, accuracy=1e-9)
    assert not mqh.audit(PNL.problem, price=PNL.price * (1 + 1e-8), accuracy=1e-9)
    assert not mqh.audit(PNL.problem, ZETA * (1 + 1e-4), accuracy=1e-9)


@pytest.mark.parametrize(("price", "ok"), [(1.5, True), (1.51, False)])
def test_a_price_is_judged_without_potentials(price, ok):
    audit = mqh.audit(PAIR, price=price)
    assert (audit.ok, audit.suboptimality, audit.to_dict()["ok"]) == (ok, None, ok)
    assert audit.to_frame()["ok"].tolist() == [ok]
    assert "suboptimality" not in str(audit)


def test_a_price_is_judged_in_a_non_linear_market():
    """Replicating a call always borrows, so its price is Black and Scholes's at the higher rate."""
    problem = mqh.Problem(mqh.TwoRates(100, 0.08, 0.2, 0.02, 0.05), [mqh.Call(100)], [1])
    assert mqh.audit(problem, price=10.450584)
    assert not mqh.audit(problem, price=8.916037)
