"""A one-asset market as a chain of steps between nodes of log price and of variance."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from mqh_opt.markets import BlackScholes, Diffusion, Heston
from mqh_opt.markets.diffusion import coefficient
from mqh_opt.markets.heston import log_return, next_variance
from mqh_opt.payoffs.price_paths import SAME_DATE
from mqh_opt.problems.carry import carry
from mqh_opt.problems.tapes import simulated_times
from mqh_solvers import Floats
from mqh_solvers.arrays import Integers
from mqh_solvers.dynamic.chain import Step, normal_law, three_point_law

Modelled = BlackScholes | Diffusion | Heston

_MOST_PRICES = 4000
# Prices under e**-12 of the spot are as good as 0, where some diffusions would go on without end.
_LOWEST, _HIGHEST = -12.0, 40.0
# Every date's prices span this many deviations of the final price, for users who ask about them.
_SHOWN = 2.0


class Nodes(NamedTuple):
    """One date's log prices, ``spacing * (first + k)`` from the spot's, and its variances."""

    spacing: float
    first: int
    width: int
    variances: Floats

    @property
    def logs(self) -> Floats:
        """The log price in each row. Rows run through the prices at each variance in turn."""
        return np.tile(self.spacing * (self.first + np.arange(self.width)), len(self.variances))


class Discrete:
    """The chain of a market between trading dates.

    Args:
        market: Its real-world law is followed.
        times: The trading dates, and then the maturity.
        density: Prices per standard deviation of a holding period's return.
        rare: Outcomes with less probability than this are left out.

    Attributes:
        nodes: Those of each of the times.
        steps: One for each holding period.
        root: Today's row.
    """

    def __init__(self, market: Modelled, times: Floats, density: float, rare: float) -> None:
        self.market, self.spot = market, float(np.ravel(market.spot)[0])
        self._rare, self._reach = rare, float(-ndtri(rare * 10))
        self._carry = carry(market, times[-1])
        every = simulated_times(market, times)
        cuts = every.searchsorted(times - 1e-9 * times[-1])
        periods = [every[start : end + 1] for start, end in pairwise(cuts)]
        variances = np.zeros(1)
        if isinstance(market, Heston):
            periods = [
                np.linspace(p[0], p[-1], min(len(p), round(4 * density) + 1)) for p in periods
            ]
            variances = _variances(
                market, times[-1], np.median(np.diff(np.hstack(periods))), density
            )
        start = np.abs(variances - getattr(market, "variance", 0.0)).argmin()
        centre = Nodes(1.0, 0, 1, variances[[start]])
        deviations = [self._deviation(period, centre, np.ones(1)) for period in periods]
        self._shown = _SHOWN * math.hypot(*deviations)

        spacing = max(deviations[0] / density, 2 * self._shown / _MOST_PRICES)
        half = math.ceil(self._shown / spacing)
        self.nodes, self.steps = [Nodes(spacing, -half, 2 * half + 1, variances)], list[Step]()
        self.root = int(start * (2 * half + 1) + half)
        mass = (np.arange(len(self.nodes[0].logs)) == self.root).astype(np.float64)
        for period in periods:
            mass = self._add(period, mass, density, times[-1] - period[-1])

    def _add(self, period: Floats, mass: Floats, density: float, left: float) -> Floats:
        """Add a period that ends with ``left`` years to go. Return each later row's probability."""
        nodes = opening = self.nodes[-1]
        deviation, chances = self._deviation(period, nodes, mass), None
        # The levels are steps in wealth. Unless later moves blur them, a policy would aim between
        # coarse nodes.
        last, finest = left < SAME_DATE * period[-1], max(12, 4 * density)
        share = density * (finest if last else np.clip(math.sqrt(np.ptp(period) / left), 1, finest))
        for start, end in pairwise(period):
            spacing = deviation / (share if end == period[-1] else math.sqrt(len(period) - 1))
            if 0.8 < spacing / nodes.spacing < 1.25:  # A price that stands still stays on its node.
                spacing = nodes.spacing
            nodes, moves = self._move(start, end, nodes, mass, spacing, last and end == period[-1])
            mass, chances = mass @ moves, moves if chances is None else chances @ moves
            chances.data[chances.data < self._rare] = 0.0
            chances.eliminate_zeros()
        assert chances is not None
        chances.data /= np.repeat(chances.sum(axis=1), np.diff(chances.indptr))
        spots = self.spot * np.exp(opening.logs)
        frozen = np.broadcast_to(spots[:, None], (len(spots), len(period)))
        growth, income = (np.resize(each, len(spots)) for each in self._carry(period, frozen))
        self.nodes.append(nodes)
        self.steps.append(Step(spots, chances, growth, income))
        return mass

    def _deviation(self, period: Floats, nodes: Nodes, mass: Floats) -> float:
        """Return the median, over the rows, of the standard deviation of the period's return."""
        if isinstance(self.market, Heston):
            mean = next_variance(self.market, nodes.variances, (period[-1] - period[0]) / 2)[0]
            return math.sqrt(np.ptp(period) * mass @ np.repeat(mean, nodes.width))
        total = sum(self._law(start, end, nodes)[3][:, 0] ** 2 for start, end in pairwise(period))
        return math.sqrt(np.quantile(total, 0.5, weights=mass, method="inverted_cdf"))

    def _law(
        self, start: float, end: float, nodes: Nodes
    ) -> tuple[Integers, Floats, Floats, Floats]:
        """Return each row's next variances, their probabilities, and the log return's moments."""
        market, step, rows = self.market, end - start, len(nodes.logs)
        if isinstance(market, Heston):
            now = np.repeat(nodes.variances, nodes.width)
            layers, chances = three_point_law(nodes.variances, *next_variance(market, now, step))
            return layers, chances, *log_return(market, now[:, None], nodes.variances[layers], step)
        prices = self.spot * np.exp(nodes.logs)[None]
        drift, volatility = (
            np.broadcast_to(coefficient(market, name, start + step / 2, prices).T, (rows, 1))
            for name in ("drift", "volatility")
        )
        moments = (drift - volatility**2 / 2) * step, volatility * math.sqrt(step)
        return np.zeros((rows, 1), np.intp), np.ones((rows, 1)), *moments

    def _move(
        self, start: float, end: float, nodes: Nodes, mass: Floats, spacing: float, final: bool
    ) -> tuple[Nodes, sparse.csr_array]:
        """Return nodes that hold all that is likely after a time step, and the moves to them."""
        layers, chances, drift, deviation = self._law(start, end, nodes)
        mean, likely = nodes.logs[:, None] + drift, mass[:, None] * chances
        typical = math.sqrt(np.sum(likely * deviation**2))
        spread = np.sqrt(2 * np.log(np.maximum(likely / self._rare, 1.0))) * deviation
        low = max(np.min(mean - spread, initial=-self._shown, where=spread > 0), _LOWEST)
        high = min(np.max(mean + spread, initial=self._shown, where=spread > 0), _HIGHEST)
        if final:  # No row is left without its moves, which would have no hedge to go by.
            low, high = (mean - 3 * deviation).min(), (mean + 3 * deviation).max()
        spacing = max(spacing, (high - low) / (_MOST_PRICES * (16 if final else 1)))
        first = math.floor(low / spacing)
        width = math.ceil(high / spacing) - first + 1
        most = math.ceil(1.3 * self._reach * max(typical / spacing, 1.0))
        columns, weights = normal_law(
            mean.ravel() / spacing, deviation.ravel() / spacing, self._reach, most
        )
        later = Nodes(spacing, first, width, nodes.variances[: 1 if final else None])
        targets = (columns - first).clip(0, width - 1) + (0 if final else width) * layers.reshape(
            -1, 1
        )
        sources = np.repeat(np.arange(len(mass)), targets.size // len(mass))
        entries = (
            (weights * chances.reshape(-1, 1)).ravel(),
            (sources, targets.ravel().astype(np.intp)),
        )
        return later, sparse.csr_array(entries, shape=(len(mass), len(later.logs)))


def _variances(market: Heston, maturity: float, step: float, density: float) -> Floats:
    """Return variances whose roots are equally spaced, with today's among them."""
    mean, variance = next_variance(market, np.array([market.variance]), maturity)
    # The law is close to a gamma, whose tail falls like an exponential of this scale.
    tail = 3.5 * math.sqrt(variance[0]) + 3 * variance[0] / mean[0]
    today, top = math.sqrt(market.variance), math.sqrt(max(mean[0], market.variance) + tail)
    bottom = math.sqrt(max(min(mean[0], market.variance) - 4 * math.sqrt(variance[0]), 0.0))
    spacing = max(0.85 * market.vol_of_variance * math.sqrt(step), (top - bottom) / (10 * density))
    below = max(round((today - bottom) / spacing), 1)
    above = today + spacing * np.arange(1, math.ceil((top - today) / spacing) + 1)
    return np.append(np.linspace(bottom, today, below + 1), above) ** 2
