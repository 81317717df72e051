"""Random features of the inputs, and the rule that trades on them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from mqh_opt.methods.decision_rule.inputs import Inputs
from mqh_opt.problems.trading import date_at
from mqh_opt.trading import Now
from mqh_solvers import Floats
from mqh_solvers.rules.gains import BAND, OPENING, PACE, ControlLaw, Singles, next_holding, response
from mqh_solvers.rules.sigmoid import squash

# A unit reads the time and about so many other inputs, with weights of this size.
_READ, _SLOPE = 2.0, 1.0
# An input is compressed beyond so many standard deviations.
_RANGE = 3.0
# Combinations of the features whose mean square is under this are damped.
_RIDGE = 1e-4
# The paths whose features stay in the cache, and the units in one product. BLAS would start threads
# for a larger one, which only get in the way of ours.
_ROWS, _GROUP = 1024, 32


@dataclass(frozen=True, eq=False)
class Basis:
    """A constant, the inputs, the instruments' slopes, and squashed units ``weights @ x + bias``.

    Attributes:
        inputs: What is known on a date.
        scaling: A column of the inputs' means, and one of their standard deviations.
        units: A row for each: its bias, and then its weights.
        mixing: The combinations of all those that are returned, a row each.
    """

    inputs: Inputs
    scaling: Floats
    units: Singles
    mixing: Singles

    @classmethod
    def of(
        cls, inputs: Inputs, visited: Sequence[Now], count: int, rng: np.random.Generator
    ) -> "Basis":
        """Return uncorrelated features, the leading principal components first.

        Each unit is centred on one of the states visited.
        """
        own, slopes = map(np.hstack, zip(*map(inputs, visited), strict=True))
        known = np.vstack([own, slopes])
        spread = known.std(axis=1)
        spread[spread <= 1e-9 * np.abs(known).max(axis=1)] = np.inf  # A constant tells nothing.
        scaling = np.array([known.mean(axis=1), spread])[..., None]
        weights = rng.normal(0, _SLOPE, (count, len(own)))
        ranks = rng.random((count, len(own) - 1)).argsort(axis=1)
        weights[:, 1:] *= ranks <= rng.poisson(_READ - 1, (count, 1))
        centres = _standard(known[:, rng.integers(known.shape[1], size=count)], scaling)[: len(own)]
        units = np.column_stack([-(weights * centres.T).sum(axis=1), weights]).astype(np.float32)
        plain = cls(inputs, scaling, units, np.eye(1 + len(known) + count, dtype=np.float32))
        features = plain.of_known(known).astype(np.float64)
        squares, axes = np.linalg.eigh(features.T @ features / len(features))
        kept = squares > _RIDGE / 100
        return plain.combined((axes[:, kept] / np.sqrt(squares[kept] + _RIDGE)).T[::-1])

    def combined(self, matrix: Floats) -> "Basis":
        """Return the basis with one feature for each row of coefficients."""
        return replace(self, mixing=(matrix @ self.mixing).astype(np.float32))

    def __call__(self, now: Now) -> Singles:
        """Return a row of features for each path."""
        return self.of_known(np.vstack(self.inputs(now)))

    def of_known(self, known: Floats) -> Singles:
        """Do the same, given a row for each input and each slope."""
        features = np.empty((known.shape[1], len(self.mixing)), np.float32)
        scores = _standard(known, self.scaling)
        for start in range(0, len(features), _ROWS):
            some = scores[:, start : start + _ROWS]
            every = np.empty((self.mixing.shape[1], some.shape[1]), np.float32)
            every[0], every[1 : 1 + len(some)] = 1.0, some
            read, units = every[: self.units.shape[1]], every[1 + len(some) :]
            for first in range(0, len(units), _GROUP):
                np.matmul(
                    self.units[first : first + _GROUP], read, out=units[first : first + _GROUP]
                )
            squash(units.ravel())
            np.matmul(every.T, self.mixing.T, out=features[start : start + _ROWS])
        return features


def _standard(known: Floats, scaling: Floats) -> Singles:
    """Return the inputs in standard deviations, which no outlier takes far beyond the range."""
    scores: Singles = ((known - scaling[0]) / scaling[1]).astype(np.float32, order="C")
    inside = scores.clip(-_RANGE, _RANGE)
    scores -= inside
    squash(scores.ravel())
    scores += inside
    return scores


@dataclass(frozen=True, eq=False, repr=False)
class FittedRule:
    """Opens a holding today, and then trades towards the aims of a control law.

    Attributes:
        sums: Gives each asset's base, and with feedback then each one's tilt and the cushion.
        law: The parameters.
        limits: The fewest and the most shares, as two rows.
        times: The trading dates, and then the maturity.
    """

    sums: Basis
    law: ControlLaw
    limits: Floats
    times: Floats

    @classmethod
    def of(cls, basis: Basis, law: ControlLaw, limits: Floats, times: Floats) -> "FittedRule":
        """Return the rule of a control law that was fitted on these features."""
        cushions, bases, tilts = law.coefficients().swapaxes(0, 1)
        rows = np.vstack([bases, tilts, cushions[0]]) if law.cushion[0] else bases
        return cls(basis.combined(rows), law, limits, times)

    def __call__(self, now: Now) -> Floats:
        """Return the shares to hold next, as on the last trading date up to this time."""
        held, now, rules = now.held.reshape(len(now.held), -1), copy(now), self.law.rules
        now.time = float(self.times[date_at(self.times, now.time)])
        if now.time == 0:
            return np.broadcast_to(rules[:, OPENING], held.shape).reshape(now.spot.shape)
        aims = self.sums(now).astype(np.float64)
        if weight := self.law.cushion[0]:
            bases, tilts, cushion = np.hsplit(aims, [len(rules), -1])
            aims = bases + response(cushion + weight * now.gains[:, None]) * tilts
        shares = next_holding(aims, held, rules[:, PACE], rules[:, BAND])
        return shares.clip(*self.limits).reshape(now.spot.shape)
