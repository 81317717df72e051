"""Steps on a block of rows that has been copied into contiguous vectors.

Each is a plain loop over such vectors, which the compiler turns into vector instructions.
"""

from typing import Annotated, TypeAlias

import numpy as np

from mqh_solvers.arrays import Floats, Integers, Records
from mqh_solvers.runtime.compiled import prefetch, records, step, sum_step

# Rows in a block. A few vectors of this length fit the fastest cache.
BLOCK = 256
# Doubles in a cache line. Each vector is that much longer, to start in a cache set of its own.
LINE = 8
# What is known of each row after some of its levels. A lag is how far the last of them is behind
# the best, at a corner of the box. Levels are counted in doubles, which share the costs' lanes.
FIELDS = "cost", "paid", "low_lag", "high_lag", "low_best", "high_best"
# The compiler can see that a record's fields do not overlap, and so makes no checks of that.
STATE = np.dtype([(name, "f8", BLOCK + LINE) for name in FIELDS])
States: TypeAlias = Annotated[Records, records(STATE)]


def vectors(count: int) -> Floats:
    """Return room for a block's vectors, each starting on a cache line."""
    length = BLOCK + LINE
    room = np.empty(count * length + LINE)
    start = -room.__array_interface__["data"][0] // room.itemsize % LINE
    return room[start : start + count * length].reshape(count, length)


def by_block(values: Floats) -> tuple[Floats, int]:
    """Return contiguous values, and 1, or else one block of a repeated value, and 0."""
    repeated = values.strides == (0,)
    return np.ascontiguousarray(values[: BLOCK if repeated else None]), int(not repeated)


@step
def load_tile(levels: Floats, columns: Integers, tile: Floats) -> None:
    """Copy the first block of up to `LINE` columns into the tile's vectors, and ask for the next.

    Unless they are contiguous, it goes by squares of a cache line each way, so that no line is
    fetched twice.
    """
    count, width = min(len(levels), BLOCK), min(len(columns), LINE)
    if levels.strides[0] == levels.itemsize:  # The compiler makes use of knowing this.
        for k in range(width):
            values, into = levels[:, np.uintp(columns[k])], tile[k]
            for i in range(count):
                into[i] = values[i]
        return
    whole, slant = count - count % LINE, LINE // width
    for start in range(0, whole, LINE):
        for k in range(width):
            values, into = levels[:, np.uintp(columns[k])], tile[k]
            prefetch(values, min(start + BLOCK + k * slant, len(values) - 1))
            for i in range(LINE):
                into[np.uintp(start + i)] = values[np.uintp(start + i)]
    for i in range(whole, count):
        for k in range(width):
            tile[k, i] = levels[i, columns[k]]


@sum_step
def dot(weights: Floats, values: Floats) -> float:
    """Return the weighted sum."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * values[i]
    return total


@sum_step
def weight_from(level: int, weights: Floats, chosen: Floats) -> float:
    """Return the weight of the rows whose chosen level is this one or higher."""
    total, least = 0.0, float(level)
    for i in range(len(weights)):
        weight = weights[i]
        total += weight if chosen[i] >= least else 0.0
    return total
