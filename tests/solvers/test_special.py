import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from mqh_solvers.special import CELLS, cell_quantiles, exp_in_place


@pytest.mark.parametrize("size", [100, 50_000])
def test_quantiles_are_accurate_from_the_first_cell_to_the_last(size):
    near = np.append(np.arange(size // 2), np.geomspace(1, CELLS // 2 - 1, size).astype(int))
    expected = stats.norm.ppf((near + 0.5) / CELLS)
    assert cell_quantiles(near) == pytest.approx(expected, rel=0, abs=5e-13)
    assert cell_quantiles(CELLS - 1 - near) == pytest.approx(-expected, rel=0, abs=5e-13)


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([1e-9, 1, 699]), st.sampled_from("CF"))
def test_exponentials_are_right_to_the_last_digits(seed, size, order):
    values = np.array(np.random.default_rng(seed).uniform(-size, size, (200, 201)), order=order)
    expected = np.vectorize(math.exp)(values)
    assert exp_in_place(values) is values
    assert np.abs(values / expected - 1).max() < 5e-16


@pytest.mark.parametrize("extreme", [np.nan, np.inf, -np.inf, 709.7, 710, -740, -1e300])
def test_extreme_exponents_are_as_in_numpy(extreme):
    values = np.append(np.linspace(-3, 3, 40_000), extreme)
    with np.errstate(over="ignore"):
        assert np.array_equal(exp_in_place(values.copy()), np.exp(values), equal_nan=True)
