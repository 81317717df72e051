"""Paths from a scenario generator, on which payoffs make a problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mqh_opt.payoffs import Level, Paths, evaluate
from mqh_opt.payoffs.base import as_payoff, as_payoffs
from mqh_opt.payoffs.path_dependent import warn_of_crossed_barriers
from mqh_opt.payoffs.price_paths import nearest, start_of
from mqh_opt.problems.constraints import Constraint, checked_constraints
from mqh_opt.problems.given_paths import levels_of, traded_on
from mqh_opt.problems.problem import Problem
from mqh_opt.problems.scenarios import (
    ScenarioProblem,
    constrain,
    listed_models,
    reading_of,
    with_reading,
)
from mqh_opt.problems.trading import Trading
from mqh_opt.support import checks
from mqh_opt.support.checks import key
from mqh_solvers import Floats, InputError


@dataclass(frozen=True, eq=False, repr=False)
class PathSet:
    """Prices and their deflator along paths, as `read_paths` returns them.

    Attributes:
        times: Rising, in the file's own unit.
        prices: Shape ``(M, times)``, or ``(M, times, assets)`` for several assets.
        deflator: Shape ``(M, times)``, discounting included.
        assets: The name of each asset.
        weights: Shape ``(M,)``, if the scenarios have weights.
        ids: The label of each scenario, if they have labels.
        variables: Those that are no assets, by name, each of shape ``(M, times)``.
    """

    times: Floats
    prices: Floats
    deflator: Floats
    assets: tuple[str, ...]
    weights: Floats | None = None
    ids: NDArray[Any] | None = None
    variables: Mapping[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("times", "prices", "deflator"):  # They may be lists or frames.
            object.__setattr__(self, name, np.asarray(getattr(self, name)))
        variables = {name: np.asarray(values) for name, values in self.variables.items()}
        object.__setattr__(self, "variables", variables)

    @overload
    def problem(self, *terms: Any, trading: Trading, **keywords: Any) -> Problem: ...

    @overload
    def problem(self, *terms: Any, **keywords: Any) -> ScenarioProblem: ...

    def problem(  # type: ignore[misc]  # The overloads leave out what they have in common.
        self,
        levels: Sequence[Level],
        probabilities: ArrayLike,
        horizon: float | None = None,
        *,
        names: Sequence[str] | None = None,
        constraints: Iterable[Constraint] | None = None,
        also_under: Iterable[ArrayLike] | None = None,
        trading: Trading | None = None,
        rate: float | None = None,
    ) -> ScenarioProblem | Problem:
        """Return the levels at the horizon as a `ScenarioProblem`, or if traded a `Problem`.

        Args:
            levels: Payoffs, numbers or functions of the prices at the horizon, lowest first.
                A function's parameter that is named after one of the `variables` gets that.
                The fixings of a path payoff must be among the times.
            probabilities: ``1 = q1 >= ... >= qN >= 0``.
            horizon: One of the times. The last by default.
            names: A label per level.
            constraints: Limits on the loss. Their ``of=`` may be a payoff, or name a variable.
            also_under: Further models' weights: vectors, or `variables` at the horizon, by name.
            trading: The terms on which the assets are traded. The deflator is then not used.
            rate: With ``trading``, what cash earns in a unit of the times, compounded continuously.
        """
        payoffs, limits = as_payoffs(levels), checked_constraints(constraints, trading is not None)
        owed = [each.of for each in limits if callable(each.of)]
        labels = checks.names(map(repr, payoffs) if names is None else names, len(payoffs))
        end = self._column(self.times[-1] if horizon is None else horizon)
        variables = {name: values[:, : end + 1] for name, values in self.variables.items()}
        # Paths that already differ in their first year do not show when they started.
        start = 0.0 if np.ptp(self.prices[:, 0], axis=0).any() else start_of(self.times)
        paths = Paths(self.times[: end + 1], self.prices[:, : end + 1], variables, start)
        models = listed_models(also_under)
        if trading is not None or rate is not None:
            terms = {"trading": trading, "constraints": limits, "also_under": models}
            return traded_on(
                paths, payoffs, probabilities, self.weights, rate, names=labels, **terms
            )
        if self.times[0] == start:
            warn_of_crossed_barriers([*payoffs, *map(as_payoff, owed)], lambda: self.prices[:, 0])
        amounts = levels_of(payoffs, labels, paths, self.ids)
        problem = ScenarioProblem(
            amounts, probabilities, self.deflator[:, end], self.weights, names=labels, ids=self.ids
        )
        found = [(each, evaluate(as_payoff(each), paths)) for each in owed]
        named = [*models, *(x.of for x in limits if isinstance(x.of, str) and x.of not in labels)]
        found += [(name, self._variable(name)[:, end]) for name in named if isinstance(name, str)]
        constrain(problem, limits, models, found)
        due = f"Levels {', '.join(labels)} at time {self.times[end]:g}"
        return with_reading(problem, (*reading_of(self), due) if reading_of(self) else ())

    def _variable(self, name: str) -> Floats:
        for known in sorted(self.variables, key=name.__ne__):
            if key(known) == key(name):
                return self.variables[known]
        cure = f"If the files hold it, read them with variables={[*self.variables, name]}."
        raise InputError(f"No level or variable is named {name!r}. {cure}")

    def _column(self, horizon: float) -> int:
        (column,), (matched,) = nearest(self.times, np.array([checks.positive(horizon, "horizon")]))
        if not matched:
            raise InputError(
                f"horizon must be one of the times {np.array2string(self.times, threshold=12)}, "
                f"not {horizon:g}."
            )
        return int(column)

    def __repr__(self) -> str:
        summary = (
            f"PathSet({len(self.prices):,} scenarios, {len(self.times)} times from "
            f"{self.times[0]:g} to {self.times[-1]:g}, assets={list(self.assets)})"
        )
        return "\n".join([summary, *reading_of(self)])
