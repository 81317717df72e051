import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from mqh_opt import InputError
from mqh_opt.simulation import brownian, sobol

dates = st.lists(st.integers(1, 400), min_size=1, max_size=12, unique=True).map(
    lambda days: np.sort(days) / 100
)


def drawn(size, dimensions, sampling):
    return np.hstack(list(brownian.normals(size, dimensions, np.random.default_rng(0), sampling)))


@pytest.mark.parametrize("sampling", brownian.SAMPLINGS)
@pytest.mark.parametrize(("size", "dimensions"), [(1, 1), (1000, 3), (5001, 200)])
def test_any_size_is_drawn_repeatably_and_without_a_warning(sampling, size, dimensions):
    draws = drawn(size, dimensions, sampling)
    assert draws.shape == (dimensions, size)
    assert np.array_equal(draws, drawn(size, dimensions, sampling))
    assert stats.kstest(draws[-1], "norm").pvalue > 1e-3


def test_sobol_blocks_continue_one_sequence():
    """Only then has each coordinate one point in each of as many equal cells."""
    assert len(list(brownian.normals(4096, 300, np.random.default_rng(0), "sobol"))) > 1
    cells = (4096 * stats.norm.cdf(drawn(4096, 300, "sobol")[::50])).astype(int)
    assert (np.sort(cells) == np.arange(4096)).all()


def test_sobol_limits_are_stated_and_bind_sobol_only():
    assert stats.qmc.Sobol.MAXDIM == sobol.MAX_DIMENSIONS
    brownian.check_sampling("monte-carlo", 2**31, 30_000)
    with pytest.raises(InputError, match=r"dimensions.*limit of 21,201.*monte-carlo"):
        brownian.check_sampling("sobol", 8, 21_202)


@given(dates, st.integers(1, 3), st.booleans())
def test_the_bridge_has_the_covariance_of_brownian_motion(times, factors, from_zero):
    times = np.append(0.0, times) if from_zero else times
    size = len(times) * factors
    # The bridge is linear, so unit draws give its matrix.
    matrix = brownian.bridge(times, np.eye(size)).reshape(size, size)
    expected = np.kron(np.minimum.outer(times, times), np.eye(factors))
    assert matrix.T @ matrix == pytest.approx(expected)
    assert not matrix[factors:, -factors:].any(), "the first draws alone set the endpoint"


@given(dates, st.sampled_from([0.01, 0.3, np.inf]))
def test_refined_times_keep_the_dates_and_the_step(times, max_step):
    refined = brownian.refined(times, max_step)
    steps = np.diff(refined, prepend=0)
    assert set(times) <= set(refined)
    assert 0 < steps.min() <= steps.max() <= max_step * (1 + 1e-9)
    assert len(refined) <= len(times) + times[-1] / max_step
