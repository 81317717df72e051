"""What a price saves on full replication."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mqh_opt.methods import Result, Run, answer_of, solved
from mqh_opt.methods.result import model_interval, price_columns, ranges_table, shown_interval
from mqh_opt.problems import ScenarioProblem, is_traded
from mqh_opt.support import Report, Table, Tabular, cell
from mqh_solvers import InputError

# A constraint that adds less than this share to the price is met but for a solver's noise.
_NOISE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Saving(Tabular, Report):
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
        return self._between(Result.interval, confidence)

    def sampling_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a range for the amount in the model behind given scenarios: see `Result`."""
        return self._between(Result.sampling_interval, confidence)

    def _between(
        self, interval: Callable[[Result, float], tuple[float, float]], confidence: float
    ) -> tuple[float, float]:
        self.result.interval(confidence)  # Refuses a confidence that the next line would hide.
        each = (1 + confidence) / 2
        (low, high), (full_low, full_high) = interval(self.result, each), interval(self.full, each)
        return max(full_low - high, 0.0), max(full_high - low, 0.0)

    def _record(self) -> dict[str, Any]:
        return {
            "amount": self.amount,
            "share": self.share,
            "interval": self.interval(),
            "sampling_interval": self._between(model_interval, 0.95),
            "result": self.result,
            "full": self.full,
        }

    def _columns(self) -> dict[str, Any]:
        prices, (lower, upper) = price_columns([self.full, self.result]), self.interval()
        return {
            "part": ["full replication", "as asked", "saving"],
            "amount": [*prices["price"], self.amount],
            "lower": [*prices["lower"], lower],
            "upper": [*prices["upper"], upper],
        }

    def _table(self) -> Table:
        share = "" if self.share is None else f", or {self.share:.1%} of full replication"
        parts = [("full replication", self.full), ("as asked", self.result)]
        table = ranges_table([f"Saving {self.amount:.6g}{share}"], ["", "amount"], parts)
        saved = (cell(each, ".8g") for each in (self.amount, *self._between(shown_interval, 0.95)))
        return table._replace(rows=[*table.rows, ["saving", *saved]])

    def __repr__(self) -> str:
        return f"Saving(amount={self.amount:.10g}, share={cell(self.share, '.4g')})"


def saving(result: Result) -> Saving:
    """Return what the result saves on meeting its highest level for sure, on the same scenarios."""
    if not isinstance(result, Result):
        raise TypeError(f"saving takes what solve(problem) returns, not {type(result).__name__}.")
    if is_traded(result.problem):
        raise InputError(
            "Trading at dates cannot replicate in full. For the saving on another rule, compare "
            "with capital(problem, rule). hedge(result).backtest() tries a plain delta, if any."
        )
    problem = result.problem.with_probabilities(np.ones(len(result.problem.names)))
    samples = None if isinstance(problem, ScenarioProblem) else result.samples
    run = Run.checked(result.seed, samples, sampling=result.sampling or "sobol")
    run = replace(run, sampler=answer_of(result).sampler)
    full = solved(problem, result.method, run)
    if answer_of(full).above_floor > _NOISE * abs(full.price):
        raise InputError(
            f"To replicate {problem.names[-1]} in full does not meet {list(problem.constraints)}, "
            "so there is no saving on it. Add a higher level that does, with a probability of 0."
        )
    return Saving(result, full)
