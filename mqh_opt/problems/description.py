"""A problem as a report records it."""

from typing import Any

from mqh_opt.problems import AnyProblem, ScenarioProblem, batch_of
from mqh_opt.problems.scenarios import reading_of
from mqh_opt.support.reports import described, digest


def description(problem: AnyProblem) -> dict[str, Any]:
    """Return the problem's arguments. Given scenarios take one pass, for their digest."""
    if not isinstance(problem, ScenarioProblem):
        return dict(described(problem))
    return {
        "type": "ScenarioProblem",
        "shape": problem.levels.shape,
        "sha256": digest(*batch_of(problem)),
        "probabilities": problem.probabilities,
        "names": problem.names,
        "reading": reading_of(problem),
    }
