"""Steps on a block of rows that has been copied into contiguous vectors.

Each is a plain loop over such vectors, which the compiler turns into vector instructions.
"""

import numpy as np

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.compiled import prefetch, step, sum_step

# Rows in a block. A few vectors of this length fit the fastest cache.
BLOCK = 256
# Doubles in a cache line.
LINE = 8


def vectors(count: int) -> Floats:
    """Return room for a block's vectors, each starting on a cache line of a set of its own."""
    length = BLOCK + LINE
    room = np.zeros(count * length + LINE)
    start = -room.__array_interface__["data"][0] // room.itemsize % LINE
    return room[start : start + count * length].reshape(count, length)


@step
def load(values: Floats, share: int, shares: int, into: Floats) -> None:
    """Copy the first block of values, of any stride, and ask for the next to arrive meanwhile.

    Columns that lie side by side share their cache lines, so each asks for its share of the rows.
    """
    count, every = min(len(values), BLOCK), min(shares, LINE)
    if values.strides[0] == 0:
        into[:] = values[0]
        return
    for i in range(BLOCK + share % every, min(2 * BLOCK, len(values)), every):
        prefetch(values, i)
    if values.strides[0] == values.itemsize:  # The compiler makes use of knowing this.
        for i in range(count):
            into[i] = values[i]
    else:
        for i in range(count):
            into[i] = values[i]


@sum_step
def dot(weights: Floats, values: Floats) -> float:
    """Return the weighted sum."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * values[i]
    return total


@sum_step
def weight_from(level: int, weights: Floats, chosen: Integers) -> float:
    """Return the weight of the rows whose chosen level is this one or higher."""
    total, least = 0.0, np.uint8(level)
    for i in range(len(weights)):
        total += weights[i] if chosen[i] >= least else 0.0
    return total
