"""The further real-world models under which a problem in a market must hold."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from mqh_opt.markets import Market
from mqh_opt.markets.assets import loadings
from mqh_opt.markets.black_scholes import likelihood_ratio, risk_premium
from mqh_opt.markets.capabilities import is_lognormal, offered, opening_prices
from mqh_opt.payoffs import Paths
from mqh_opt.problems.constraints import as_tuple
from mqh_solvers import Floats, InputError

# In standard deviations at maturity. The likelihood ratio of a model much farther off overflows.
_FARTHEST = 20
_CURE = (
    "To doubt more than the drift, say how the hedge is traded, as in trading=Trading(dates=52)."
)


def checked_models(
    own: object, given: Iterable[Market] | None, maturity: float, traded: bool
) -> tuple[Market, ...]:
    """Return the markets of ``also_under``."""
    models = as_tuple(given, "also_under", "[market]")
    for n, other in enumerate(models):
        if offered(other, "simulate") is None:
            raise TypeError(
                f"also_under[{n}] must be a market such as BlackScholes, not {other!r}."
            )
        if offered(own, "given_rows") or offered(other, "given_rows"):
            raise InputError(
                "also_under= cannot be honoured beside given paths. Leave it out, and try the "
                "strategy in another model by backtest(market=) or backtest(prices)."
            )
        if traded:
            ours, theirs = opening_prices(cast(Market, own)), opening_prices(other)
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-8, atol=0):
                raise InputError(
                    f"also_under[{n}] must have the problem's assets at today's prices "
                    f"{ours.round(6)}, but starts from {theirs.round(6)}."
                )
        else:
            _check_drift_alone(own, other, f"also_under[{n}]", maturity)
    return models


def likelihoods(own: object, models: tuple[Market, ...], paths: Paths) -> list[Floats]:
    """Return each model's likelihood ratio on the paths, the problem's own first, or none."""
    if not (models and is_lognormal(own)):
        return []
    others = filter(is_lognormal, models)
    ratios = [likelihood_ratio(own, each, paths.times[-1], paths.terminal) for each in others]
    return [np.ones(len(paths.prices)), *ratios]


def _check_drift_alone(own: object, other: Market, name: str, maturity: float) -> None:
    if not (is_lognormal(own) and is_lognormal(other)):
        raise InputError(
            "With continuous trading, also_under= takes BlackScholes markets that differ from the "
            f"problem's own in drift alone, not {type(other).__name__} beside "
            f"{type(own).__name__}. {_CURE}"
        )
    for part in ("spot", "volatility", "rate", "dividend"):
        if not np.array_equal(getattr(own, part), getattr(other, part)):
            raise InputError(
                f"{name} has the {part} {getattr(other, part)}, and the problem's market "
                f"{getattr(own, part)}. With continuous trading they may differ in drift alone, "
                f"since no one strategy replicates a payoff in both. {_CURE}"
            )
    if not np.allclose(loadings(own), loadings(other), rtol=0, atol=1e-12):
        raise InputError(
            f"{name} has another correlation than the problem's market. With continuous trading "
            f"they may differ in drift alone. {_CURE}"
        )
    apart = np.linalg.norm(risk_premium(other) - risk_premium(own)) * maturity**0.5
    if apart > _FARTHEST:
        raise InputError(
            f"{name} ends {apart:.3g} standard deviations from the problem's market, more than the "
            f"limit of {_FARTHEST}. Give drifts and volatilities as fractions: 0.1 for 10%."
        )
