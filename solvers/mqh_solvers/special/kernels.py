"""The compiled loops: quantiles from a table of cubics, and the others in vector lanes."""

import functools
import math
from typing import Annotated, TypeAlias

import numpy as np
from numba import types

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel

_Cells: TypeAlias = Annotated[Integers, types.Array(types.int32, 1, "C", readonly=True)]

# Each doubling of the distance from an end of the unit interval is cut into 256 pieces. So the
# leading bits of that distance, as a double, number its piece. On each, a cubic gives the quantile
# to 2e-13.
_PIECE_BITS, _TERMS = 8, 4
_SHIFT, _FIRST_PIECE = 52 - _PIECE_BITS, 1023 << _PIECE_BITS

# Beyond this size, an exponential could overflow or lose digits.
_LARGEST = 700.0
# The logarithm of 2 in two parts. The first is so short that its whole multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves that in the lowest bits of the sum.
_ROUNDER = 1.5 * 2.0**52
# Taylor's coefficients from the last, in pairs, which the processor can work on side by side.
_TAYLOR = tuple((1 / math.factorial(n + 1), 1 / math.factorial(n)) for n in range(12, 0, -2))


def quantiles(cells: Integers, count: int) -> Floats:
    """Return the quantiles at the centres of some of ``count`` cells, which is a power of two."""
    found = np.empty(cells.shape)
    _look_up(cells.ravel(), count, _polynomials(count), found.ravel())
    return found


@functools.cache
def _polynomials(count: int) -> Floats:
    """Return each piece's coefficients, in half cells from its start, through Chebyshev's nodes."""
    from scipy.special import ndtri

    pieces = _FIRST_PIECE + np.arange(((count.bit_length() - 1) << _PIECE_BITS) + 1)
    ends = (pieces << _SHIFT).view(np.float64)
    starts, widths = ends[:-1], np.diff(ends)
    nodes = (1 - np.cos((np.arange(_TERMS) + 0.5) * np.pi / _TERMS)) / 2
    values = ndtri((starts + nodes[:, None] * widths) / (2 * count))
    coefficients = np.linalg.solve(np.vander(nodes, increasing=True), values - values[0])
    coefficients[0] += values[0]
    return np.ascontiguousarray(coefficients.T / np.vander(widths, _TERMS, increasing=True))


@kernel
def _look_up(cells: _Cells, count: nt.Count, table: nt.Table, found: nt.Vector) -> None:
    for i in range(len(cells)):
        found[i] = 2.0 * cells[i] + (1 - count)  # In half cells, from the middle.
    for i in range(len(cells)):
        centre = found[i]
        distance = count - abs(centre)
        piece = np.float64(distance).view(np.int64) >> _SHIFT
        c = table[np.uintp(piece - _FIRST_PIECE)]
        t = distance - np.int64(piece << _SHIFT).view(np.float64)
        found[i] = math.copysign((c[0] + t * c[1]) + t * t * (c[2] + t * c[3]), centre)


@kernel
def exponentiate(values: nt.Vector) -> bool:
    """Replace the values with their exponentials, unless one is extreme. Say whether it was done.

    ``exp(x)`` is a power of two times the exponential of a small remainder.
    """
    ordinary = True
    for i in range(len(values)):
        ordinary &= abs(values[i]) < _LARGEST
    for i in range(len(values) if ordinary else 0):
        rounded = values[i] * (1 / _LOG_2_HIGH) + _ROUNDER
        power = rounded - _ROUNDER
        rest, total = values[i] - power * _LOG_2_HIGH - power * _LOG_2_LOW, 0.0
        for odd, even in _TAYLOR:
            total = (total + (odd * rest + even)) * (rest * rest)
        bits = (np.float64(rounded).view(np.int64) + 1023) << 52
        values[i] = (1 + (rest + total)) * np.int64(bits).view(np.float64)
    return ordinary


@kernel
def interpolate(
    motion: nt.Matrix, shocks: nt.Table, rows: nt.LongMatrix, weights: nt.Table
) -> None:
    """Do what `fill_between` does."""
    for n in range(len(rows)):
        middle, left, right = motion[rows[n, 0]], motion[rows[n, 1]], motion[rows[n, 2]]
        shock, early, late, spread = shocks[rows[n, 3]], weights[n, 0], weights[n, 1], weights[n, 2]
        for i in range(len(middle)):
            middle[i] = early * left[i] + late * right[i] + spread * shock[i]
