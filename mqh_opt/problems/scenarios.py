"""A problem on a finite set of scenarios."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.problems.constraints import (
    Constraint,
    as_tuple,
    checked_constraints,
    due,
    is_same,
    shown,
)
from mqh_opt.support import checks
from mqh_solvers import Batch, Floats, InputError, ones, read_only
from mqh_solvers.scenarios import masses

Ids: TypeAlias = Sequence[Any] | np.ndarray[Any, Any]
# Names and payoffs, each with the numbers that a reader found for it.
Found: TypeAlias = Sequence[tuple[Any, ArrayLike]]
T = TypeVar("T")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ScenarioProblem:
    """The least cost of meeting each level with its probability, on the user's own scenarios.

    Arrays of doubles and memory maps are used where they lie, not copied: do not change them
    while the problem or one of its results is in use.

    Args:
        levels: Shape ``(M, N)``: the amounts due in each scenario, lowest first (the paper's
            ``G``). A data frame's column names label the levels.
        probabilities: ``1 = q1 >= ... >= qN >= 0``, the chance with which each must be met.
        deflator: Shape ``(M,)``, discounting included. Ones by default.
        weights: Shape ``(M,)``, real-world weights on any scale. Equal by default.
        names: A label per level.
        ids: A label per scenario.
        constraints: Limits on the loss: `CVaR` and `MeanShortfall`.
        also_under: Further real-world models, each a vector like ``weights``. Every probability
            and constraint must hold under each. Costs still come from ``weights``.

    >>> ScenarioProblem([[1, 3], [1, 2]], [1, 0.5])
    ScenarioProblem(2 scenarios, 2 levels, probabilities=[1.0, 0.5])
    """

    levels: Floats
    probabilities: Floats
    deflator: Floats
    names: tuple[str, ...]
    ids: Ids | None
    constraints: tuple[Constraint, ...]
    also_under: tuple[Floats, ...]
    _batch: Batch
    _dues: tuple[Floats, ...]
    _found: Found
    # The inputs whose rows have labels, with which a later constraint's rows must agree.
    _indexed: dict[str, object]

    def __init__(
        self,
        levels: ArrayLike | Batch,
        probabilities: ArrayLike,
        deflator: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        names: Iterable[object] | None = None,
        ids: Ids | None = None,
        constraints: Iterable[Constraint] | None = None,
        also_under: Iterable[ArrayLike] | None = None,
    ) -> None:
        asked = checks.probabilities(probabilities)
        width = len(asked)
        # A Batch comes from the library itself, which checked it as it was drawn or read.
        table = levels.levels if isinstance(levels, Batch) else _level_table(levels, width)
        size, columns = len(table), getattr(levels, "columns", None)
        labels = checks.names(columns if names is None else names, width)
        if isinstance(levels, Batch):
            batch = Batch(*map(read_only, levels))
        else:
            checks.ordered(table, labels, rounding=rounding_of(levels))
            checks.aligned(levels=levels, deflator=deflator, weights=weights)
            batch = Batch(
                table,
                ones(size) if deflator is None else checks.factors(deflator, "deflator", size),
                ones(size) if weights is None else checked_weights(weights, size),
            )
        if ids is not None and len(ids) != size:
            raise InputError(f"Expected {size} ids, one per scenario, but found {len(ids)}.")
        self.__dict__.update(levels=batch.levels, probabilities=asked, deflator=batch.deflator)
        self.__dict__.update(names=labels, ids=ids, _batch=batch)
        constrain(self, constraints, also_under, levels=levels, deflator=deflator, weights=weights)

    def with_probabilities(self, probabilities: ArrayLike) -> ScenarioProblem:
        """Return the same scenarios under other probabilities."""
        return self._asking(checks.probabilities(probabilities, len(self.names)), self.constraints)

    def with_constraints(self, constraints: Iterable[Constraint]) -> ScenarioProblem:
        """Return the same scenarios under other constraints."""
        return self._asking(self.probabilities, constraints)

    def _asking(self, asked: Floats, constraints: Iterable[Constraint]) -> ScenarioProblem:
        problem = ScenarioProblem(self._batch, asked, names=self.names, ids=self.ids)
        constrain(problem, constraints, self.also_under, self._found, **self._indexed)
        return with_reading(problem, reading_of(self))

    @cached_property
    def weights(self) -> Floats:
        """The real-world weights, of shape ``(M,)``, normalised to sum to 1."""
        return read_only(self._batch.weights / self._batch.weights.sum())

    @cached_property
    def costs(self) -> Floats:
        """The levels times the deflator (the paper's ``H``), of shape ``(M, N)``."""
        return read_only(self._batch.costs())

    @property
    def masses(self) -> Floats:
        """The share of the weight that each level is to get, ``p_n = q_n - q_(n+1)``."""
        return masses(self.probabilities)

    def __repr__(self) -> str:
        size, width = self.levels.shape
        summary = (
            f"ScenarioProblem({size:,} scenarios, {width} levels, "
            f"probabilities={self.probabilities.tolist()}{shown(self)})"
        )
        return "\n".join([summary, *reading_of(self)])


def with_reading(read: T, lines: Sequence[str]) -> T:
    """Attach the lines that say how a file was read, which a problem or a path set prints."""
    vars(read)["_reading"] = tuple(lines)
    return read


def reading_of(read: object) -> tuple[str, ...]:
    """Return the lines that say how this was read, if it came from a file."""
    return getattr(read, "_reading", ())


def batch_of(problem: ScenarioProblem) -> Batch:
    """Return the arrays as solvers read them. Unlike ``problem.weights``, this copies nothing."""
    return problem._batch  # noqa: SLF001 - a public member would be a promise to users


def amounts_due(problem: ScenarioProblem) -> tuple[Floats, ...]:
    """Return the amounts due under each constraint."""
    return problem._dues  # noqa: SLF001 - as in `batch_of`


def constrain(
    problem: ScenarioProblem,
    constraints: Iterable[Constraint] | None,
    also_under: Iterable[ArrayLike] | None,
    found: Found = (),
    **beside: object,
) -> None:
    """Give a new problem its constraints and models, whose rows must be those of ``beside``."""

    def looked_up(given: Any) -> Any:
        return next((numbers for known, numbers in found if is_same(known, given)), given)

    limits, (size, _) = checked_constraints(constraints), problem.levels.shape
    dues = [due(looked_up(each.of), problem.names, problem.levels.T.__getitem__) for each in limits]
    models = {f"also_under[{n}]": looked_up(x) for n, x in enumerate(listed_models(also_under))}
    for name, model in models.items():
        if isinstance(model, str) or not isinstance(model, Iterable):
            raise InputError(
                f"On given scenarios, also_under is a list of vectors of {size} weights, as in "
                f"also_under=[weights], but {name} is {model!r}."
            )
    checks.aligned(**beside, **models, **{f"constraints[{n}].of": x for n, x in enumerate(dues)})
    vars(problem).update(
        constraints=limits,
        also_under=tuple(checked_weights(each, size, name) for name, each in models.items()),
        _dues=tuple(_amounts(each, size) for each in dues),
        _found=found,
        _indexed={k: x for k, x in beside.items() if checks.labels_along(x, 0) is not None},
    )


def unpriced(problem: object) -> dict[str, float]:
    """Return each further model's weight on given scenarios that cost nothing, if it has any."""
    if not isinstance(problem, ScenarioProblem):
        return {}
    return {
        f"weight of model {n} that costs nothing, since the problem's own weights are 0 there": free
        for n, model in enumerate(problem.also_under, start=1)
        if (free := float(model.sum(where=batch_of(problem).weights == 0) / model.sum()))
    }


def listed_models(given: Iterable[ArrayLike] | None) -> tuple[ArrayLike, ...]:
    """Return the further models. Those in a data frame are its columns."""
    if (columns := getattr(given, "columns", None)) is not None:
        return tuple(cast(Any, given)[name] for name in columns)
    return (given,) if isinstance(given, str) else as_tuple(given, "also_under", "[weights]")


def _amounts(given: Any, size: int) -> Floats:
    """Return an amount due in each scenario."""
    if callable(given):
        raise InputError(
            f"Given scenarios have no prices on which to evaluate of={given!r}. Pass an array, or "
            "the name of a level."
        )
    amounts = checks.floats(given, "of")
    if amounts.shape not in ((), (size,)):
        raise InputError(
            f"of must have shape ({size},), one per scenario, but has shape {amounts.shape}."
        )
    checks.finite(amounts := np.broadcast_to(amounts, size), "of")
    return amounts


def _level_table(levels: ArrayLike, width: int) -> Floats:
    """Return finite levels of shape ``(M, width)``. A memory map keeps its own precision."""
    mapped = isinstance(levels, np.memmap) and levels.dtype.kind == "f"
    table = read_only(np.asarray(levels)) if mapped else checks.floats(levels, "levels")
    if table.ndim != 2 or table.shape[1] != width or len(table) == 0:
        transposed = table.ndim == 2 and len(table) == width
        raise InputError(
            f"levels must have shape (M, {width}), a row per scenario and a column per "
            f"probability, but has shape {table.shape}."
            + (" It may be transposed: try levels.T." if transposed else "")
        )
    checks.finite(table, "levels")
    return table


def rounding_of(levels: ArrayLike) -> float:
    """Return the relative error that the levels' own precision explains."""
    dtypes = getattr(levels, "dtypes", [getattr(levels, "dtype", None)])
    single = any(str(dtype).lower() == "float32" for dtype in dtypes)
    return 1e-6 if single else checks.ROUNDING


def checked_weights(weights: ArrayLike, size: int, name: str = "weights") -> Floats:
    """Return weights that are not all 0, on a scale at which they can be summed."""
    array = checks.factors(weights, name, size)
    largest = array.max()
    if largest == 0:
        raise InputError(f"{name} are all 0. At least one scenario needs a positive weight.")
    # Solvers divide by the total themselves; only a scale that could overflow needs a copy.
    return array if 1e-50 < largest < 1e50 else read_only(array / largest)
