import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st

import mqh_opt as mqh
from mqh_opt import Call, CallSpread, Digital, Put

PRICES = np.array([90.0, 100.0, 105.0, 130.0])
amounts = st.floats(-200, 200)


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        (Call(100), [0, 0, 5, 30]),
        (Put(100), [10, 0, 0, 0]),
        (Digital(100), [0, 0, 1, 1]),
        (CallSpread(100, 110), [0, 0, 5, 10]),
        (CallSpread(100, 100), [0, 0, 0, 0]),
        (5 - Call(100) / 5, [5, 5, 4, -1]),
        (np.float64(2) * Put(100) + np.array(1), [21, 1, 1, 1]),
        (sum([Call(100), Put(100)]), [10, 0, 5, 30]),
        (-Call(100) + (lambda s: s), [90, 100, 100, 100]),
    ],
    ids=repr,
)
def test_amounts(payoff, expected):
    assert payoff(PRICES).tolist() == expected
    assert payoff(130) == expected[-1]
    assert np.isnan(payoff(np.nan))


@given(amounts, amounts, amounts)
def test_put_call_parity_survives_arithmetic(strike, factor, cash):
    payoff = factor * (Call(strike) - (Put(strike) - cash))
    assert payoff(PRICES) == pytest.approx(factor * (PRICES - strike + cash), abs=1e-9)


def test_a_long_sum_stays_flat():
    strip = sum(Digital(strike) for strike in range(1100))
    assert strip(PRICES).tolist() == PRICES.tolist()


@pytest.mark.parametrize("strike", [100, np.uint8(100), np.array(100.0), Fraction(100)])
def test_a_strike_of_any_type_gives_the_same_payoff(strike):
    assert {Put(strike) + 1, pickle.loads(pickle.dumps(Put(100.0) + 1))} == {Put(100) + 1}
    assert Put(strike)(PRICES).dtype == np.float64
    assert Put(strike) != Call(strike)


@pytest.mark.parametrize(
    ("payoff", "text"),
    [
        (CallSpread(100, 110.5), "CallSpread(100, 110.5)"),
        (2 * (Call(100) - 3), "2 * Call(100) - 6"),
        (-Call(100) - (-3), "-Call(100) + 3"),
        (Call(100) - 0.1 * Put(90), "Call(100) - 0.1 * Put(90)"),
    ],
)
def test_a_payoff_reads_as_it_pays(payoff, text):
    assert repr(payoff) == text


def test_a_basket_weighs_its_assets():
    assert mqh.Basket(1, [1, -2])([[10, 3], [10, 6]]).tolist() == [3, 0]


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Call("100"), TypeError, "strike must be a number"),
        (lambda: Put(np.nan), mqh.InputError, "strike must be finite"),
        (lambda: CallSpread(110, 100), mqh.InputError, "cap must be at least the strike"),
        (lambda: Call(100) * Put(100), TypeError, "factor must be a number"),
        (lambda: Call(100) / 0, mqh.InputError, "divided by 0"),
        (lambda: Call(100) + np.inf, mqh.InputError, "must be finite"),
        (lambda: Call(100) + Put, TypeError, "A level must be"),
        (lambda: PRICES + Call(100), TypeError, "ScenarioProblem"),
        (lambda: Call(100)(np.ones((3, 2))), mqh.InputError, "one asset.*Basket"),
        (lambda: mqh.Basket(0, [1, 1])(np.ones((4, 3))), mqh.InputError, "2 weights.*3 asset"),
        (lambda: (mqh.Asian(100, 4) + 1)(PRICES), mqh.InputError, "depends on the path"),
    ],
)
def test_misuse_is_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
