"""The dual at fixed potentials: exact on a finite set, an unbiased estimate on fresh draws."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np

from mqh_solvers.arrays import Floats
from mqh_solvers.duality.rivals import REACH, rival_potentials
from mqh_solvers.runtime.runner import run
from mqh_solvers.scenarios import Batch, Chunk, Source, Targets, masses

# The relative rounding error of a mean. It is the error bar where every draw gives the same.
_ROUNDING = 1e-15


class Estimate(NamedTuple):
    """A mean, its standard error, and the degrees of freedom and the skewness of that error."""

    value: float
    stderr: float
    freedom: int
    skewness: float = 0.0

    @classmethod
    def of(cls, means: Floats, weights: Floats) -> "Estimate":
        """Pool the means of independent replicates, which may differ in size."""
        shares, count = weights / weights.sum(), len(means)
        errors = shares * (means - (value := float(shares @ means)))
        spread = math.hypot(*errors) * math.sqrt(count / max(count - 1, 1))
        stderr = max(spread, _ROUNDING * abs(value))
        return cls(value, stderr, count - 1, float(((errors / (stderr or 1.0)) ** 3).sum()))

    @classmethod
    def of_sums(cls, sums: Floats, weights: Floats, reward: float) -> "Estimate":
        """Do that for the dual, given each chunk's weighted sum of its terms."""
        return cls.of(sums[weights > 0] / weights[weights > 0] + reward, weights[weights > 0])

    @property
    def sides(self) -> tuple[float, float]:
        """The errors to allow below and above.

        A sample that misses a long tail has both a low mean and a low spread. So that side is
        lengthened, by the first term of the Cornish-Fisher expansion at two standard errors.
        """
        lean = 0.75 * self.skewness
        return self.stderr * (1 + max(-lean, 0.0)), self.stderr * (1 + max(lean, 0.0))


class DualPoint(Protocol):
    """A point of the dual of any program: all that an error bar needs to know of it."""

    @property
    def targets(self) -> Targets:
        """The levels that count. The first is met for sure."""

    @property
    def reward(self) -> float:
        """What the dual adds to the weighted mean of its terms."""

    def terms(self, batch: Batch) -> Floats:
        """Return each scenario's term."""

    def rivals(self, batch: Batch) -> Sequence["DualPoint"]:
        """Return points that other scenarios like these might have given: see `rivals`."""


class Potentials(NamedTuple):
    """The `DualPoint` of a problem with probabilities alone: a potential for each target."""

    targets: Targets
    values: Floats

    @classmethod
    def of(cls, targets: Targets, potentials: Floats) -> "Potentials":
        """Return the point of potentials for all the levels."""
        return cls(targets, targets.potentials(potentials))

    @property
    def reward(self) -> float:
        """The potentials' mean under the levels' masses."""
        return float(self.values @ masses(self.targets.probabilities))

    def terms(self, batch: Batch) -> Floats:
        """Return each scenario's ``min(costs - potentials)``."""
        least: Floats = terms(batch, self.targets, self.values[None])[0]
        return least

    def rivals(self, batch: Batch) -> list["Potentials"]:
        """Return potentials with a marginal price raised as far as sampling errors allow."""
        return [self._replace(values=each) for each in rival_potentials(batch, *self)]


def estimates(
    source: Source, points: Sequence[DualPoint], executor: Executor | None
) -> list[Estimate]:
    """Return the dual at each point. Chunks are replicates."""
    rewards = np.array([each.reward for each in points])
    return _estimates(source, partial(_stacked, points), rewards, executor) if points else []


def dual_values(
    source: Source, targets: Targets, candidates: Sequence[Floats], executor: Executor | None
) -> list[Estimate]:
    """Do the same for several sets of the targets' potentials, which share their costs."""
    potentials = np.array(candidates)
    least = partial(terms, targets=targets, candidates=potentials)
    return _estimates(source, least, potentials @ masses(targets.probabilities), executor)


def _estimates(
    source: Source, least: Callable[[Batch], Floats], rewards: Floats, executor: Executor | None
) -> list[Estimate]:
    tasks = [partial(_sums, chunk, least) for chunk in source.chunks]
    sums, weights = map(np.array, zip(*run(tasks, executor, "pricing"), strict=True))
    return [Estimate.of_sums(*each) for each in zip(sums.T, repeat(weights), rewards)]


def value_and_gradient(
    probabilities: Floats, potentials: Floats, shares: Floats, paid: Floats
) -> tuple[Floats, Floats]:
    """Return the dual and its gradient, from each level's share of the best levels and their cost.

    The levels are on the last axis. Each increment multiplies what its probability is missed by,
    taken from the smaller tail, so the vast potentials of a sure level cancel exactly.
    """
    above = shares[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    below, asked = shares[..., :-1].cumsum(axis=-1), probabilities[1:]
    missed = np.where(above < below, asked - above, below - (1 - asked))
    return paid + (np.diff(potentials) * missed).sum(axis=-1), masses(probabilities) - shares


def terms(batch: Batch, targets: Targets, candidates: Floats) -> Floats:
    """Return each scenario's ``min(costs - potentials)``, in a row for each row of potentials."""
    least = np.full((len(candidates), batch.size), np.inf)
    for column, potentials in zip(targets.columns, candidates.T, strict=True):
        np.minimum(least, batch.levels[:, column] * batch.deflator - potentials[:, None], out=least)
    return least


def _stacked(points: Sequence[DualPoint], batch: Batch) -> Floats:
    return np.array([each.terms(batch) for each in points])


def _sums(chunk: Chunk, least: Callable[[Batch], Floats]) -> tuple[Floats, float]:
    values = least(batch := chunk())
    values *= batch.weights
    return values.sum(axis=1), float(batch.weights.sum())


def rival_error(optimum: float, rivals: Sequence[Estimate]) -> float:
    """Return an error above the optimum whose interval reaches as far as any rival's own."""
    return max((each.sides[1] - (optimum - each.value) / REACH for each in rivals), default=0.0)
