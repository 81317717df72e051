import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from mqh_solvers.special import CELLS, cell_quantiles, exp_in_place, normal_cdf


@pytest.mark.parametrize("size", [100, 50_000])
def test_quantiles_are_accurate_from_the_first_cell_to_the_last(size):
    near = np.append(np.arange(size // 2), np.geomspace(1, CELLS // 2 - 1, size).astype(int))
    expected = stats.norm.ppf((near + 0.5) / CELLS)
    assert np.abs(cell_quantiles(near) - expected).max() < 2e-13
    assert np.abs(cell_quantiles(CELLS - 1 - near) + expected).max() < 2e-13


def test_the_distribution_function_is_scipys():
    scores = np.append(np.linspace(-9, 9, 50_001), [np.nan, np.inf, -np.inf, 1e300])
    np.testing.assert_allclose(normal_cdf(scores), stats.norm.cdf(scores), rtol=0, atol=1e-12)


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
