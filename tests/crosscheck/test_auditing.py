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
    ],
)
def test_bad_claims_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mqh.audit(PAIR, **options)
