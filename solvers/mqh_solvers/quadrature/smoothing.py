"""Normal averages of a piecewise smooth function, about many means at once."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mqh_solvers.arrays import Floats
from mqh_solvers.quadrature import rule

_NODES, _WEIGHTS = legendre.leggauss(10)
_KNOTS = chebyshev.chebpts1(16)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_KNOTS, len(_KNOTS) - 1))


class Piecewise(NamedTuple):
    """A function that is smooth between breaks.

    Attributes:
        function: Maps a vector of points to a vector of values.
        breaks: Returns at least the breaks that lie near the given points.
        growth: The function grows no faster than ``exp(growth * |z|)``.
    """

    function: Callable[[Floats], Floats]
    breaks: Callable[[Floats], Floats]
    growth: float

    def average(self, means: Floats, deviation: float, *, slope: bool = False) -> Floats:
        """Return ``E[f(mean + deviation * Z)]`` for each mean, or its slope in the mean.

        The average is smooth over a deviation, whatever the function. So it is integrated only at
        a few knots in each box of that width which holds a mean, and interpolated to rounding.
        """
        width = deviation / max(1.0, self.growth * deviation / 3)
        reach = math.ceil((rule.REACH + self.growth * deviation) * deviation / width)
        boxes, box_of = np.unique(np.floor(means / width), return_inverse=True)

        lattice = width * np.unique(boxes[:, None] + np.arange(-reach, reach + 2))
        breaks = self.breaks(lattice)
        edges = np.union1d(lattice, breaks[(breaks > lattice[0]) & (breaks < lattice[-1])])
        half = np.diff(edges)[:, None] / 2
        points = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        values, weights = self.function(points), (half * _WEIGHTS).ravel()

        at_knots = np.empty((len(boxes), len(_KNOTS)))
        windows = np.searchsorted(points, width * (boxes[:, None] + [-reach, 0, reach + 1]))
        for row, box, (start, own, end) in zip(at_knots, boxes, windows, strict=True):
            scores = (points[start:end] - width * (box + (1 + _KNOTS[:, None]) / 2)) / deviation
            kernel = np.exp(-np.square(scores) / 2) * weights[start:end]
            if slope:  # A constant has no slope, and only adds rounding.
                row[:] = kernel * scores @ (values[start:end] - values[own]) / deviation
            else:
                row[:] = kernel @ values[start:end]

        series = _TO_SERIES @ at_knots.T / (deviation * math.sqrt(2 * math.pi))
        within = 2 * (means / width - boxes[box_of]) - 1
        averages: Floats = chebyshev.chebval(within, series[:, box_of], tensor=False)
        return averages
