"""The spread of the dual's terms over independent scenarios, on which an error bar depends."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats
from mqh_solvers.duality.dual import DualPoint, Estimate
from mqh_solvers.runtime.runner import run
from mqh_solvers.scenarios import Batch, Chunk, Source

# The most terms in the tail, and the most that all the chunks together hand back for it.
_LONGEST_TAIL, _MOST_HELD = 1024, 1 << 22
_SHORTEST_FIT = 10
_ROUNDING = 1e-12

# A chunk's weight, its largest deviation and the sums of powers in that unit; and both its tails.
Summary = tuple[list[float], Floats]


class Spread(NamedTuple):
    """The terms' weighted deviations from their mean.

    Attributes:
        mean: The dual, with the standard error of independent scenarios. It is 0 if all agree.
        effective_size: The effective sample size of the variance.
        tail: How many terms stand out on the side to which they lean.
        shape: That of a generalised Pareto law fitted to those. The variance is infinite from 0.5.
    """

    mean: Estimate
    effective_size: float = 0.0
    tail: int = 0
    shape: float = 0.0


def spread(source: Source, point: DualPoint, dual: float, executor: Executor | None) -> Spread:
    """Return the spread at a point, given the dual's value there."""
    summary = summariser(source, point, dual)
    tasks = [partial(_of_chunk, summary, chunk) for chunk in source.chunks]
    return combined(source, run(tasks, executor, "judging"), dual)


def summariser(source: Source, point: DualPoint, dual: float) -> Callable[[Batch], Summary]:
    """Return what sums up one of the source's chunks for that."""
    kept = min(_tail_length(source) + 1, _MOST_HELD // len(source.chunks))
    noise = _ROUNDING * (abs(dual) + point.reward)
    return partial(_summary, point, dual - point.reward, noise, kept)


def combined(source: Source, parts: Sequence[Summary], dual: float) -> Spread:
    """Return the spread, given all the chunks' summaries."""
    length = _tail_length(source)
    weight, peaks, *powers = np.transpose([sums for sums, _ in parts])
    if (peak := peaks.max()) == 0:
        return Spread(Estimate(dual, 0.0, source.size - 1))
    second, third, fourth = (sums @ (peaks / peak) ** n for n, sums in enumerate(powers, start=2))
    stderr = peak * math.sqrt(second * source.size / max(source.size - 1, 1)) / weight.sum()
    mean = Estimate(dual, float(stderr), source.size - 1, float(third / second**1.5))

    outer = np.sort(np.copysign(1.0, third) * np.concatenate([ends for _, ends in parts]))
    excess = (outer[-length:] - outer[-length - 1 :][0]) / peak
    excess = excess[excess > 1e-9]
    shape = pareto_shape(excess) if len(excess) >= _SHORTEST_FIT else 0.0
    return Spread(mean, float(second**2 / fourth), len(excess), shape)


def _tail_length(source: Source) -> int:
    return max(min(source.size // 5, 6 * math.isqrt(source.size), _LONGEST_TAIL), 1)


def _of_chunk(summary: Callable[[Batch], Summary], chunk: Chunk) -> Summary:
    return summary(chunk())


def _summary(point: DualPoint, centre: float, noise: float, kept: int, batch: Batch) -> Summary:
    deviations = point.terms(batch) - centre
    deviations = np.sort(np.where(np.abs(deviations) > noise, deviations * batch.weights, 0.0))
    peak = float(max(-deviations[0], deviations[-1]))
    squares = np.square(scaled := deviations / (peak or 1.0))
    sums = [squares.sum(), (squares * scaled).sum(), np.square(squares).sum()]
    ends = np.append(deviations[:kept], deviations[kept:][-kept:])
    return [batch.weights.sum(), peak, *sums], ends


def pareto_shape(excess: Floats) -> float:
    """Return the shape of a generalised Pareto law for rising, positive values.

    With the ratio of shape to scale fixed, the likeliest shape is a mean of logs. That ratio is
    averaged over a grid, each point weighted by its likelihood (Zhang and Stephens, 2009).
    """
    size, count = len(excess), 30 + math.isqrt(len(excess))
    steps = np.sqrt(count / (np.arange(count) + 0.5)) - 1
    ratios = steps / (3 * excess[size // 4]) - 1 / excess[-1]
    ratios = ratios[ratios != 0]
    shapes = np.log1p(np.outer(ratios, excess)).mean(axis=1)
    likelihoods = size * (np.log(ratios / shapes) - shapes)
    ratio = np.average(ratios, weights=np.exp(likelihoods - likelihoods.max()))
    return float(np.log1p(ratio * excess).mean())


def costs_vary(source: Source, executor: Executor | None) -> bool:
    """Whether any level costs more in one scenario than in another."""
    ranges = run([partial(_range, chunk) for chunk in source.chunks], executor, "judging")
    low, high = np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]
    return bool((high - low > _ROUNDING * np.abs(high)).any())


def _range(chunk: Chunk) -> Floats:
    """Return each level's least and largest cost, in two rows."""
    batch = chunk()
    costs = batch.costs()[batch.weights > 0]
    return np.array([costs.min(axis=0, initial=np.inf), costs.max(axis=0, initial=-np.inf)])
