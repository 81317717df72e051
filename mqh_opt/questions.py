"""How the price moves with one probability, and what it saves on full replication."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import checks
from mqh_opt.methods.base import Method, Run
from mqh_opt.problem import AnyProblem
from mqh_opt.result import Result
from mqh_opt.scenarios import ScenarioProblem
from mqh_opt.solving import solve
from mqh_opt.sweep import Sweep
from mqh_opt.tables import Table, Tabular, cell
from mqh_solvers import runner
from mqh_solvers.arrays import Floats
from mqh_solvers.errors import InputError

# The curve is steepest near 1.
_GRID = (*(step / 20 for step in range(20)), 0.975, 0.99, 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class PriceCurve(Tabular):
    """The price at each of several probabilities of one level.

    Attributes:
        level: The level's position in the problem.
        probabilities: Those asked of it.
        results: One `Result` for each.
    """

    level: int
    probabilities: Floats
    results: tuple[Result, ...]

    @property
    def name(self) -> str:
        """The label of the level."""
        return self.results[0].problem.names[self.level]

    @property
    def prices(self) -> Floats:
        """One price per probability."""
        return np.array([result.price for result in self.results])

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return the lower and the upper ends of each price's own interval."""
        lower, upper = np.array([result.interval(confidence) for result in self.results]).T
        return lower, upper

    def _table(self) -> Table:
        first = self.results[0]
        title = f"Price against the probability of {self.name}, by {first.method.name}"
        rows = [
            [cell(probability), *(cell(amount, ".8g") for amount in amounts)]
            for probability, *amounts in zip(
                self.probabilities, self.prices, *self.interval(), strict=True
            )
        ]
        notes = [] if first.seed is None else [f"Seed {first.seed}"]
        return Table([title], ["probability", "price", "95% from", "to"], rows, notes)

    def __repr__(self) -> str:
        return f"PriceCurve({self.name}, {len(self.results)} probabilities)"


def price_curve(
    problem: AnyProblem,
    level: int | str = -1,
    probabilities: ArrayLike | None = None,
    *,
    method: Method | None = None,
    samples: int | None = None,
    seed: int | None = None,
    sampling: str = "sobol",
    executor: Executor | None = None,
) -> PriceCurve:
    """Return the price as one level's probability moves, with the same scenarios at every point.

    ``level`` is a position, counted from 0, or a name. The other constraints stay, so the
    probabilities of lower levels rise with this one where they must. ``probabilities`` are by
    default 23 points from 0 to 1. The options are those of `solve`.
    """
    sweep = Sweep(problem, level, method, Run.checked(seed, samples, None, sampling, executor))
    points = checks.vector(_GRID if probabilities is None else probabilities, "probabilities")
    if points.min() < -checks.ROUNDING or points.max() > 1 + checks.ROUNDING:
        raise InputError(
            f"probabilities must lie between 0 and 1, but run from {points.min():g} to "
            f"{points.max():g}. Divide percentages by 100."
        )
    results = []
    with runner.progress("curve", len(points)) as advance:
        for probability in points.tolist():
            results.append(sweep(probability))
            advance(1)
    return PriceCurve(sweep.level, points, tuple(results))


@dataclass(frozen=True, eq=False, repr=False)
class Saving(Tabular):
    """A price beside that of meeting the highest level for sure.

    Attributes:
        result: The problem as it was asked.
        full: The same problem with every probability 1, solved in the same way.
    """

    result: Result
    full: Result

    @property
    def amount(self) -> float:
        """The price of full replication less the price."""
        return self.full.price - self.result.price

    @property
    def share(self) -> float | None:
        """The amount as a share of the price of full replication, if that is positive."""
        return self.amount / self.full.price if self.full.price > 0 else None

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a range that holds the true amount with at least this confidence."""
        self.result.interval(confidence)  # Refuses a confidence that the next line would hide.
        each = (1 + confidence) / 2
        (low, high), (full_low, full_high) = self.result.interval(each), self.full.interval(each)
        return max(full_low - high, 0.0), max(full_high - low, 0.0)

    def _table(self) -> Table:
        share = "" if self.share is None else f", or {self.share:.1%} of full replication"
        rows = [
            [name, *(cell(amount, ".8g") for amount in (figure, *source.interval()))]
            for name, figure, source in (
                ("full replication", self.full.price, self.full),
                ("as asked", self.result.price, self.result),
                ("saving", self.amount, self),
            )
        ]
        return Table([f"Saving {self.amount:.6g}{share}"], ["", "amount", "95% from", "to"], rows)

    def __repr__(self) -> str:
        return f"Saving(amount={self.amount:.10g}, share={cell(self.share, '.4g')})"


def saving(result: Result) -> Saving:
    """Return what the result saves on meeting its highest level for sure, on the same scenarios."""
    if not isinstance(result, Result):
        raise TypeError(f"saving takes what solve(problem) returns, not {type(result).__name__}.")
    problem = result.problem.with_probabilities(np.ones(len(result.problem.names)))
    full = solve(
        problem,
        result.method,
        samples=None if isinstance(problem, ScenarioProblem) else result.samples,
        seed=result.seed,
        sampling=result.sampling or "sobol",
    )
    return Saving(result, full)
