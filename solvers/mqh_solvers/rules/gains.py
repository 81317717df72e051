"""What a decision rule gains on each path, and the slopes of that in the rule's parameters."""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numba import types
from numpy.typing import NDArray

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, step, sum_step

Singles: TypeAlias = NDArray[np.float32]
_Features: TypeAlias = Annotated[NDArray[np.int16], types.int16[:, :, ::1]]
_Amounts: TypeAlias = Annotated[Singles, types.float32[:, :, ::1]]
_Rows: TypeAlias = Annotated[Singles, types.float32[:, ::1]]

# Features have a mean square of 1. They are kept as whole numbers of this unit, since the time of a
# fit is that of reading them.
UNIT = 2.0**-10
# An asset's parameters are its coefficients, and then these, counted from the end.
OPENING, PACE, BAND = -3, -2, -1


class Block(NamedTuple):
    """Some paths of one model. Amounts are in today's money.

    Attributes:
        features: Shape ``(paths, dates - 1, features)``, on the dates after today.
        moves: Shape ``(assets, paths, dates)``: what one share gains until the next date.
        fees: In the same shape: what it costs to trade one.
        proceeds: Shape ``(paths, instruments)``: what one of each pays.
        dues: A column for each requirement: the amount that final wealth is measured against.
        model: The number of the model.
    """

    features: NDArray[np.int16]
    moves: Singles
    fees: Singles
    proceeds: Floats
    dues: Floats
    model: int

    def gains(self, rules: Floats, limits: Floats) -> Floats:
        """Return each path's gain from trading, given a row of parameters for each asset."""
        rows = np.arange(len(self.dues))
        return self._traded(rules, limits, rows, np.empty((len(rules), 0, 0), np.float32))

    def slopes(self, rules: Floats, limits: Floats, rows: Integers) -> Singles:
        """Return a row for each of some paths: the slopes of its gain in all the parameters."""
        slopes = np.zeros((len(rules), len(rows), rules.shape[1]), np.float32)
        self._traded(rules, limits, rows, slopes)
        return np.hstack(list(slopes))

    def _traded(self, rules: Floats, limits: Floats, rows: Integers, slopes: Singles) -> Floats:
        gains, trades = np.zeros(len(rows)), np.empty((3, self.moves.shape[2]))
        coefficients = (rules[:, :OPENING] * UNIT).astype(np.float32)
        others = np.ascontiguousarray(np.column_stack([limits.T, rules[:, OPENING:]]))
        market = self.features, self.moves, self.fees, rows
        _trade(*market, coefficients, others, trades, gains, slopes)
        return gains


def next_holding(aim: Floats, held: Floats, pace: Floats, band: Floats) -> Floats:
    """Return the holding before the limits: a share of the way to a no-trade band round the aim."""
    return held + pace * (aim - held - np.minimum(np.maximum(aim - held, -band), band))


_next_holding = step(next_holding)


@kernel
def _trade(
    features: _Features,
    moves: _Amounts,
    fees: _Amounts,
    rows: nt.Indices,
    coefficients: _Rows,
    others: nt.Table,
    trades: nt.Matrix,
    gains: nt.Vector,
    slopes: _Amounts,
) -> None:
    """Add up the gains on some paths, and fill in their slopes if there is room for those.

    ``others`` has each asset's limits, and then its last parameters. All the assets of a path are
    traded while its features are in the cache.
    """
    aims, wanted, traded = trades[0], trades[1], trades[2]
    for n in range(len(rows)):
        for asset in range(len(others)):
            own, move, fee = features[rows[n]], moves[asset, rows[n]], fees[asset, rows[n]]
            low, high, terms = others[asset, 0], others[asset, 1], others[asset]
            opening, pace, band = terms[OPENING], terms[PACE], terms[BAND]
            for date in range(1, len(move)):
                aims[date] = _dot(own[date - 1], coefficients[asset])
            held, gain, traded[0] = opening, opening * move[0] - abs(opening) * fee[0], opening
            for date in range(1, len(move)):
                free = _next_holding(aims[date], held, pace, band)
                later = min(max(free, low), high)
                wanted[date], traded[date] = free - held if later == free else np.nan, later - held
                held = later
                gain += held * move[date] - abs(traded[date]) * fee[date]
            gains[n] += gain
            if slopes.shape[1]:
                _backwards(own, move, fee, pace, wanted, traded, slopes[asset, n])


@step
def _backwards(
    features: NDArray[np.int16],
    move: Singles,
    fee: Singles,
    pace: float,
    wanted: Floats,
    traded: Floats,
    slopes: Singles,
) -> None:
    """Differentiate one path in reverse. ``wanted`` is NaN where a limit stopped the trade."""
    worth = 0.0  # Of one more share held before the next date.
    for date in range(len(move) - 1, 0, -1):
        charge = fee[date] * np.sign(traded[date])
        worth += move[date] - charge
        if np.isnan(wanted[date]):
            worth = 0.0
        elif wanted[date] != 0:
            own, factor = features[date - 1], np.float32(worth * pace * UNIT)
            for i in range(len(own)):
                slopes[i] += factor * np.float32(own[i])
            slopes[PACE] += worth * wanted[date] / pace
            slopes[BAND] -= worth * pace * np.sign(wanted[date])
            worth *= 1 - pace
        worth += charge
    slopes[OPENING] = worth + move[0] - fee[0] * np.sign(traded[0])


@sum_step
def _dot(features: NDArray[np.int16], coefficients: Singles) -> np.float32:
    total = np.float32(0.0)
    for i in range(len(features)):
        total += np.float32(features[i]) * coefficients[i]
    return total
