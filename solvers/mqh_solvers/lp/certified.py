"""Solve a model, and accept its answer on the certificate alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mqh_solvers.arrays import Batch, Floats
from mqh_solvers.certificate import certify
from mqh_solvers.errors import SolverError
from mqh_solvers.lp import backends
from mqh_solvers.lp.models import FORMS
from mqh_solvers.solution import Solution
from mqh_solvers.targets import Targets

# A cost this many times the median is an outlier.
_OUTLIER = 1e3
# The certificate's own sums are good to this share of the amounts in them.
_ROUNDING = 1e-12


def optimise(
    form: str,
    batch: Batch,
    probabilities: Floats,
    solver: str,
    options: Mapping[str, Any],
    max_gap: float,
) -> Solution:
    """Return a solution whose gap is within ``max_gap`` of the cost at stake, or raise.

    That is what the price adds to the cost of the sure level, plus the mean that the top level
    would add, outliers aside. So neither a large sure level nor an outlier hides a poor answer.
    """
    targets = Targets.of(probabilities)
    costs, shares = targets.costs(batch), batch.weights / batch.weights.sum()
    extra = costs - costs[:, :1]
    outlier, ceiling = _limits(extra, shares, targets.probabilities)
    _, program, answer = FORMS[form](
        np.minimum(extra, ceiling), batch.weights, targets.probabilities
    )
    sure_steps = targets.sure_steps(batch)

    def certificate() -> Solution:
        if program.status is None:  # The solver left nothing: any guess gives bounds.
            potentials, plan = np.zeros(extra.shape[1]), np.zeros(extra.shape)
        else:
            potentials, plan = answer()
        plan = np.where(extra > ceiling, 0.0, plan)
        # The program is indifferent to a scenario of no weight: give it its best level.
        idle = shares == 0
        plan[idle] = np.eye(len(potentials))[(extra[idle] - potentials).argmin(axis=1)]
        potentials = targets.all_potentials(potentials, sure_steps)
        return certify(batch, probabilities, potentials, targets.all_shares(plan))

    def bounds() -> tuple[float, float]:
        solution = certificate()
        return solution.dual, solution.primal

    backends.solve(program, solver, options, bounds)
    solution = certificate()
    paid = max(solution.dual - shares @ costs[:, 0], 0.0)
    stake = paid + shares @ np.abs(extra).max(axis=1).clip(max=outlier)
    allowed = max_gap * stake + _ROUNDING * (shares @ np.abs(costs[:, 0]) + sure_steps.sum())
    gap = abs(solution.primal - solution.dual)
    if not gap <= allowed:
        raise SolverError(
            f"{solver} ended with status {program.status} but a duality gap of {gap:.3g}, "
            f"where {allowed:.3g} is allowed. Tighten its tolerances, or use NetworkFlow. "
            + backends.advice(solver),
            solution.dual,
            solution.primal,
        )
    return solution


def _limits(extra: Floats, shares: Floats, probabilities: Floats) -> tuple[float, float]:
    """Return where outliers begin, and a cap on the extra costs that leaves the optimum as it is.

    Scenarios whose top level costs at most its ``q2`` quantile can meet every probability among
    themselves, so no optimal plan pays more. Uncapped, one outlier would set the solver's units,
    and every other cost would drown in its tolerance.
    """
    rows, columns = np.nonzero((extra > 0) & (shares > 0)[:, None])
    if len(rows) == 0:
        return np.inf, np.inf
    median = _quantile(extra[rows, columns], shares[rows], 0.5)
    enough = _quantile(extra[:, -1], shares, probabilities[1])
    return _OUTLIER * median, _OUTLIER * max(enough, median)


def _quantile(values: Floats, weights: Floats, probability: float) -> float:
    return float(np.quantile(values, probability, weights=weights, method="inverted_cdf"))
