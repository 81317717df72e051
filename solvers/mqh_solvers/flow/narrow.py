"""The optimum on many groups, found in a much smaller box from a subsample of them."""

import math

import numpy as np

from mqh_solvers.arrays import Floats, Records
from mqh_solvers.compiled import kernel
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.groups import OPTION, GivenOptions, Options
from mqh_solvers.flow.shortest_paths import balance
from mqh_solvers.layouts import Number

_THINNING = 16
_DEVIATIONS = 6.0


def balance_many(
    options: Records, present: Floats, wanted: Floats, box: Box
) -> tuple[Floats, Floats]:
    """Do what `balance` does, with far fewer paths and smaller heaps.

    The decided weight is exact, so only the groups add noise to a subsample of them.
    """
    # A group has about two options, and half of a boundary's groups lie on either side of it.
    per_side = len(options) / (4 * max(len(wanted) - 1, 1))
    share = _DEVIATIONS * math.sqrt(_THINNING / max(per_side, 1))
    if share > 1:
        return balance(options, present, wanted, box)

    sample = np.empty(len(options) // 4, OPTION)
    used = _thin(options, 2 * _THINNING * options["weight"].mean(), sample)
    guess, _ = balance_many(sample[:used], present, wanted, box)
    increments, spill = balance(options, present, wanted, box.shrunk(guess, share))
    if spill.any():
        return balance(options, present, wanted, box._replace(guess=increments))
    return increments, spill


@kernel
def _thin(options: GivenOptions, unit: Number, sample: Options) -> int:
    """Keep a group for each unit of weight passed, as far as there is room. Return the options."""
    first, used, passed = 0, 0, unit / 2
    while first < len(options):
        count = options[first].after + 1
        passed += options[first].weight
        if passed >= unit and used + count <= len(sample):
            for k in range(count):
                sample[used + k] = options[first + k]
            sample[used].weight = passed // unit * unit
            passed, used = passed % unit, used + count
        first += count
    return used
