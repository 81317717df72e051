"""The stages of a fit: less and less smoothing, and then feedback from the gains so far."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mqh_solvers.rules.capital import Requirement
from mqh_solvers.rules.descent import Descent, Parameters, Tradable
from mqh_solvers.rules.gains import OPENING, UNIT, Block, ControlLaw
from mqh_solvers.runtime.runner import progress

# The widths of the smoothing, in standard deviations of the lacks. In the first two, a CVaR stands
# in for each quantile. A quantile then goes through the rest, and so does everything else.
_CONVEX, _EXACT = (1.0, 0.6), (0.6, 0.25, 0.1, 0.03, 0.01)
# The stages end when one gains less than this share of that deviation on the paths left out.
# Those with feedback take twice as long, and must gain the second.
_LEAST_PROGRESS, _WITH_FEEDBACK = 1e-3, 1e-2
# A cushion is regressed on about so many states, with this ridge.
_STATES, _RIDGE = 1 << 16, 1e-6
# In deviations of the lacks: how far above their mean the cushion is 0, and the size of its unit.
_CENTRE, _SCALE = 1.0, 2.0


class _Objective(NamedTuple):
    """What one stage minimises: the capital for some requirements, with some smoothing."""

    asked: Sequence[Requirement]
    width: float


class _Found(NamedTuple):
    """What some parameters need on the paths left out, and the stage that found them."""

    capital: float
    parameters: Parameters
    stage: _Objective | None


def best(
    blocks: Sequence[Block],
    left_out: Sequence[Block],
    requirements: Sequence[Requirement],
    offer: Tradable,
    start: Parameters,
    tilts: int,
) -> list[Parameters]:
    """Fit ever more closely, for as long as that needs less capital on the paths left out.

    The fit then goes on with tilts on so many features, and the stage that did best is repeated
    on all the paths. If that has tilts, the best fit without them is returned too: its tail is
    lighter, which the few paths left out may not show.
    """
    convex = [each.convex() for each in requirements]
    exact = [_Objective(list(requirements), width) for width in _EXACT]
    stages = [_Objective(convex, width) for width in _CONVEX]
    stages += [each for each in exact if each not in stages]

    def judged(parameters: Parameters, stage: _Objective | None) -> _Found:
        return _Found(Descent(left_out, offer, parameters).needs(requirements), parameters, stage)

    with progress("fitting", None) as advance:
        fit, fewest = Descent(blocks, offer, start), stages.index(exact[1]) + 1
        found = blind = _staged(fit, stages, fewest, judged(start, None), judged, advance)
        if tilts and blind.stage:
            stages = [each for each in exact if each.width <= blind.stage.width]
            fit = Descent(blocks, offer, _tilted(Descent(blocks, offer, blind.parameters), tilts))
            found = _staged(fit, stages, 1, blind, judged, advance)
        if not found.stage:
            return [start]
        fit = Descent([*blocks, *left_out], offer, found.parameters)
        fit.improve(*found.stage, advance)
    return [fit.parameters()] if found is blind else [fit.parameters(), blind.parameters]


def _staged(
    fit: Descent,
    stages: Sequence[_Objective],
    fewest: int,
    first: _Found,
    judged: Callable[[Parameters, _Objective], _Found],
    advance: Callable[[int], None],
) -> _Found:
    """Go through the fewest stages, and on until one gains little. Return the best found."""
    found, least = [first], _WITH_FEEDBACK if fit.cushion.any() else _LEAST_PROGRESS
    for stage in stages:
        spread = fit.improve(*stage, advance) / stage.width
        found.append(judged(fit.parameters(), stage))
        gained = found[-2].capital - found[-1].capital
        if len(found) > fewest and gained < fit.haste * least * spread:
            break
    return found[np.nanargmin([each.capital for each in found])]


def _tilted(fit: Descent, tilts: int) -> Parameters:
    """Return the same strategy, with a cushion and with tilts of 0.

    What a path is still to lose is regressed on its features. Less its gains so far, that is the
    lack to be expected, under the last requirement.
    """
    (law, positions), lacks = fit.parameters(), fit.lacks()[:, -1]
    _, dates, count = fit.blocks[0].features.shape
    every, states, losses = -(-len(lacks) * dates // _STATES), [], []
    for block, own in zip(fit.blocks, np.split(lacks, fit.ends), strict=True):
        rows = np.arange(0, len(own), every)
        states.append(block.features[rows].reshape(-1, count))
        losses.append(own[rows, None] + block.running_gains(law, fit.offer.limits, rows))
    features, spread = np.vstack(states) * UNIT, fit.spread(lacks[:, None])
    beyond = np.vstack(losses).ravel() - lacks.mean() - _CENTRE * spread
    moments = features.T @ features + _RIDGE * len(features) * np.eye(count)
    cushion = np.append(1.0, -np.linalg.solve(moments, features.T @ beyond)) / (_SCALE * spread)
    rules = np.insert(law.rules, [OPENING] * tilts, 0.0, axis=1)
    return Parameters(ControlLaw(rules, cushion), positions)
