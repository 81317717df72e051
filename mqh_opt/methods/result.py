"""The one result type of every method."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mqh_opt.methods.answer import Answer
from mqh_opt.methods.base import Method
from mqh_opt.methods.resampling import ModelBounds, exact_potentials, marginal_stderr
from mqh_opt.problems import AnyProblem, ScenarioProblem, batch_of
from mqh_opt.problems.description import description
from mqh_opt.support.reports import Report, described
from mqh_opt.support.tables import Table, Tabular, cell
from mqh_solvers import AccuracyWarning, Floats, read_only

# A marginal price under this share of the problem's amounts is a solver's noise.
_BINDING = 1e-6
_INDEPENDENT = "The ranges are for the model behind the scenarios, if they are independent draws."
_FIGURES = (
    *("price", "stderr", "primal_value", "dual_value", "gap", "potentials", "marginal_prices"),
    *("binding", "achieved", "shortfall", "seed", "samples", "sampling", "marginal_stderr"),
    "unrepaired",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tabular, Report):
    """A price and the evidence for it. What a method cannot know is ``None``.

    Attributes:
        price: The least initial wealth.
        problem: What was solved.
        method: How it was solved.
        stderr: The standard error of the price, if scenarios were drawn for it. It is infinite if
            none of them was in the money.
        potentials: The dual variables (the paper's ``Phi``), one per level; the first is 0.
        primal_value: The cost of a feasible plan: an upper bound on the scenarios solved.
        dual_value: The dual at the potentials: a lower bound on the scenarios solved.
        achieved: The probability with which the plan meets each level.
        unrepaired: For `SGA`, those probabilities if each scenario stayed at its best level.
        seed: The seed that repeats the result.
        samples: The number of scenarios behind the price.
        sampling: How they were drawn.
        history: For `SGA`, arrays ``draws``, ``potentials``, ``value`` and ``suboptimality``
            with one entry per record.
        details: Further figures that only this method has, by name.
    """

    price: float
    problem: AnyProblem
    method: Method
    stderr: float | None = None
    potentials: Floats | None = None
    primal_value: float | None = None
    dual_value: float | None = None
    achieved: Floats | None = None
    unrepaired: Floats | None = None
    seed: int | None = None
    samples: int | None = None
    sampling: str | None = None
    history: Mapping[str, Floats] | None = None
    details: Mapping[str, float | str] = field(default_factory=dict)
    _answer: Answer

    @property
    def gap(self) -> float | None:
        """The primal value less the dual value: how far from optimal either can be."""
        if self.primal_value is None or self.dual_value is None:
            return None
        return max(self.primal_value - self.dual_value, 0.0)

    @cached_property
    def plan(self) -> Floats | None:
        """Shape ``(M, N)``: the share of each scenario that goes to each level. Built on demand."""
        build = self._answer.certificate.plan
        return None if build is None else read_only(build())

    @cached_property
    def scenarios(self) -> ScenarioProblem | None:
        """The scenarios that the plan's rows belong to. Drawn ones are drawn again on demand."""
        if isinstance(self.problem, ScenarioProblem):
            return self.problem
        draw = self._answer.sample.scenarios
        return None if draw is None else draw()

    @cached_property
    def shortfall(self) -> Floats | None:
        """For each level, the mean amount by which wealth misses it when it does.

        It is 0 for a level that is never missed. It is computed on demand, by one more pass.
        """
        compute = self._answer.certificate.shortfall
        return None if compute is None or (found := compute()) is None else read_only(found)

    @property
    def marginal_prices(self) -> Floats | None:
        """The slope of the price in each probability. The first, which cannot move, is 0."""
        return None if self.potentials is None else np.diff(self.potentials, prepend=0.0)

    @cached_property
    def marginal_stderr(self) -> Floats | None:
        """The standard errors of the marginal prices of a drawn sample. Computed on demand."""
        source, potentials = self._answer.sample.source, self.potentials
        if source is None or potentials is None or self.stderr == math.inf:
            return None
        q, refit = self.problem.probabilities, self._answer.refit
        return read_only(marginal_stderr(source, q, potentials, refit or exact_potentials))

    @property
    def binding(self) -> tuple[bool, ...] | None:
        """Whether lowering each probability would lower the price."""
        marginal = self.marginal_prices
        if marginal is None:
            return None
        scale = marginal[self.problem.probabilities < 1].sum() + abs(self.price)
        return tuple((marginal > _BINDING * scale).tolist())

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a range that holds the true price with at least this confidence.

        It allows for sampling error, for the bias of sampling, for time steps and for what
        optimisation left undone. Where nothing was drawn it is the certified range, whatever the
        confidence: for given scenarios, see also `sampling_interval`.
        """
        return self._answer.bounds.interval(confidence)

    def sampling_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a range for the price in the model that given scenarios were drawn from.

        It holds if they are independent draws. It is computed on demand, and comes with an
        `AccuracyWarning` if they are too few or their tail is too heavy. For any other problem it
        is `interval`.
        """
        bounds, doubts = self._answer.modelled()
        ends = bounds.interval(confidence)
        for doubt in doubts:
            warnings.warn(doubt, AccuracyWarning, stacklevel=2)
        return ends

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why `interval` or `sampling_interval` cannot be trusted. Empty if nothing is in doubt."""
        return (*self._answer.warnings, *self._answer.modelled()[1])

    def _record(self) -> dict[str, Any]:
        return {
            "method": self.method.name,
            "names": self.problem.names,
            "probabilities": self.problem.probabilities,
            **{name: getattr(self, name) for name in _FIGURES},
            "interval": self.interval(),
            "sampling_interval": model_interval(self, 0.95),
            "warnings": self.warnings,
            "details": self.details,
            **provenance(self),
        }

    def _columns(self) -> dict[str, Any]:
        return {
            "level": self.problem.names,
            "asked": self.problem.probabilities,
            "achieved": self.achieved,
            "unrepaired": self.unrepaired,
            "potential": self.potentials,
            "marginal_price": self.marginal_prices,
            "marginal_stderr": self.marginal_stderr,
            "binding": self.binding,
            "shortfall": self.shortfall,
            "method": self.method.name,
            **price_columns([self] * len(self.problem.names)),
        }

    def _table(self) -> Table:
        lower, upper = self.interval()
        title = [f"Price {self.price:.10g} by {self.method.name}"]
        if self.stderr is not None:
            title.append(
                f"Standard error {self.stderr:.2g}, 95% interval [{lower:.8g}, {upper:.8g}], "
                f"seed {self.seed}"
            )
        if self.gap is not None:
            title.append(
                f"Dual value {self.dual_value:.12g}, primal value {self.primal_value:.12g}, "
                f"gap {self.gap:.2g}"
            )
        if isinstance(self.problem, ScenarioProblem):
            title.append(
                "If the scenarios are independent draws, 95% interval [{:.6g}, {:.6g}] for the "
                "model behind them".format(*model_interval(self, 0.95))
            )
        optional = {"before repair": ".6g", "its std. error": ".2g"}
        columns = {
            "asked": self.problem.probabilities,
            "achieved": self.achieved,
            "before repair": self.unrepaired,
            "marginal price": self.marginal_prices,
            "its std. error": self.marginal_stderr,
            "shortfall": self.shortfall,
        }
        shown = {k: each for k, each in columns.items() if each is not None or k not in optional}
        rows = [
            [name]
            + [
                cell(None if column is None else column[n], optional.get(heading, ".6g"))
                for heading, column in shown.items()
            ]
            for n, name in enumerate(self.problem.names)
        ]
        notes = [
            f"{name}: {value if isinstance(value, str) else cell(value, '.8g')}"
            for name, value in self.details.items()
        ] + [f"Warning: {each}" for each in self.warnings]
        return Table(title, ["level", *shown], rows, notes)

    def __repr__(self) -> str:
        return (
            f"Result(price={self.price:.10g}, stderr={cell(self.stderr, '.2g')}, "
            f"gap={cell(self.gap, '.2g')}, method={self.method.name})"
        )


def as_result(problem: AnyProblem, method: Method, answer: Answer) -> Result:
    """Return a method's answer as users see it."""
    proof, sample = answer.certificate, answer.sample
    if isinstance(problem, ScenarioProblem) and proof.potentials is not None:
        parts = batch_of(problem), problem.probabilities, proof.potentials, answer.bounds
        answer = replace(answer, model=ModelBounds(*parts, answer.refit or exact_potentials))
    return Result(
        price=answer.price,
        problem=problem,
        method=method,
        stderr=answer.stderr,
        potentials=None if proof.potentials is None else read_only(proof.potentials),
        primal_value=proof.primal,
        dual_value=proof.dual,
        achieved=None if proof.achieved is None else read_only(proof.achieved),
        unrepaired=answer.unrepaired,
        seed=sample.seed,
        samples=sample.size,
        sampling=sample.sampling,
        history=answer.history,
        details=answer.details,
        _answer=answer,
    )


def answer_of(result: Result) -> Answer:
    """Return the parts that a result was made of."""
    return result._answer  # noqa: SLF001 - a public member would be a promise to users


def provenance(result: Result) -> dict[str, Any]:
    """Return what was run, for a report's record. ``run`` holds the keywords of `solve`."""
    return {
        "problem": description(result.problem),
        "method": result.method.name,
        "method_options": described(result.method),
        "run": {"seed": result.seed, **answer_of(result).options},
    }


def price_columns(results: Sequence[Result]) -> dict[str, list[float | None]]:
    """Return a frame's columns with a row per result: its price, error and 95% `interval`."""
    ends = [result.interval() for result in results]
    return {
        "price": [result.price for result in results],
        "stderr": [result.stderr for result in results],
        "lower": [lower for lower, _ in ends],
        "upper": [upper for _, upper in ends],
    }


def model_interval(result: Result, confidence: float) -> tuple[float, float]:
    """Return the sampling interval without its warnings, for a table that lists them."""
    return answer_of(result).modelled()[0].interval(confidence)


def range_header(result: Result) -> list[str]:
    """Return the headings of the two ends of `model_interval` at 95%."""
    sampled = result.stderr is not None or isinstance(result.problem, ScenarioProblem)
    return ["95% from" if sampled else "certified from", "to"]


def range_notes(results: Mapping[str, Result]) -> list[str]:
    """Return the condition of the labelled results' ranges, if any, and their warnings."""
    given = any(isinstance(result.problem, ScenarioProblem) for result in results.values())
    notes = [_INDEPENDENT] if given else []
    doubts = {doubt: name for name, result in results.items() for doubt in result.warnings}
    return notes + [f"Warning ({name}): {doubt}" for doubt, name in doubts.items()]
