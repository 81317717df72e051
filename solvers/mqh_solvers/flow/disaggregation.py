"""Disaggregation: the weight sent to each group's options goes back to its scenarios."""

from typing import Annotated, TypeAlias

import numpy as np

from mqh_solvers.arrays import Floats, Records
from mqh_solvers.errors import InputError
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.groups import GivenOptions
from mqh_solvers.flow.screening import screen
from mqh_solvers.runtime.compiled import kernel, records
from mqh_solvers.runtime.numba_types import AnyVector, Labels, Shorts
from mqh_solvers.scenarios import Batch, Targets

# A sliver under this share of a scenario is what rounding left of its group's weight.
_SLIVER = 1e-13
# Scenarios that are drawn again on another machine may differ by this share.
_ROUNDING = 1e-9

# The option of a group that is being filled, the room left in it, and the last one to fill.
_FILLING = np.dtype([("room", "f8"), ("option", "u4"), ("last", "u4")])
_Fillings: TypeAlias = Annotated[Records, records(_FILLING)]
_PIECE = np.dtype([("share", "f8"), ("row", "u4"), ("level", "u4")])
_PieceArray: TypeAlias = Annotated[Records, records(_PIECE)]


def shares(
    targets: Targets, box: Box, options: Records, potentials: Floats, batch: Batch
) -> Floats:
    """Return every scenario's share at every level, given the plan of its chunk's groups.

    The chunk is screened again, which gives the same groups.
    """
    _, chosen, (rows, groups, again) = screen(batch, targets.columns, box)
    if not _same_groups(again, options):
        raise InputError(
            "The scenarios are no longer those that were solved, so their plan is lost. Leave a "
            "problem's arrays, and all that its functions read, as they were. Workers must have "
            "the same libraries as this machine."
        )
    unweighted = np.flatnonzero(batch.weights == 0)
    nets = targets.costs(batch.rows(unweighted)) - potentials
    chosen[unweighted] = len(potentials) - 1 - nets[:, ::-1].argmin(axis=1)
    levels, pieces = np.empty_like(rows), np.empty(2 * len(options), _PIECE)
    fillings = np.empty(len(options), _FILLING)
    pieces = pieces[: _disaggregate(batch.weights, rows, groups, options, fillings, levels, pieces)]
    chosen[rows] = levels
    plan = np.eye(len(potentials))[chosen]
    plan[pieces["row"]] = 0.0
    plan[pieces["row"], pieces["level"]] = pieces["share"]
    return targets.all_shares(plan)


def _same_groups(one: Records, other: Records) -> bool:
    """Whether two lists have the same options, and groups of the same costs and weights."""
    if not all(np.array_equal(one[field], other[field]) for field in ("level", "after")):
        return False
    firsts = np.flatnonzero(one["before"] == 0)
    weights = [np.add.reduceat(each["weight"], firsts) for each in (one, other)]
    noise = _ROUNDING * np.abs(one["cost"]).max(initial=0.0)
    return np.allclose(one["cost"], other["cost"], 0, noise) and np.allclose(
        weights[0], weights[1], _ROUNDING, 0
    )


@kernel
def _disaggregate(
    weights: AnyVector,
    rows: Labels,
    groups: Labels,
    options: GivenOptions,
    fillings: _Fillings,
    levels: Shorts,
    pieces: _PieceArray,
) -> int:
    """Give each row its level, and return the number of pieces of the few that are split.

    The highest option is filled first, so that rounding never costs a rare level its probability.
    """
    group = 0
    for k in range(len(options)):
        filling = fillings[group]
        if options[k].before == 0:
            filling.room = 0.0
        if options[k].weight > 0:
            filling.last = k if filling.room == 0 else filling.last
            filling.option, filling.room = k, options[k].weight
        group += options[k].after == 0

    count = 0
    for k in range(len(rows)):
        filling, weight = fillings[groups[k]], weights[rows[k]]
        left, earlier = weight, count
        while filling.option > filling.last and filling.room < left - _SLIVER * weight:
            if filling.room > _SLIVER * min(weight, options[filling.option].weight):
                piece, level = pieces[count], options[filling.option].level
                piece.share, piece.row, piece.level = filling.room / weight, rows[k], level
                left, count = left - filling.room, count + 1
            filling.option -= 1
            filling.room = options[filling.option].weight
        filling.room -= left
        levels[k] = options[filling.option].level
        if count > earlier:  # A piece can be too small to change what is left.
            piece = pieces[count]
            piece.share, piece.row, piece.level = left / weight, rows[k], levels[k]
            count += 1
    return count
