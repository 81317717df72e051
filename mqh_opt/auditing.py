"""A verdict on potentials and a price that were found elsewhere."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt import checks, sampling
from mqh_opt.comparison import CONFIDENCE, yardstick
from mqh_opt.methods.base import Run
from mqh_opt.methods.network_flow import NetworkFlow
from mqh_opt.problem import AnyProblem
from mqh_opt.result import Result
from mqh_opt.sampling import Stream
from mqh_opt.scenarios import ScenarioProblem
from mqh_opt.solving import check_applies
from mqh_opt.tables import Table, Tabular
from mqh_solvers.dual import dual_values
from mqh_solvers.errors import InputError
from mqh_solvers.source import Source
from mqh_solvers.targets import Targets


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Tabular):
    """What `audit` found. Its ``str`` is a table.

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
        return self._potentials_ok and self._price_ok

    @property
    def _potentials_ok(self) -> bool:
        return self.suboptimality <= self.allowed

    @property
    def _price_ok(self) -> bool:
        return self.price is None or self.price_range[0] <= self.price <= self.price_range[1]

    def _table(self) -> Table:
        verdict = {True: "ok", False: "FAILS"}
        found, limit = f"{self.suboptimality:.3g}", f"up to {self.allowed:.3g}"
        rows = [["suboptimality", found, limit, verdict[self._potentials_ok]]]
        if self.price is not None:
            limit = "{:.8g} to {:.8g}".format(*self.price_range)
            rows.append(["price", f"{self.price:.8g}", limit, verdict[self._price_ok]])
        title = f"The optimum is {self.reference.price:.10g}"
        if self.reference.stderr is not None:
            title += f" (standard error {self.reference.stderr:.2g}, seed {self.reference.seed})"
        return Table([title], ["check", "found", "allowed", "verdict"], rows)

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
        seed: As for `solve`.
        stderr: The standard error of the claimed price, of which four are allowed.
        accuracy: The error that passes, as a share of the price (or of a tenth of the levels'
            mean absolute cost, if that is more).
        samples: As for `solve`.
        executor: As for `solve`.
    """
    method, run = NetworkFlow(), Run.checked(seed, samples, executor=executor)
    check_applies(method, problem)
    q = problem.probabilities
    given = checks.potentials(potentials, len(q), "potentials")
    claimed = None if price is None else checks.number(price, "price")
    accuracy = checks.positive(accuracy, "accuracy")
    if checks.number(stderr, "stderr") < 0:
        raise InputError(f"stderr must not be negative, not {stderr}.")

    reference = method._solve(problem, run)
    if isinstance(problem, ScenarioProblem):
        source = Source.of(problem._batch)
    else:
        size = run.samples or method._default_samples
        source, run = sampling.kept(sampling.draws(problem, size, run, Stream.SOLVING), run)
    (reached,) = dual_values(source, Targets(np.arange(len(q)), q, len(q)), [given], run.executor)

    margin = accuracy * yardstick(problem, reference.price)
    # The optimum is fitted to its sample, by no more than it beats an independent pilot there.
    overfit = reference.price - reference._bounds.lower
    lower, upper = reference.interval(CONFIDENCE)
    reach = margin + 4 * stderr
    return Audit(
        suboptimality=max(reference.price - reached.value, 0.0),
        allowed=margin + overfit,
        price=claimed,
        price_range=(lower - reach, upper + reach),
        reference=reference,
    )
