"""Scenarios drawn in independent chunks, each of which can be drawn again from its seed."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial

import numpy as np

from mqh_opt.markets import brownian
from mqh_opt.methods.answer import Answer, Sample
from mqh_opt.methods.run import Run
from mqh_opt.problems import RandomProblem, SamplerProblem, ScenarioProblem, drawer
from mqh_solvers import Batch, InputError, SolverError, Source, runner
from mqh_solvers.source import CHUNK_CELLS, CHUNK_ROWS, held

MAX_SAMPLES = 1 << 30
# Each chunk is its own scrambling. Their errors are skewed, so an error bar needs this many.
REPLICATES = 32
# This bounds the time for which a chunk of long paths keeps Ctrl-C waiting.
_CHUNK_NORMALS = 1 << 23
# A sample of up to this many numbers (64 MiB) is kept, to save drawing it again for each pass.
_KEPT = 1 << 23


class Stream(IntEnum):
    """The uses of random numbers under one seed. Each has a stream of its own."""

    SOLVING = 0
    PILOT = 1
    TRAINING = 2
    PRICING = 3


@dataclass(frozen=True)
class Draw:
    """One chunk of scenarios, which depends on these fields alone."""

    problem: RandomProblem = field(compare=False)
    seed: int
    sampling: str
    stream: Stream
    index: int
    size: int

    def __call__(self) -> Batch:
        """Draw the scenarios."""
        entropy = np.random.SeedSequence(self.seed, spawn_key=(int(self.stream), self.index))
        return drawer(self.problem).draw(self.size, np.random.default_rng(entropy), self.sampling)


def draws(problem: RandomProblem, size: int, run: Run, stream: Stream) -> Source:
    """Return ``size`` scenarios in independent chunks. Nothing is drawn yet."""
    check_size(problem, size, run)
    width, dimensions = len(problem.names), drawer(problem).dimensions
    rows = min(_power_of_two(size // REPLICATES), chunk_limit(width, dimensions))
    sizes = [min(rows, size - start) for start in range(0, size, rows)]
    how = brownian.TURNED if run.sampling == "sobol" and dimensions == 1 else run.sampling
    chunks = [
        Draw(problem, run.seed, how, stream, index, count) for index, count in enumerate(sizes)
    ]
    return Source(chunks, sizes, width)


def check_size(problem: RandomProblem, size: int, run: Run) -> None:
    """Refuse a sample that is too large to draw, and warn of one too small to be trusted."""
    if size > MAX_SAMPLES:
        raise InputError(
            f"{size:,} samples are more than the limit of {MAX_SAMPLES:,}. Average the prices "
            "that NetworkFlow or SGA give under several seeds."
        )
    brownian.check_sampling(run.sampling, size, drawer(problem).dimensions)
    # The mean of a log-normal deflator, and still more its variance, rests on very rare draws.
    variance = drawer(problem).log_deflator_variance
    if variance > 2 and math.log(size / 10) < 1.5 * variance:
        warnings.warn(
            f"The log of the deflator has a variance of about {variance:.2g} (the squared Sharpe "
            f"ratio times the maturity), so {size:,} scenarios may miss the dear ones. "
            "The price and its error bar may both be far too low. Check the drifts, draw more, or "
            "use Quadrature if it applies.",
            stacklevel=1,
        )


def chunk_limit(width: int, dimensions: int = 1) -> int:
    """Return the most scenarios to draw at once."""
    return _power_of_two(min(CHUNK_ROWS, CHUNK_CELLS // width, _CHUNK_NORMALS // dimensions))


def _power_of_two(size: int) -> int:
    """Round down to a size at which Sobol points are most even."""
    return 1 << max(size.bit_length() - 1, 0)


def kept(source: Source, run: Run) -> tuple[Source, Run]:
    """Draw a small sample once and hold it. The run that is returned then needs no workers."""
    if source.size * (source.width + 1) > _KEPT:
        return source, run
    key = tuple(source.chunks)
    if key not in run.memory:
        run.memory[key] = runner.run(source.chunks, run.executor, "drawing")
    chunks = [held(batch) for batch in run.memory[key]]
    return dataclasses.replace(source, chunks=chunks), dataclasses.replace(run, executor=None)


def described(problem: RandomProblem, source: Source, run: Run) -> Sample:
    """Return what a result says of the drawn scenarios. A user's sampler takes no Sobol points."""
    how = "monte-carlo" if isinstance(problem, SamplerProblem) else run.sampling
    return Sample(source.size, run.seed, how, partial(_as_problem, problem, source))


def _as_problem(problem: RandomProblem, source: Source) -> ScenarioProblem:
    return ScenarioProblem(source.whole(), problem.probabilities, names=problem.names)


def until_precise(attempt: Callable[[int], Answer], size: int, tolerance: float | None) -> Answer:
    """Repeat an attempt with more and more scenarios, until its standard error is small enough."""
    while True:
        answer = attempt(size)
        if tolerance is None or answer.stderr is None or answer.stderr <= tolerance:
            return answer
        # At best the error falls as 1 / size, and as its root once the chunks stop growing.
        excess = answer.stderr / tolerance
        power = 2.0 if size >= REPLICATES * CHUNK_ROWS else 1.0
        if size >= MAX_SAMPLES or size * excess**power > 2 * MAX_SAMPLES:
            raise SolverError(
                f"The standard error is {answer.stderr:.3g} on {size:,} scenarios, and a tolerance "
                f"of {tolerance:.3g} would need more than the limit of {MAX_SAMPLES:,}. Raise it.",
                *answer.bounds.interval(0.9999),
            )
        doublings = math.ceil(max(power, 1.3) * math.log2(excess))
        size = min(size << min(doublings, 5), MAX_SAMPLES)
