"""The reduced dual and its gradient, at potentials that were found elsewhere."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mqh_opt.estimation import Answer, Bounds, sampled
from mqh_opt.estimation.sampling import Stream, drawn_from, draws, kept
from mqh_opt.methods import Run
from mqh_opt.methods.quadrature import exact_duals
from mqh_opt.methods.solving import check_problem
from mqh_opt.problems import (
    AnyProblem,
    RandomProblem,
    ScenarioProblem,
    batch_of,
    is_linear,
    is_one_factor,
    is_traded,
)
from mqh_opt.problems.constraints import refuse_constraints
from mqh_opt.problems.description import description
from mqh_opt.support import Report, Table, Tabular, cell, checks
from mqh_solvers import AccuracyWarning, Floats, InputError, SolverError, Source, Targets, read_only

_SAMPLES = 1 << 18
# The most rows of a trajectory that a table shows.
_SHOWN = 10
# Net costs tie within this share of the potentials. A probability well over it is then no accident.
_TIE, _MANY = 1e-8, 1e-5
# Gives the dual and its gradient at each row of potentials.
_Evaluator = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dual(Tabular, Report):
    """What `dual` found. For a trajectory of K rows, the first five members have K rows too.

    Attributes:
        potentials: As they were given.
        value: The dual, which is a lower bound on the price.
        gradient: ``p_n - P(level n is best)``, in the shape of the potentials. A tie goes to the
            lowest level.
        stderr: The standard error of the value, if scenarios were drawn.
        gradient_stderr: Those of the gradient.
        tied: The most by which the probability of meeting a level depends on how ties are broken,
            at the last potentials. Unless it is 0, the gradient is one of many subgradients.
        step_error: The most by which a market's time steps are thought to move the last value.
        warnings: Why the last value's error cannot be trusted. Empty if nothing is in doubt.
        problem: Whose dual it is.
        seed, samples, sampling: The options that repeat it, if scenarios were drawn.
    """

    potentials: Floats
    value: Any
    gradient: Floats
    stderr: Any = None
    gradient_stderr: Floats | None = None
    tied: float = 0.0
    step_error: float = 0.0
    warnings: tuple[str, ...] = ()
    problem: AnyProblem
    seed: int | None = None
    samples: int | None = None
    sampling: str | None = None
    _options: dict[str, object] = field(default_factory=dict)

    @property
    def scenario_values(self) -> Floats:
        """The paper's ``X``: each scenario's ``min_n (H_n - phi_n)``, at the last potentials."""
        if not isinstance(self.problem, ScenarioProblem):
            raise InputError("X needs given scenarios. Draw some with problem.sample(size, seed).")
        last = np.append(0.0, np.atleast_2d(self.potentials)[-1])[-len(self.problem.names) :]
        return read_only((self.problem.costs - last).min(axis=1))

    def _record(self) -> dict[str, Any]:
        figures = {name: each for name, each in vars(self).items() if name != "_options"}
        run = {"seed": self.seed, **self._options}
        return figures | {"problem": description(self.problem), "run": run}

    def _columns(self) -> dict[str, Any]:
        columns = {"value": np.atleast_1d(self.value), "stderr": self.stderr}
        for name, array in (("potential", self.potentials), ("gradient", self.gradient)):
            table = np.atleast_2d(array).T
            first = len(self.problem.names) - len(table) + 1
            columns |= {f"{name}_{n}": column for n, column in enumerate(table, first)}
        return columns

    def _table(self) -> Table:
        notes = [f"Time-step error {self.step_error:.2g}"] if self.step_error else []
        if self.tied:
            notes.append(
                f"Scenarios tie here, with probability {self.tied:.3g} or more. So the gradient is "
                "one of many subgradients, and need not be 0 at an optimum: audit() judges that."
            )
        notes += [f"Warning: {message}" for message in self.warnings]
        exact = self.stderr is None
        how = "exact" if exact else f"on {self.samples:,} scenarios, seed {self.seed}"
        if self.potentials.ndim == 2:
            title = f"The dual at {len(self.value):,} sets of potentials ({how})"
            header, errors = ["row", "largest slope", "value"], self.stderr
            steepest = np.abs(self.gradient).max(axis=1, initial=0.0)
            rows = {
                k: [str(k), f"{steepest[k]:.3g}", f"{self.value[k]:.10g}"]
                for k in shown(len(self.value))
            }
        else:
            error = "" if exact else f", standard error {self.stderr:.2g}"
            title = f"Dual value {self.value:.10g}{error} ({how})"
            header, errors = ["level", "potential", "gradient"], self.gradient_stderr
            names = self.problem.names[len(self.problem.names) - self.potentials.size :]
            rows = {
                n: [name, f"{self.potentials.flat[n]:.8g}", f"{self.gradient.flat[n]:.6g}"]
                for n, name in enumerate(names)
            }
        if errors is not None:
            header.append("its std. error")
            rows = {k: [*row, f"{errors.flat[k]:.2g}"] for k, row in rows.items()}
        return Table([title], header, list(rows.values()), notes)

    def __repr__(self) -> str:
        if self.potentials.ndim == 2:
            return f"Dual({len(self.value):,} rows, last value={self.value[-1]:.10g})"
        return f"Dual(value={self.value:.10g}, stderr={cell(self.stderr, '.2g')})"


def shown(length: int) -> list[int]:
    """Return the rows of a trajectory to print: all, or a few that are ever further apart."""
    if length <= _SHOWN:
        return list(range(length))
    return sorted({0, *np.geomspace(1, length - 1, _SHOWN - 1).round().astype(int).tolist()})


def dual(
    problem: AnyProblem,
    potentials: ArrayLike,
    *,
    samples: int | None = None,
    seed: int | Generator | None = None,
    tolerance: float | None = None,
    sampling: str = "sobol",
    executor: Executor | None = None,
) -> Dual:
    """Return ``E[min_n (H_n - phi_n)] + sum_n phi_n p_n`` and its gradient in the potentials.

    ``H`` is the deflated levels, and ``p_n = q_n - q_(n+1)``. The potentials need not rise, and
    every level counts, even one whose ``p_n`` is 0. The result is exact on given scenarios, and
    where `Quadrature` applies unless sampling is asked for. Otherwise all the rows of a trajectory
    share one sample, of 262,144 scenarios by default.

    Args:
        problem: Any problem in a linear market, without trading at dates.
        potentials: N values (the paper's ``Phi``), or the N - 1 of its ``zeta``. A trajectory
            has K rows of either.
        samples, seed, tolerance, sampling, executor: As for `solve`. On a trajectory the
            tolerance applies to the last row.

    >>> import mqh_opt as mqh
    >>> found = mqh.dual(mqh.ScenarioProblem([[1, 3], [1, 2]], [1, 0.5]), [0, 0.5])
    >>> found.value, found.gradient.tolist()
    (1.25, [-0.5, 0.5])
    """
    run = Run.checked(seed, samples, tolerance, sampling, executor)
    given, trajectory = checked_potentials(problem, potentials)
    found = _evaluated(problem, trajectory, run)
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)

    def per_row(figures: Floats | None) -> Floats | float | None:
        if figures is None:
            return None
        return read_only(figures) if given.ndim == 2 else float(figures[0])

    def per_level(slopes: Floats) -> Floats:
        skipped = slopes.shape[1] - np.atleast_1d(given).shape[-1]
        return read_only(slopes[:, skipped:].reshape(given.shape))

    errors = found.gradient_stderr
    return replace(
        found,
        potentials=given,
        value=per_row(found.value),
        stderr=per_row(found.stderr),
        gradient=per_level(found.gradient),
        gradient_stderr=None if errors is None else per_level(errors),
        _options=run.options,
    )


def checked_potentials(problem: AnyProblem, potentials: ArrayLike) -> tuple[Floats, Floats]:
    """Return a copy of the potentials, and the same as K rows of N values."""
    check_problem(problem)
    traded = "With trading at dates there are no potentials. Judge a rule by capital()."
    cure = traded if is_traded(problem) else "Potentials know only the levels. Use audit(price=)."
    refuse_constraints(problem, "dual", cure)
    if is_traded(problem):
        raise InputError(traded)
    if not is_linear(problem):
        raise InputError(
            "Potentials need a linear market, since they are judged against its deflator. "
            "In this market, audit(problem, price=...) judges a price alone."
        )
    given, width = read_only(checks.floats(potentials, "potentials").copy()), len(problem.names)
    rows, widths = np.atleast_2d(given), (width, width - 1)
    if rows.ndim > 2 or rows.shape[1] not in widths or not len(rows):
        hint = ""
        if given.ndim == 2 and len(given) in widths:
            hint = " It may be transposed: try potentials.T."
        elif given.ndim == 1 and width == 2:
            hint = " If it is a trajectory, try potentials.reshape(-1, 1)."
        raise InputError(
            f"potentials must have shape ({width},), one per level, or ({width - 1},) without the "
            f"first level's 0, or be rows of either, but has shape {given.shape}.{hint}"
        )
    rows = np.atleast_2d(checks.from_zero(np.atleast_1d(given), width, "potentials"))
    # The steps up to the highest sure level may be vast, and would round the costs away.
    return given, rows - rows[:, Targets.of(problem.probabilities).columns[:1]]


def _evaluated(problem: AnyProblem, trajectory: Floats, run: Run) -> Dual:
    """Return the dual of a checked trajectory, in the best way that the options allow."""
    found = partial(Dual, problem=problem, potentials=trajectory)

    def exact(evaluate: _Evaluator) -> Dual:
        values, gradient = evaluate(trajectory)
        tied = _tied(problem.probabilities, evaluate, trajectory[-1], values[-1])
        return found(value=values, gradient=gradient, tied=tied)

    if isinstance(problem, ScenarioProblem):
        run.refuse_sampling("A ScenarioProblem is evaluated whole")
        return exact(partial(_on, Source.of(batch_of(problem)), problem.probabilities, run))
    if is_one_factor(problem) and not run.asks_for_samples:
        with suppress(SolverError):  # What cannot be integrated can still be sampled.
            return exact(partial(exact_duals, problem))
    return _sampled(problem, trajectory, run, found)


def _on(source: Source, q: Floats, run: Run, trajectory: Floats) -> tuple[Floats, Floats]:
    """Return the dual and its gradient on the scenarios, at each row."""
    from mqh_solvers.duality.trajectory import along

    values, gradient, _ = along(source, q, trajectory, run.executor)
    return np.array([each.value for each in values]), gradient


def _tied(q: Floats, evaluate: _Evaluator, potentials: Floats, value: float) -> float:
    """Return the most that a level's probability jumps as every increment passes its value."""
    size = np.abs(potentials[Targets.of(q).columns[0] :]).max() + abs(value)
    nudge = (_TIE * size or np.finfo(float).tiny) * np.arange(len(potentials))
    below, above = evaluate(np.array([potentials - nudge, potentials + nudge]))[1]
    jump = float((above - below).cumsum().max())
    return jump if jump > _MANY else 0.0


def _sampled(problem: RandomProblem, trajectory: Floats, run: Run, found: partial[Dual]) -> Dual:
    """Choose the sample and judge its error at the last row, and then evaluate every row on it."""
    from mqh_solvers.duality.trajectory import along

    q, size = problem.probabilities, run.samples or _SAMPLES

    def estimate(problem: RandomProblem, size: int, run: Run) -> Answer:
        drawn = draws(problem, size, run, Stream.SOLVING)
        source, held = kept(drawn, run)
        (last,) = along(source, q, trajectory[-1:], held.executor).values
        bounds = Bounds(last.value, last.value, *last.sides, last.freedom)
        answer = Answer(price=last.value, bounds=bounds, stderr=last.stderr, dual_value=last.value)
        return drawn_from(replace(answer, potentials=trajectory[-1]), problem, drawn, run)

    answer = sampled(problem, estimate, size, run, Targets(np.arange(len(q)), q, len(q)))
    assert answer.source is not None
    source, run = kept(answer.source, run)
    values, gradient, gradient_stderr = along(source, q, trajectory, run.executor)
    stderr = np.array([each.stderr for each in values])
    stderr[slice(None) if answer.stderr == math.inf else -1] = answer.stderr
    return found(
        value=np.array([each.value for each in values]),
        gradient=gradient,
        stderr=stderr,
        gradient_stderr=gradient_stderr,
        tied=_tied(q, partial(_on, source, q, run), trajectory[-1], values[-1].value),
        step_error=answer.bounds.step_error,
        warnings=answer.warnings,
        seed=answer.seed,
        samples=answer.samples,
        sampling=answer.sampling,
    )
