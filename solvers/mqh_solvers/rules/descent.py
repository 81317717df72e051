"""L-BFGS on the smoothed capital of a decision rule.

Without costs, limits, probabilities or tilts the program is convex. Each stage works in coordinates
in which the Gauss-Newton matrix at its start is near the identity.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.rules.capital import Capital, Requirement, smoothed
from mqh_solvers.rules.gains import BAND, OPENING, PACE, Block, ControlLaw
from mqh_solvers.rules.quotes import Quotes
from mqh_solvers.runtime.runner import run

# A stage ends after so many steps, or when one gains less than this share of the lacks' deviation.
_STEPS, _LEAST_GAIN = 30, 1e-4
# A capital is judged with a smoothing over this share of that deviation.
_JUDGED = 0.02
# With fewer features than this on all the paths, the gain asked of a step falls in proportion.
_CHEAP = 1 << 27
# The Gauss-Newton matrix is formed on about so many paths. Its diagonal is raised by this share.
_CURVED, _DAMPING = 1 << 14, 1e-2
# Centring the moments may lose this share of them, which could leave a curvature under 0.
_ROUNDING = 1e-10


class Parameters(NamedTuple):
    """How the assets are traded, and the position in each instrument."""

    law: ControlLaw
    positions: Floats


class Tradable(NamedTuple):
    """What may be traded: a row of the fewest shares and one of the most, and the instruments."""

    limits: Floats
    quotes: Quotes


class Descent:
    """The latest point: each asset's parameters, the positions bought, and the positions sold."""

    def __init__(self, blocks: Sequence[Block], offer: Tradable, start: Parameters) -> None:
        self.blocks, self.offer, (rules, self.cushion) = blocks, offer, start.law
        self.shape = rules.shape
        self.haste = min(sum(each.features.size for each in blocks) / _CHEAP, 1.0)
        self.dues = np.concatenate([each.dues for each in blocks])
        self.ends = np.cumsum([len(each.dues) for each in blocks])[:-1]
        numbers = np.concatenate([np.full(len(each.dues), each.model) for each in blocks])
        self.models = numbers == np.unique(numbers)[:, None]
        if len(self.models) > 1:  # A mixture of the models may have the largest CVaR.
            self.models = np.vstack([self.models, self.models.any(axis=0)])

        low, high = np.full(self.shape, -np.inf), np.full(self.shape, np.inf)
        costly = np.array([each.any() for each in blocks[0].fees])
        low[:, OPENING], high[:, OPENING] = offer.limits
        low[:, PACE], high[:, PACE] = np.where(costly, 0.02, 1.0), 1.0
        low[:, BAND], high[:, BAND] = 0.0, costly * np.ptp(offer.limits, axis=0)
        least, most, _, _ = offer.quotes
        self.low, self.high = _flat(low, least, most), _flat(high, most, least)
        self.point = _flat(rules, start.positions, start.positions).clip(self.low, self.high)

    def parameters(self) -> Parameters:
        """Return the point, with its positions netted."""
        return self._at(self.point)

    def lacks(self) -> Floats:
        """Return a row for each path: what it lacks under each requirement."""
        return self._lacks(self.point)

    def needs(self, requirements: Sequence[Requirement]) -> float:
        """Return the capital, with hardly any smoothing."""
        lacks = self.lacks()
        return smoothed(requirements, lacks, self.models, _JUDGED * self.spread(lacks)).capital

    def improve(
        self, requirements: Sequence[Requirement], share: float, advance: Callable[[int], None]
    ) -> float:
        """Move to the least capital, smoothed over this share of the lacks' deviation.

        Returns the width of that smoothing.
        """
        lacks, start = self.lacks(), self.point
        width = share * self.spread(lacks)
        first = smoothed(requirements, lacks, self.models, width)
        axes, bounded = self._axes(first, width), np.isfinite(self.low)

        def capital(step: Floats) -> tuple[float, Floats]:
            point = start + axes @ step
            found = smoothed(requirements, self._lacks(point), self.models, width)
            slopes = self._summed(point, found.slopes, partial(np.einsum, "m,mp->p"))
            return (found.capital - first.capital) / width, -slopes @ axes / width

        room = [
            np.where(bounded, (end - start) / axes.diagonal(), end) for end in (self.low, self.high)
        ]
        found = optimize.minimize(
            capital,
            np.zeros(len(start)),
            method="L-BFGS-B",
            jac=True,
            bounds=optimize.Bounds(*room),
            callback=lambda _: advance(1),
            options={
                "maxfun": _STEPS,
                "maxcor": _STEPS,
                "maxls": 8,
                "ftol": self.haste * _LEAST_GAIN / share,
            },
        )
        self.point = (start + axes @ found.x).clip(self.low, self.high)
        return width

    def spread(self, lacks: Floats) -> float:
        """Return the lacks' largest standard deviation, which is never 0."""
        return max(float(lacks.std(axis=0).max()), 1e-6 * float(np.abs(self.dues).max())) or 1.0

    def _axes(self, at: Capital, width: float) -> Floats:
        """Return a direction for each parameter, in which the capital has a curvature of about 1.

        One with bounds keeps its own axis, and takes along the coefficients that best hedge it.
        """
        every = max(int(np.count_nonzero(at.curvatures)) // _CURVED, 1)
        weights = at.curvatures * (np.arange(len(at.curvatures)) % every == 0) * every / width
        sums = self._summed(self.point, weights, _moments)
        curved = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / (sums[0, 0] or 1.0)
        spans, own = self.high - self.low, curved.diagonal().clip(min=0)
        free, axes = ~np.isfinite(spans), np.zeros(curved.shape)
        # No step of length 1 goes further than across the limits.
        across = np.repeat(np.ptp(self.offer.limits, axis=0), self.shape[1] + OPENING)
        spans[free] = across
        curved += np.diag(_DAMPING * own * free + 1 / np.where(spans > 0, spans, 1.0) ** 2)
        curved += np.diag(_ROUNDING * sums.diagonal()[1:])
        root = linalg.cholesky(curved[free][:, free])
        whitening = linalg.solve_triangular(root, np.eye(len(root)))
        coupled = whitening.T @ curved[free][:, ~free]
        scales = (curved.diagonal()[~free] - (coupled**2).sum(axis=0)) ** -0.5
        axes[np.ix_(free, free)] = whitening
        axes[np.ix_(free, ~free)] = -whitening @ coupled * scales
        axes[~free, ~free] = scales
        return axes

    def _summed(
        self, point: Floats, weights: Floats, total: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """Add up a function of the weights and the gains' slopes, over the paths with weight."""
        law, (limits, (_, _, asks, bids)) = self._at(point).law, self.offer

        def task(block: Block, own: Floats) -> Floats:
            rows: Integers = np.flatnonzero(own)
            paid = block.proceeds[rows]
            return total(
                own[rows], np.hstack([block.slopes(law, limits, rows), paid - asks, bids - paid])
            )

        pairs = zip(self.blocks, np.split(weights, self.ends), strict=True)
        sums: Floats = np.sum(
            run([partial(task, *each) for each in pairs], None, "fitting"), axis=0
        )
        return sums

    def _lacks(self, point: Floats) -> Floats:
        (limits, quotes), (bought, sold) = self.offer, self._sides(point)
        law, positions = self._at(point)

        def task(block: Block) -> Floats:
            return block.gains(law, limits) + block.proceeds @ positions

        gains = np.concatenate(run([partial(task, each) for each in self.blocks], None, "trading"))
        lacks: Floats = self.dues - gains[:, None] + (bought @ quotes.asks - sold @ quotes.bids)
        return lacks

    def _sides(self, point: Floats) -> list[Floats]:
        return np.split(point[self.shape[0] * self.shape[1] :], 2)

    def _at(self, point: Floats) -> Parameters:
        bought, sold = self._sides(point)
        rules = point[: len(point) - 2 * len(sold)].reshape(self.shape)
        return Parameters(ControlLaw(rules, self.cushion), bought - sold)


def _flat(rules: Floats, bought: Floats, sold: Floats) -> Floats:
    return np.concatenate([rules.ravel(), bought.clip(min=0), (-sold).clip(min=0)])


def _moments(weights: Floats, rows: Floats) -> Floats:
    """Return the weighted second moments of the rows, with a 1 before each."""
    rooted = np.column_stack([np.ones(len(rows)), rows]) * np.sqrt(weights)[:, None]
    moments: Floats = rooted.T @ rooted
    return moments
