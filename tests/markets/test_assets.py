import numpy as np
import pandas as pd
import pytest

import mqh_opt as mqh

SPOT = pd.Series({"stock": 100.0, "gold": 50.0, "oil": 70.0})
VOLATILITY = pd.Series({"stock": 0.2, "gold": 0.1, "oil": 0.4})
CORRELATION = pd.DataFrame(
    [[1, 0.1, 0.5], [0.1, 1, 0.2], [0.5, 0.2, 1]], index=SPOT.index, columns=SPOT.index
)


@pytest.mark.parametrize("market", [mqh.BlackScholes, mqh.Diffusion])
@pytest.mark.parametrize(
    "turned",
    [
        {"volatility": VOLATILITY[::-1]},
        {"dividend": VOLATILITY[::-1] / 10},
        {"correlation": CORRELATION.iloc[::-1, ::-1]},
    ],
    ids=lambda turned: next(iter(turned)),
)
def test_labels_in_different_orders_are_refused(market, turned):
    given = {"spot": SPOT, "drift": 0.05, "volatility": VOLATILITY, "correlation": CORRELATION}
    assert market(**given).volatility == (0.2, 0.1, 0.4)
    with pytest.raises(mqh.InputError, match=f"spot and {next(iter(turned))} .* different orders"):
        market(**given | turned)


@pytest.mark.parametrize("seed", range(5))
def test_a_correlation_in_single_precision_is_accepted(seed):
    returns = np.random.default_rng(seed).normal(size=(8, 250))
    single = np.corrcoef(returns, dtype=np.float32)
    matrix = np.array(mqh.BlackScholes([100] * 8, 0.05, 0.2, correlation=single).correlation)
    np.testing.assert_allclose(matrix, np.corrcoef(returns), atol=1e-6)
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal(matrix.diagonal(), 1)
