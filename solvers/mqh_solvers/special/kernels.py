"""The compiled loops: the normal law from tables of cubics, and the others in vector lanes."""

import functools
import math
from collections.abc import Callable
from typing import Annotated, TypeAlias

import numpy as np
from numba import types

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, step

_Cells: TypeAlias = Annotated[Integers, types.Array(types.int32, 1, "C", readonly=True)]

# Each doubling of the distance from an end of the unit interval is cut into 256 pieces. So the
# leading bits of that distance, as a double, number its piece. On each, a cubic gives the quantile
# to 2e-13.
_PIECE_BITS, _TERMS = 8, 4
_SHIFT, _FIRST_PIECE = 52 - _PIECE_BITS, 1023 << _PIECE_BITS
# The distribution function has so many pieces to a unit, out to this score on either side.
_DENSITY, _FARTHEST = 256, 8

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
    _look_up(cells.ravel(), count, _quantile_table(count), found.ravel())
    return found


def probabilities(scores: Floats) -> Floats:
    """Return the distribution function at some contiguous scores."""
    found = np.empty(scores.shape)
    _integrate(scores.ravel(), _probability_table(), found.ravel())
    return found


@functools.cache
def _quantile_table(count: int) -> Floats:
    from scipy.special import ndtri

    pieces = _FIRST_PIECE + np.arange(((count.bit_length() - 1) << _PIECE_BITS) + 1)
    return _cubics(lambda halves: ndtri(halves / (2 * count)), (pieces << _SHIFT).view(np.float64))


@functools.cache
def _probability_table() -> Floats:
    from scipy.special import ndtr

    ends = np.arange(2.0 * _FARTHEST * _DENSITY + 2)
    return _cubics(lambda place: ndtr(place / _DENSITY - _FARTHEST), ends)


def _cubics(function: Callable[[Floats], Floats], ends: Floats) -> Floats:
    """Return each piece's coefficients, in the distance from its start, by Chebyshev's nodes."""
    starts, widths = ends[:-1], np.diff(ends)
    nodes = (1 - np.cos((np.arange(_TERMS) + 0.5) * np.pi / _TERMS)) / 2
    values = function(starts + nodes[:, None] * widths)
    coefficients = np.linalg.solve(np.vander(nodes, increasing=True), values - values[0])
    coefficients[0] += values[0]
    return np.ascontiguousarray(coefficients.T / np.vander(widths, _TERMS, increasing=True))


@step
def _cubic(c: Floats, t: float) -> float:
    return (c[0] + t * c[1]) + t * t * (c[2] + t * c[3])  # type: ignore[no-any-return]


@kernel
def _integrate(scores: nt.Given, table: nt.Table, found: nt.Vector) -> None:
    for i in range(len(scores)):
        place = (scores[i] + _FARTHEST) * _DENSITY
        found[i] = 0.0 if place < 0 else len(table) - 1.0 if place > len(table) - 1 else place
    for i in range(len(scores)):
        piece = np.intp(found[i] if found[i] > 0 else 0.0)  # A NaN stays one.
        found[i] = _cubic(table[np.uintp(piece)], found[i] - piece)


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
        found[i] = math.copysign(_cubic(c, t), centre)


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
