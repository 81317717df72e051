"""The transport problem on one standard normal variable ``z``, by adaptive cells.

The line is cut into cells, and the finite problem on their mean costs is solved exactly. Its plan
is feasible for the continuous problem, so its value is an upper bound. The dual at its potentials
is lower by the regret: what is lost where a cell's level is not the best at every point of it.
Cells are divided until regret and quadrature error are down to rounding. Nothing searches for a
root, so neither ties nor kinks of the dual need care.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mqh_solvers import cells, regions
from mqh_solvers.arrays import Batch, Floats, Integers, ones
from mqh_solvers.errors import SolverError
from mqh_solvers.flow import transport
from mqh_solvers.targets import Targets

# The error aimed at, and the most that is returned, as shares of the amounts paid.
_AIM = 1e-13
_ACCEPTED = 1e-8
_EPSILON = float(np.finfo(np.float64).eps)
# Costs that differ by less than this share of their size are tied.
_TIE = 1e-12
_MOST_ROUNDS = 60
_MOST_CELLS = 1 << 16
_MOST_VALUES = 1 << 25
_BLOCK = 1 << 20
_CURE = "Use NetworkFlow, which samples and gives an error bar."


class Line(NamedTuple):
    """A problem on one normal variable.

    Attributes:
        levels: Maps ``M`` values of ``z`` to discounted levels of shape ``(M, N)``.
        centre: The mean of ``z`` under the pricing measure, where its variance is still 1.
        resolution: The least change in ``z`` that the levels are sure to notice.
        domain: The range of ``z`` in which the levels and the pricing density can be computed.
    """

    levels: Callable[[Floats], Floats]
    centre: float
    resolution: float
    domain: tuple[float, float]


class Optimum(NamedTuple):
    """The solution: ``levels[i]`` is the highest level met from ``cuts[i - 1]`` to ``cuts[i]``.

    The true value is within ``error`` of the range from ``dual`` to ``primal``. The cost is
    negligible beyond ``reach`` from the line's centre.
    """

    primal: float
    dual: float
    error: float
    potentials: Floats
    achieved: Floats
    cuts: Floats
    levels: Integers
    reach: float


class _Round:
    """The exact solution on one set of cells, with each cell's share of the error."""

    def __init__(self, line: Line, edges: Floats, targets: Targets) -> None:
        self.edges, asked = edges, targets.probabilities
        density, costs = self._tabulate(line, targets)
        self.mass, self.cost = density @ cells.WEIGHTS, (costs @ cells.WEIGHTS).T
        self._solve(asked)

        self.paid = (self.plan * np.abs(self.cost)).sum(axis=1)
        # With a part of the largest level, so that a price of 0 has a scale too.
        self.scale = float(self.paid.sum() + 1e-3 * np.abs(self.cost).sum(axis=0).max())
        self.primal = float((self.plan * self.cost).sum())
        self.tails = np.abs(costs[:, [0, -1], [0, -1]]).max(axis=0) * 2 / np.diff(edges)[[0, -1]]

        best = costs[0].copy()
        for level, potential in zip(costs[1:], self.potentials[1:], strict=True):
            np.minimum(best, level - potential * density, out=best)
        regret = np.maximum(self.reduced - (best @ cells.WEIGHTS)[:, None], 0.0)
        cell, used = np.nonzero(self.plan)
        # Regret has a kink, so its integral is rough: count it twice.
        errors = cells.roughness(costs[used, cell]) + 2 * regret[cell, used]
        self.errors = np.bincount(cell, errors)

        surplus = (self.mass @ self.plan)[::-1].cumsum()[::-1] - asked
        slack = np.diff(self.potentials, prepend=0.0) * surplus
        self.dual = self.primal - float((self.plan * regret).sum() + slack.sum())
        # Probabilities are known to rounding only, and the potentials are their prices.
        self.rounding = float(np.abs(slack).sum() + 4 * _EPSILON * self.potentials[-1])
        # So is z, which counts in proportion to how much the levels vary.
        steps = np.abs(np.diff(self.means[:, targets.columns], axis=0)) * self.plan[1:]
        weights = np.exp(-np.square(edges[1:-1] - line.centre) / 2) / math.sqrt(2 * math.pi)
        self.blur = line.resolution * float(weights @ steps.sum(axis=1))

    def _tabulate(self, line: Line, targets: Targets) -> tuple[Floats, Floats]:
        """Return the density and the targets' costs at the nodes, scaled to the cells."""
        width, columns = targets.width, targets.columns
        points = cells.nodes(self.edges[:-1], self.edges[1:])
        factor = np.diff(self.edges)[:, None] / (2 * math.sqrt(2 * math.pi))
        inside = cells.inset(points, line.resolution)
        costs = np.empty((len(columns), *points.shape))
        self.means = np.empty((len(points), width))
        step = _BLOCK // (width * len(cells.NODES))
        for start in range(0, len(points), step):
            block = slice(start, start + step)
            levels = line.levels(inside[block].ravel()).T.reshape(width, -1, len(cells.NODES))
            costs[:, block], self.means[block] = levels[columns], (levels @ cells.WEIGHTS).T / 2
        costs *= factor * np.exp(-np.square(points - line.centre) / 2)
        return factor * np.exp(-np.square(points) / 2), costs

    def _solve(self, asked: Floats) -> None:
        """Find the plan. Cells too remote to count towards a probability follow the potentials."""
        core = slice(*np.searchsorted(self.edges, [-cells.REACH, cells.REACH]))
        mass = self.mass[core]
        means = np.maximum.accumulate(self.cost[core] / mass[:, None], axis=1)
        solution = transport(Batch(means, ones(len(mass)), mass), asked)
        self.potentials = solution.potentials
        self.reduced = self.cost - self.mass[:, None] * self.potentials
        self.plan = np.zeros_like(self.cost)
        self.plan[np.arange(len(self.plan)), self.reduced.argmin(axis=1)] = 1.0
        # What rounding leaves short of a probability comes back as a sliver of every cell.
        shares = solution.plan()
        sliver = np.minimum(1e-13 + 4 * _EPSILON / mass, shares.max(axis=1))
        shares[shares < sliver[:, None]] = 0.0
        self.plan[core] = shares / shares.sum(axis=1, keepdims=True)


def optimise(line: Line, probabilities: Floats, edges: Floats) -> Optimum:
    """Solve the problem, from cells whose edges include the known kinks and ``±cells.REACH``."""
    # Where a level takes a whole tail, a narrow cell at its quantile settles it in one round.
    quantiles = ndtri(probabilities[np.abs(probabilities - 0.5) < 0.5 - _EPSILON])
    edges = np.union1d(edges, np.add.outer([-1e-8, 1e-8], [quantiles, -quantiles]))
    most = min(_MOST_CELLS, _MOST_VALUES // (len(probabilities) * len(cells.NODES)))
    if len(edges) > most:
        raise SolverError(f"The levels have too many kinks and jumps for Quadrature. {_CURE}")

    targets = Targets.of(probabilities)
    for _ in range(_MOST_ROUNDS):
        last = _Round(line, edges, targets)
        aim = _AIM * last.scale + last.rounding + last.blur
        more = [_wider(last, line, aim), _finer(last, line, aim, most - len(edges))]
        edges = np.unique(np.concatenate([edges, *more]))
        if len(edges) == len(last.edges):
            break
    return _optimum(last, line, targets)


def _wider(last: _Round, line: Line, aim: float) -> Floats:
    """Return edges that extend the line at each end where the cost has not died away."""
    outwards = cells.WIDTH * np.arange(1, 9)
    edges: Floats = (last.edges[[0, -1], None] + [-outwards, outwards])[last.tails > aim / 8]
    if ((edges < line.domain[0]) | (edges > line.domain[1])).any():
        raise SolverError(
            "A level grows so fast in the tail that its price is infinite, or beyond double "
            "precision. Cap the level."
        )
    return edges.ravel()


def _finer(last: _Round, line: Line, aim: float, room: int) -> Floats:
    """Return at most ``room`` edges that divide the cells with the most error."""
    errors = np.where(np.diff(last.edges) > 4 * line.resolution, last.errors, 0.0)
    if errors.sum() <= aim:
        return np.empty(0)
    rising = np.argsort(errors)
    worst = rising[errors[rising].cumsum() > aim / 2]
    # A round on few cells is all overhead, so few cells are divided finely.
    parts = min(max(256 // len(worst), 3), 32, room // len(worst) + 1)
    return cells.divided(last.edges[worst], last.edges[worst + 1], max(parts, 1)).ravel()


def _optimum(last: _Round, line: Line, targets: Targets) -> Optimum:
    """Turn the last round into regions, and refuse it if it is not accurate."""
    excess = last.reduced - last.reduced.min(axis=1, keepdims=True)
    size = np.abs(last.cost) + last.mass[:, None] * (last.potentials + last.scale)
    tied = (excess <= _TIE * size) | (last.plan > 0)
    error = float(last.errors.sum() + last.tails.sum() + (excess * tied).max(axis=1).sum())
    error += last.rounding + last.blur + 16 * _EPSILON * float(last.paid.sum())
    if not error <= _ACCEPTED * last.scale:
        cause = (
            "a probability is too near 0 or 1 for its rounding not to matter. Move it inwards."
            if last.rounding > error / 2
            else f"the levels are too rough, or are not computed in double precision. {_CURE}"
        )
        raise SolverError(
            f"Quadrature cannot bring its error under {error:.2g}: {cause}",
            min(last.dual, last.primal) - error,
            last.primal + error,
        )

    starts, chosen = regions.lay_out(last.edges, last.mass, last.plan, tied)
    means = last.means[np.searchsorted(last.edges, starts, side="right") - 1]
    paid = means[np.arange(len(means)), targets.columns[chosen], None]
    # The levels are in order, so those with the mean of the chosen one equal it throughout.
    met = (means <= paid + 16 * _EPSILON * np.abs(paid))[:, ::-1]
    cuts, levels = regions.merged(
        starts, met.shape[1] - 1 - met.argmax(axis=1), 16 * line.resolution
    )
    mass = regions.masses(np.concatenate([[-np.inf], cuts, [np.inf]]))
    achieved = np.bincount(levels, mass, targets.width)[::-1].cumsum()[::-1]

    potentials = targets.all_potentials(
        last.potentials, _dearest(line, last.edges, targets.columns[0])
    )
    costly = last.edges[1:][last.paid > _EPSILON * last.paid.max()]
    reach = float(np.abs(costly - line.centre).max(initial=0.0))
    return Optimum(
        last.primal, last.dual, error, potentials, achieved / achieved[0], cuts, levels, reach
    )


def _dearest(line: Line, edges: Floats, count: int) -> Floats:
    """Return the most that a step up to each of the sure levels costs: its marginal price.

    Only ``|z| <= cells.REACH`` counts, which keeps it finite.
    """
    if count == 0:
        return np.empty(0)

    def steps(z: Floats) -> Floats:
        deflator = np.exp(line.centre * (z - line.centre / 2))
        return np.diff(line.levels(z)[:, : count + 1]) * deflator[:, None]

    edges = edges[np.abs(edges) <= cells.REACH]
    grid = np.sort(np.concatenate([edges - line.resolution, edges + line.resolution]))
    coarse, own = steps(grid), np.arange(count)
    peak, dearest = grid[coarse.argmax(axis=0)], coarse.max(axis=0)
    for reach in cells.WIDTH / 16.0 ** np.arange(3):
        near = (peak[:, None] + np.linspace(-reach, reach, 33)).clip(edges[0], edges[-1])
        fine = steps(near.ravel()).reshape(count, -1, count)[own, :, own]
        peak, dearest = near[own, fine.argmax(axis=1)], np.maximum(dearest, fine.max(axis=1))
    rising: Floats = np.maximum(dearest, 0.0)
    return rising
