"""A verdict on potentials and a price that were found elsewhere."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.crosscheck.comparison import CONFIDENCE, yardstick
from mqh_opt.methods import Result, Run, answer_of, sampling, solved
from mqh_opt.methods.network_flow import NetworkFlow
from mqh_opt.methods.solving import check_problem
from mqh_opt.problems import AnyProblem, ScenarioProblem, batch_of, is_linear, is_traded
from mqh_opt.support import checks
from mqh_opt.support.tables import Table, Tabular
from mqh_solvers import InputError, Source, Targets
from mqh_solvers.dual import dual_values


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Tabular):
    """What `audit` found. Its ``str`` is a table, and its truth is `ok`.

    Attributes:
        suboptimality: How far the dual at the potentials is below the optimum, in units of price.
        allowed: The most suboptimality that passes.
        price: The price that was claimed, if any.
        price_range: The prices that pass.
        reference: The exact solution, on the scenarios that the potentials were judged on.
    """

    suboptimality: float
    allowed: float
    price: float | None
    price_range: tuple[float, float]
    reference: Result

    @property
    def ok(self) -> bool:
        """Whether the potentials pass, and the price if one was claimed."""
        return all(self._passes())

    def __bool__(self) -> bool:
        return self.ok

    def _passes(self) -> tuple[bool, bool]:
        low, high = self.price_range
        return self.suboptimality <= self.allowed, self.price is None or low <= self.price <= high

    def _table(self) -> Table:
        of_potentials, of_price = ("ok" if passed else "FAILS" for passed in self._passes())
        found, limit = f"{self.suboptimality:.3g}", f"up to {self.allowed:.3g}"
        rows = [["suboptimality", found, limit, of_potentials]]
        if self.price is not None:
            limit = "{:.8g} to {:.8g}".format(*self.price_range)
            rows.append(["price", f"{self.price:.8g}", limit, of_price])
        title = f"The optimum is {self.reference.price:.10g}"
        if self.reference.stderr is not None:
            title += f" (standard error {self.reference.stderr:.2g}, seed {self.reference.seed})"
        notes = [f"Warning: {doubt}" for doubt in answer_of(self.reference).warnings]
        return Table([title], ["check", "found", "allowed", "verdict"], rows, notes)

    def __repr__(self) -> str:
        return f"Audit(suboptimality={self.suboptimality:.3g}, ok={self.ok})"


def audit(
    problem: AnyProblem,
    potentials: ArrayLike,
    *,
    price: float | None = None,
    seed: int | None = None,
    stderr: float = 0.0,
    accuracy: float = 1e-3,
    samples: int | None = None,
    executor: Executor | None = None,
) -> Audit:
    """Judge potentials, and a price, that came from another solver.

    The potentials are judged by the dual value that they reach, not by their distance from ours,
    since many can be optimal. That value and the exact optimum are taken on the same scenarios.

    Args:
        problem: What they claim to solve.
        potentials: N values (the paper's ``Phi``), or the N - 1 of its ``zeta``.
        price: The price claimed. It may miss by the accuracy and by sampling error.
        stderr: The standard error of the claimed price, of which four are allowed.
        accuracy: The error that passes, as a share of the price (or of a tenth of the levels'
            mean absolute cost, if that is more).
        seed, samples, executor: As for `solve`.
    """
    method, run = NetworkFlow(), Run.checked(seed, samples, executor=executor)
    check_problem(problem)
    if is_traded(problem):
        raise InputError(
            "With trading at dates there are no potentials. Judge a rule by capital()."
        )
    if not is_linear(problem):
        raise InputError(
            "audit needs a linear market, since potentials are judged against its deflator. "
            "Compare your price with solve(problem).interval() instead."
        )
    q = problem.probabilities
    given = checks.potentials(potentials, len(q), "potentials")
    claimed = None if price is None else checks.number(price, "price")
    accuracy = checks.positive(accuracy, "accuracy")
    if checks.number(stderr, "stderr") < 0:
        raise InputError(f"stderr must not be negative, not {stderr}.")

    reference = solved(problem, method, run)
    if isinstance(problem, ScenarioProblem):
        source = Source.of(batch_of(problem))
    else:
        drawn = answer_of(reference).sample.source
        assert drawn is not None
        source, run = sampling.kept(drawn, run)
    (reached,) = dual_values(source, Targets(np.arange(len(q)), q, len(q)), [given], run.executor)

    margin = accuracy * yardstick(problem, reference.price, [reference])
    # A sample's optimum is overfitted, by at most what it gains on an independent pilot.
    overfit = reference.price - answer_of(reference).bounds.lower
    lower, upper = reference.interval(CONFIDENCE)
    reach = margin + 4 * stderr
    return Audit(
        suboptimality=max(reference.price - reached.value, 0.0),
        allowed=margin + overfit,
        price=claimed,
        price_range=(lower - reach, upper + reach),
        reference=reference,
    )
