"""Standard normals, from Sobol points or a generator, and Brownian paths made of them."""

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mqh_opt.simulation import sobol
from mqh_opt.support import checks
from mqh_solvers import Floats, InputError, Integers
from mqh_solvers.special import CELLS, cell_quantiles, fill_between

SAMPLINGS = ("sobol", "monte-carlo")
# Sobol points that are also shifted at random, and reflected at 0 and 1. In one dimension, every
# plain scrambling can put the same number of points past a jump in the payoff. The scramblings
# would then agree on a wrong price, and the error bar would be too small.
TURNED = "turned"
# Normals made at once. It bounds memory whatever the number of paths and dates.
_BLOCK = 1 << 19


def check_sampling(sampling: str, size: int, dimensions: int) -> None:
    """Refuse what Sobol points cannot provide."""
    if checks.choice(sampling, "sampling", SAMPLINGS) != "sobol":
        return
    for amount, limit, what in (
        (size, sobol.MAX_POINTS, "points"),
        (dimensions, sobol.MAX_DIMENSIONS, "dimensions (dates times factors)"),
    ):
        if amount > limit:
            raise InputError(
                f"{amount:,} Sobol {what} are more than the limit of {limit:,}. "
                "Ask for fewer, or use sampling='monte-carlo'."
            )


def normals(
    size: int, dimensions: int, rng: np.random.Generator, sampling: str
) -> Iterator[Floats]:
    """Yield ``size`` normal vectors in blocks of shape ``(dimensions, rows)``."""
    rows = min(1 << int(math.log2(max(_BLOCK // dimensions, 1))), 1 << (size - 1).bit_length())
    if sampling == "monte-carlo":
        for start in range(0, size, rows):
            yield rng.standard_normal((dimensions, min(rows, size - start)))
        return
    turn = int(rng.integers(CELLS)) if sampling == TURNED else 0
    for cells in sobol.blocks(size, rows, dimensions, rng):
        yield cell_quantiles(_turned(cells, turn) if turn else cells)


def _turned(cells: Integers, turn: int) -> Integers:
    """Shift the cells round the unit interval, and take twice their distance from its middle."""
    cells += turn
    cells &= CELLS - 1
    cells -= CELLS // 2
    np.abs(cells, out=cells)
    cells += cells
    cells -= cells >> (CELLS.bit_length() - 1)  # The far end belongs to the last cell.
    return cells


def bridge(times: Floats, draws: Floats) -> Floats:
    """Return Brownian paths of shape ``(M, times, factors)`` from ``(times * factors, M)`` normals.

    The first normals set the endpoint, the next the midpoint, and so on: Sobol's early
    coordinates, which are the most even, then decide most of the path.
    """
    factors, size = len(draws) // len(times), draws.shape[1]
    motion = np.empty((factors, len(times) + 1, size))
    motion[:, 0] = 0.0
    np.multiply(draws[:factors], math.sqrt(times[-1]), out=motion[:, -1])
    fill_between(motion.reshape(-1, size), draws, *_halvings(tuple(times.tolist()), factors))
    return motion[:, 1:].T


@lru_cache(maxsize=8)
def _halvings(times: tuple[float, ...], factors: int) -> tuple[Integers, Floats]:
    """Return the steps of a bridge, as `fill_between` takes them."""
    clock, spans = (0.0, *times), deque([(0, len(times))])
    rows, weights = list[tuple[int, ...]](), list[tuple[float, ...]]()
    while spans:
        left, right = spans.popleft()
        if right - left < 2:
            continue
        middle = (left + right) // 2
        share = (clock[middle] - clock[left]) / (clock[right] - clock[left])
        for first in range(0, factors * len(clock), len(clock)):
            rows.append((first + middle, first + left, first + right, factors + len(rows)))
            weights.append((1 - share, share, math.sqrt(share * (clock[right] - clock[middle]))))
        spans.extend([(left, middle), (middle, right)])
    return np.array(rows, np.int64).reshape(-1, 4), np.reshape(weights, (-1, 3))


def halved(times: Floats, motion: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the times with the middle of each step, and the same Brownian paths at all of them."""
    steps, ends = np.diff(times, prepend=0.0), motion.T
    both = np.repeat(ends, 2, axis=1)
    both[:, ::2] -= np.diff(ends, axis=1, prepend=0.0) / 2
    both[:, ::2] += np.sqrt(steps / 4)[:, None] * rng.standard_normal(ends.shape)
    first = int(times[0] == 0)
    return np.column_stack([times - steps / 2, times]).ravel()[first:], both[:, first:].T


def refined(dates: Floats, max_step: float | Floats) -> Floats:
    """Return the dates, with equal steps of at most ``max_step`` between them."""
    starts = np.append(0.0, dates[:-1])
    steps = np.maximum(np.ceil((dates - starts) / max_step - 1e-9), 1).astype(int)
    pieces = zip(starts, dates, steps, strict=True)
    return np.concatenate([np.linspace(start, end, n + 1)[1:] for start, end, n in pieces])
