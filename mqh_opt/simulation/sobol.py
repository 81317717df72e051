"""Scrambled Sobol points, as the numbers of their cells in the unit cube.

They are SciPy's points, but are made a block at a time and without holding Python's lock. Point
``i`` is a random shift, XOR the directions named by the bits of the Gray code of ``i``.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mqh_solvers import Integers
from mqh_solvers.special import CELLS

MAX_POINTS = CELLS
MAX_DIMENSIONS = 21_201
_BITS = CELLS.bit_length() - 1
_PLACES = 1 << np.arange(_BITS, dtype=np.uint32)
_UNDER, _DIAGONAL = np.tri(_BITS, k=-1, dtype=np.uint32), np.eye(_BITS, dtype=np.uint32)


def blocks(size: int, rows: int, dimensions: int, rng: np.random.Generator) -> Iterator[Integers]:
    """Yield ``size`` points in blocks of shape ``(dimensions, rows)``. ``rows`` is a power of 2."""
    shift, directions = _scrambled(dimensions, (max(size, rows) - 1).bit_length(), *rng.spawn(1))
    first = np.empty((dimensions, rows), np.int32)
    first[:, 0] = shift
    # Adding 2**k to an index under that flips bits k and k - 1 of its Gray code.
    flips = directions.copy()
    flips[:, 1:] ^= directions[:, :-1]
    for k in range(rows.bit_length() - 1):
        np.bitwise_xor(first[:, : 1 << k], flips[:, k : k + 1], out=first[:, 1 << k : 2 << k])
    for start in range(0, size, rows):
        named = _PLACES[: directions.shape[1]] & (start ^ start >> 1) > 0
        offset = np.bitwise_xor.reduce(directions[:, named], axis=1, keepdims=True)
        yield first[:, : size - start] ^ offset


def _scrambled(dimensions: int, count: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """Return a shift, and the first directions times a random triangular matrix of bits."""
    shift = rng.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ _PLACES
    bits = rng.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32)
    # So early a direction has only its leading bits, which pick among the leading columns.
    columns = _PLACES[::-1] @ (bits[..., :count] & _UNDER[:, :count] | _DIAGONAL[:, :count])
    picked = _directions(dimensions, count)[..., None] & _PLACES[::-1][:count] > 0
    return shift, np.bitwise_xor.reduce(columns[:, None] * picked, axis=2).astype(np.int32)


@lru_cache(maxsize=8)
def _directions(dimensions: int, count: int) -> Integers:
    """Return the plain sequence's first directions. They are among its points."""
    if dimensions == 1:  # That spares the import of scipy.stats, which is slow.
        return _PLACES[None, ::-1][:, :count]
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False, bits=_BITS)
    points = np.empty((count, dimensions), np.uint32)
    for k in range(count):
        engine.fast_forward((2 << k) - 1 - engine.num_generated)
        points[k] = engine.random(1)[0] * CELLS  # Its Gray code has bit k alone.
    return points.T
