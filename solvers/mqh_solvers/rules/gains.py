"""What a decision rule gains on each path, and the slopes of that in the rule's parameters."""

from typing import Annotated, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numba import types
from numpy.typing import NDArray

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, step, sum_step

Singles: TypeAlias = NDArray[np.float32]
_Features: TypeAlias = Annotated[NDArray[np.int16], types.int16[:, :, ::1]]
_Amounts: TypeAlias = Annotated[Singles, types.float32[:, :, ::1]]
_Real = TypeVar("_Real", float, Floats)
_Tape: TypeAlias = Annotated[Floats, types.float64[:, :, ::1]]

# Features have a mean square of 1. They are kept as whole numbers of this unit, since the time of a
# fit is that of reading them.
UNIT = 2.0**-10
# An asset's parameters are its coefficients, and then these, counted from the end.
OPENING, PACE, BAND = -3, -2, -1
_NO_SLOPES = np.empty((0, 0, 0), np.float32)


class ControlLaw(NamedTuple):
    """What settles the holdings. An asset's aim is ``base + response(cushion) * tilt``.

    Attributes:
        rules: A row of parameters for each asset. Its coefficients are those of the base on all
            the features, and then those of the tilt on the first few, if any.
        cushion: How far ahead a path is: a weight on its gains so far, and one on each feature.
            Without tilts they are all 0.
    """

    rules: Floats
    cushion: Floats

    def coefficients(self) -> Floats:
        """Return three rows for each asset: those of the cushion, of its base and of its tilt."""
        count = len(self.cushion) - 1
        bases, tilts = np.hsplit(self.rules[:, :OPENING], [count])
        tilts = np.pad(tilts, [(0, 0), (0, count - tilts.shape[1])])
        return np.stack(np.broadcast_arrays(self.cushion[1:], bases, tilts), axis=1)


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

    def gains(self, law: ControlLaw, limits: Floats) -> Floats:
        """Return each path's gain from trading."""
        return self._traded(law, limits, np.arange(len(self.dues)), 1, _NO_SLOPES)[:, 0]

    def running_gains(self, law: ControlLaw, limits: Floats, rows: Integers) -> Floats:
        """Return a row for each of some paths: its gain by each of the dates after today."""
        return self._traded(law, limits, rows, self.moves.shape[2], _NO_SLOPES)[:, :-1]

    def slopes(self, law: ControlLaw, limits: Floats, rows: Integers) -> Singles:
        """Return a row for each of some paths: the slopes of its gain in the rules' parameters."""
        slopes = np.zeros((len(rows), *law.rules.shape), np.float32)
        self._traded(law, limits, rows, 0, slopes)
        return slopes.reshape(len(rows), law.rules.size)

    def _traded(
        self, law: ControlLaw, limits: Floats, rows: Integers, kept: int, slopes: Singles
    ) -> Floats:
        (rules, cushion), (assets, _, dates) = law, self.moves.shape
        market = self.features, self.moves, self.fees, rows
        coefficients = np.ascontiguousarray(law.coefficients() * UNIT, np.float32)
        others = np.ascontiguousarray(np.column_stack([limits.T, rules[:, OPENING:]]))
        tape, gains = np.empty((assets + 1, 4, dates)), np.empty((len(rows), kept))
        _trade(*market, coefficients, others, cushion[0], tape, gains, slopes)
        return gains


def response(cushion: _Real) -> _Real:
    """Return the multiple of the tilt to hold, from -1/2 to 1/2.

    It fades at both ends. A path that is far behind would otherwise bet ever more on a recovery.
    """
    return cushion / (1 + cushion * cushion)


def next_holding(aim: Floats, held: Floats, pace: Floats, band: Floats) -> Floats:
    """Return the holding before the limits: a share of the way to a no-trade band round the aim."""
    return held + pace * (aim - held - np.minimum(np.maximum(aim - held, -band), band))


_response, _next_holding = step(response), step(next_holding)
# One path's tape has a column for each date. Each asset has the first four rows: `_WANTED` is the
# trade before the limits, or NaN where they stopped it. The other two come after the last asset.
_BASE, _TILT, _WANTED, _HELD = range(4)
_CUSHION, _GAIN = range(2)


@kernel
def _trade(
    features: _Features,
    moves: _Amounts,
    fees: _Amounts,
    rows: nt.Indices,
    coefficients: _Amounts,
    others: nt.Table,
    weight: nt.Number,
    tape: _Tape,
    gains: nt.Matrix,
    slopes: _Amounts,
) -> None:
    """Fill in the last few running gains of some paths, and their slopes if there is room.

    ``others`` has each asset's limits, and then its last parameters.
    """
    dates, kept = moves.shape[2], gains.shape[1]
    for n in range(len(rows)):
        own, move, fee = features[rows[n]], moves[:, rows[n]], fees[:, rows[n]]
        for date in range(1, dates):
            for asset in range(len(others)):
                cushion, base, tilt = _dots(own[date - 1], coefficients[asset])
                tape[-1, _CUSHION, date] = cushion
                tape[asset, _BASE, date], tape[asset, _TILT, date] = base, tilt
        _forwards(move, fee, others, weight, tape)
        for column in range(kept):
            gains[n, column] = tape[-1, _GAIN, dates - kept + column]
        if len(slopes):
            _backwards(own, move, fee, others, weight, tape, slopes[n])


@step
def _forwards(move: Singles, fee: Singles, others: Floats, weight: float, tape: Floats) -> None:
    """Trade one path. The tape's cushions lack only the gains so far, at this weight."""
    gain = share = 0.0
    for asset in range(len(others)):
        tape[asset, _HELD, 0] = opening = others[asset, OPENING]
        gain += opening * move[asset, 0] - abs(opening) * fee[asset, 0]
    tape[-1, _GAIN, 0] = gain
    for date in range(1, move.shape[1]):
        if weight:  # Otherwise a date need not wait for the gain of the last.
            tape[-1, _CUSHION, date] += weight * gain
            share = _response(tape[-1, _CUSHION, date])
        for asset in range(len(others)):
            terms, held = others[asset], tape[asset, _HELD, date - 1]
            aim = tape[asset, _BASE, date] + share * tape[asset, _TILT, date]
            free = _next_holding(aim, held, terms[PACE], terms[BAND])
            tape[asset, _HELD, date] = later = min(max(free, terms[0]), terms[1])
            tape[asset, _WANTED, date] = free - held if later == free else np.nan
            gain += later * move[asset, date] - abs(later - held) * fee[asset, date]
        tape[-1, _GAIN, date] = gain


@step
def _backwards(
    features: NDArray[np.int16],
    move: Singles,
    fee: Singles,
    others: Floats,
    weight: float,
    tape: Floats,
    slopes: Singles,
) -> None:
    """Differentiate one path in reverse.

    ``worth`` is the slope of the final gain in an asset's holding. It is carried back from date to
    date in the entry ``OPENING``, and so ends as the slope in today's holding.
    """
    count, of_gain = features.shape[1], 1.0  # The slope in the gain by the next date.
    for date in range(move.shape[1] - 1, 0, -1):
        own, cushion, of_share = features[date - 1], tape[-1, _CUSHION, date], 0.0
        for asset in range(len(others)):
            pace, wanted, found = others[asset, PACE], tape[asset, _WANTED, date], slopes[asset]
            traded = tape[asset, _HELD, date] - tape[asset, _HELD, date - 1]
            charge = of_gain * fee[asset, date] * np.sign(traded)
            worth = found[OPENING] + of_gain * move[asset, date] - charge
            if np.isnan(wanted):
                worth = 0.0
            elif wanted != 0:
                _add(found[:count], own, worth * pace)
                _add(found[count:OPENING], own, worth * pace * _response(cushion))
                found[PACE] += worth * wanted / pace
                found[BAND] -= worth * pace * np.sign(wanted)
                of_share += worth * pace * tape[asset, _TILT, date]
                worth *= 1 - pace
            found[OPENING] = worth + charge
        of_gain += of_share * weight * (1 - cushion**2) / (1 + cushion**2) ** 2
    for asset in range(len(others)):
        charge = fee[asset, 0] * np.sign(others[asset, OPENING])
        slopes[asset, OPENING] += of_gain * (move[asset, 0] - charge)


@step
def _add(slopes: Singles, features: NDArray[np.int16], slope: float) -> None:
    factor = np.float32(slope * UNIT)
    for i in range(len(slopes)):
        slopes[i] += factor * np.float32(features[i])


@sum_step
def _dots(features: NDArray[np.int16], rows: Singles) -> tuple[np.float32, np.float32, np.float32]:
    first = second = third = np.float32(0.0)
    for i in range(len(features)):
        feature = np.float32(features[i])
        first += feature * rows[0, i]
        second += feature * rows[1, i]
        third += feature * rows[2, i]
    return first, second, third
