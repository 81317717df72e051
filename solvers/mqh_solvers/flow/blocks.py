"""Steps on a block of rows that has been copied into contiguous vectors.

Each is a plain loop over such vectors, which the compiler turns into vector instructions.
"""

import numpy as np

from mqh_solvers.arrays import Floats
from mqh_solvers.compiled import prefetch, step, sum_step

# Rows in a block. A few vectors of this length fit the fastest cache.
BLOCK = 256
# Doubles in a cache line.
_LINE = 8


def vectors(count: int) -> Floats:
    """Return room for a block's vectors, each starting on a cache line of a set of its own."""
    length = BLOCK + _LINE
    room = np.zeros(count * length + _LINE)
    start = -room.__array_interface__["data"][0] // room.itemsize % _LINE
    return room[start : start + count * length].reshape(count, length)


@step
def copy(values: Floats, into: Floats) -> None:
    """Copy values of any stride to the start of a contiguous vector."""
    if values.strides[0] == 0:
        into[:] = values[0]
    else:
        for i in range(len(values)):
            into[i] = values[i]


@step
def load(table: Floats, start: int, column: int, into: Floats) -> None:
    """Copy a block's column, and ask for a share of the next block, which arrives meanwhile."""
    values, every = table[start:, column], min(table.shape[1], _LINE)
    for i in range(BLOCK + column % every, min(2 * BLOCK, len(values)), every):
        prefetch(values, i)
    copy(values[:BLOCK], into)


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
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] if chosen[i] >= level else 0.0
    return total
