"""A first guess at the increments, where there are too few scenarios to take a subsample."""

from collections.abc import Callable

import numpy as np

from mqh_solvers.arrays import Batch, Floats, ones

# A coarse problem keeps one level in so many. With few levels it would save less than it costs.
_COARSENING = 4
_FEW_LEVELS = 16
_WITNESSES = 32


def first_guess(
    costs: Floats, weights: Floats, q: Floats, solve: Callable[[Batch, Floats], Floats]
) -> Floats:
    """Return increments for the probabilities ``q``. ``solve`` finds those of a smaller problem.

    If scenarios rank alike at every step, as in any P&L problem, the cheapest climb highest. The
    optimal increment is then the step of the last scenario to reach that level.
    """
    order = (costs[:, -1] - costs[:, 0]).argsort(kind="stable")
    if len(q) > _FEW_LEVELS and not _rank_alike(costs[order[:: 1 + len(order) // _WITNESSES]]):
        return _interpolated(costs, weights, q, solve)
    passed, above = weights[order].cumsum(), np.arange(1, len(q))
    last = order[passed[:-1].searchsorted(q[1:] * passed[-1])]
    return np.append(0.0, costs[last, above] - costs[last, above - 1]).clip(min=0)


def _rank_alike(costs: Floats) -> bool:
    """Return whether every step rises from each of these scenarios to the next, up to rounding."""
    sizes = np.abs(costs).max(axis=1, keepdims=True)
    return bool((np.diff(np.diff(costs), axis=0) >= -1e-12 * (sizes[1:] + sizes[:-1])).all())


def _interpolated(
    costs: Floats, weights: Floats, q: Floats, solve: Callable[[Batch, Floats], Floats]
) -> Floats:
    """Solve for a few of the levels, and interpolate each increment's ratio to its mean step."""
    kept = np.linspace(0, len(q) - 1, len(q) // _COARSENING + 1).round().astype(np.intp)
    # Each kept level stands for those nearest to it. These are twice the places where they part.
    parts = kept[:-1] + kept[1:] + 1
    coarse = np.append(1.0, (q[parts // 2] + q[(parts + 1) // 2]) / 2)
    increments = solve(Batch(costs[:, kept], ones(len(costs)), weights), coarse)[1:]
    means = np.einsum("m,mn->n", weights / weights.sum(), costs)
    rises = np.diff(means[kept])
    ratios = np.divide(increments, rises, out=np.zeros(len(rises)), where=rises > 0)
    between = np.interp(np.arange(1, len(q)), parts / 2, ratios)
    # No step can be worth more than the coarse step that it is part of.
    most = np.repeat(increments, np.diff(kept))
    return np.append(0.0, (between * np.diff(means)).clip(0, most))
