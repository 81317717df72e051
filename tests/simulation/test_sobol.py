import numpy as np
from hypothesis import given, strategies as st
from scipy.stats import qmc

from mqh_opt.simulation import sobol


@given(
    st.integers(0, 2**32), st.integers(0, 10), st.integers(1, 9000), st.sampled_from([1, 2, 7, 40])
)
def test_the_points_are_scipys_in_blocks_of_any_size(seed, power, size, dimensions):
    ours = sobol.blocks(size, 2**power, dimensions, np.random.default_rng(seed))
    engine = qmc.Sobol(dimensions, rng=np.random.default_rng(seed))
    assert np.array_equal(np.hstack(list(ours)).T / 2**30, engine.random(2**14)[:size])
