"""Steps on a block of rows that has been copied into contiguous vectors.

Each is a plain loop over such vectors, which the compiler turns into vector instructions.
"""

from mqh_solvers.arrays import Floats
from mqh_solvers.compiled import step, sum_step

# Rows in a block. A few vectors of this length fit the fastest cache.
BLOCK = 256


@step
def copy(values: Floats, into: Floats) -> None:
    """Copy values of any stride to the start of a contiguous vector."""
    for i in range(len(values)):
        into[i] = values[i]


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
