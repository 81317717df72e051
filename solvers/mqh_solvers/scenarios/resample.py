"""An equally weighted stand-in for a weighted set of scenarios."""

from functools import partial

import numpy as np

from mqh_solvers.arrays import Floats, Integers, ones
from mqh_solvers.runtime.compiled import kernel
from mqh_solvers.runtime.numba_types import AnyVector, Number, Vector
from mqh_solvers.runtime.runner import run
from mqh_solvers.scenarios.batch import Batch
from mqh_solvers.scenarios.source import GOLDEN

_WORTH_A_THREAD = 1 << 15


def resample(batch: Batch, size: int) -> Batch:
    """Return one scenario from each of ``size`` equal slices of the total weight.

    The place within a slice moves by the golden ratio from one slice to the next, so neither
    sorted nor periodic scenarios fool it.
    """
    slices = np.arange(size, dtype=np.float64)
    marks = slices * GOLDEN
    marks += slices - np.floor(marks)
    if batch.weights.strides == (0,):
        marks *= batch.size / size
    else:
        _locate(batch.weights, batch.weights.sum() / size, marks)
    rows = marks.astype(np.intp).clip(max=batch.size - 1)
    gather = [partial(_taken, each, rows) for each in batch[:2]]
    levels, deflator = run(gather, None, "sampling", threaded=size > _WORTH_A_THREAD)
    return Batch(levels.astype(np.float64, copy=False), deflator, ones(size))


def _taken(array: Floats, rows: Integers) -> Floats:
    # `take` is the faster, but would first copy an array of any other layout.
    return array.take(rows, 0) if array.flags.c_contiguous else array[rows]


@kernel
def _locate(weights: AnyVector, unit: Number, marks: Vector) -> None:
    """Replace each of the rising marks with the row in which that many units of weight end."""
    row, passed = 0, weights[0]
    for k in range(len(marks)):
        mark = marks[k] * unit
        while passed <= mark and row < len(weights) - 1:
            row += 1
            passed += weights[row]
        marks[k] = row
