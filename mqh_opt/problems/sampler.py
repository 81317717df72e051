"""A problem whose scenarios come from the user's own function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.problems.constraints import (
    Constraint,
    as_tuple,
    checked_constraints,
    due,
    is_constrained,
)
from mqh_opt.problems.random_problem import PROBE, RandomProblem
from mqh_opt.problems.scenarios import ScenarioProblem, batch_of
from mqh_opt.simulation import Sampler
from mqh_opt.support import checks
from mqh_solvers import Batch, Floats, InputError

SamplerFunction: TypeAlias = Callable[
    [np.random.Generator, int], ArrayLike | tuple[ArrayLike, ArrayLike]
]
Likelihood: TypeAlias = Callable[[Floats, Floats], ArrayLike]


@dataclass(frozen=True, eq=False, init=False)
class SamplerProblem(RandomProblem):
    """A problem whose scenarios come from the user's own function.

    Args:
        sampler: ``sampler(rng, size)`` returns independent scenarios: levels of shape
            ``(size, N)``, or a tuple of those and a deflator of shape ``(size,)``. It must take
            all its randomness from ``rng``, and may be called from several threads at once.
        probabilities: ``1 = q1 >= ... >= qN >= 0``.
        names: A label per level.
        constraints: Limits on the loss: `CVaR` and `MeanShortfall`.
        also_under: Further real-world models. Each is ``function(levels, deflator)``, which
            returns the likelihood ratio of each scenario: its chance under that model, over its
            chance under the sampler.
    """

    sampler: SamplerFunction
    probabilities: Floats
    names: tuple[str, ...]
    constraints: tuple[Constraint, ...]
    also_under: tuple[Likelihood, ...]

    def __init__(
        self,
        sampler: SamplerFunction,
        probabilities: ArrayLike,
        *,
        names: Sequence[str] | None = None,
        constraints: Iterable[Constraint] | None = None,
        also_under: Iterable[Likelihood] | None = None,
    ) -> None:
        q = checks.probabilities(probabilities)
        self.__dict__.update(sampler=sampler, probabilities=q, names=checks.names(names, len(q)))
        models = as_tuple(also_under, "also_under", "[function]")
        if not all(map(callable, models)):
            raise TypeError(
                "With a sampler, each model in also_under is a function(levels, deflator) that "
                "returns the scenarios' likelihood ratios."
            )
        self.__dict__.update(constraints=checked_constraints(constraints), also_under=models)
        first, again, *others = (
            self._sampler.draw(PROBE, np.random.default_rng(seed), "").costs()
            for seed in (0, 0, 1, 2, 3)
        )
        if np.ptp(first, axis=0).any() and all(np.array_equal(first, other) for other in others):
            raise InputError(
                "The sampler gave the same scenarios for different seeds. Take all randomness from "
                "the generator that it is passed. For fixed scenarios, use ScenarioProblem."
            )
        if not np.array_equal(first, again):
            raise InputError(
                "The sampler gave different scenarios for the same seed. Take all randomness from "
                "the generator that it is passed, so that chunks can be drawn again."
            )

    def with_probabilities(self, probabilities: ArrayLike) -> SamplerProblem:
        """Return the same problem under other probabilities."""
        return replace(self, probabilities=cast(Floats, probabilities))

    def with_constraints(self, constraints: Iterable[Constraint]) -> SamplerProblem:
        """Return the same problem under other constraints."""
        return replace(self, constraints=checked_constraints(constraints))

    @cached_property
    def _sampler(self) -> Sampler:
        return _Caller(self)


@dataclass(eq=False)
class _Caller(Sampler):
    """Calls the sampler, and checks what it returns."""

    problem: SamplerProblem

    def draw(self, size: int, rng: np.random.Generator, sampling: str) -> Batch:
        drawn, names = self.problem.sampler(rng, size), self.problem.names
        levels, deflator = drawn if isinstance(drawn, tuple) and len(drawn) == 2 else (drawn, None)
        batch = batch_of(ScenarioProblem(levels, self.problem.probabilities, deflator, names=names))
        if batch.size != size:
            raise InputError(
                f"The sampler must return levels of shape {(size, len(names))}, but returned "
                f"shape {batch.levels.shape}."
            )
        if not is_constrained(self.problem):
            return batch
        return batch._replace(levels=np.vstack([batch.levels.T, *self._further(batch)]).T)

    def _further(self, batch: Batch) -> Iterator[Floats]:
        """Yield the amounts due under the constraints, and then the likelihood ratios."""
        (levels, deflator, weights), problem = batch, self.problem
        contract = f"return shape {weights.shape} for levels of shape {levels.shape}"
        for constraint in problem.constraints:
            if callable(amounts := due(constraint.of, problem.names, levels.T.__getitem__)):
                amounts = checks.returned(partial(amounts, levels), "of", contract, weights.shape)
            elif not isinstance(constraint.of, str | None):
                amounts = (
                    checks.number(amounts, "With a sampler, an of= that is no name or function")
                    * weights
                )
            checks.finite(amounts, "of")
            yield amounts
        yield from [weights] * bool(problem.also_under)
        for n, model in enumerate(problem.also_under):
            name = f"also_under[{n}]"
            ratios = checks.returned(
                partial(model, levels, deflator), name, contract, weights.shape
            )
            yield checks.factors(ratios, name, batch.size)
