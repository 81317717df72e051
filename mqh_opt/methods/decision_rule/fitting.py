"""Fitting a decision rule on some paths, and stopping when it gets no better on others."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, pairwise

import numpy as np

from mqh_opt.methods.decision_rule.inputs import Features, Inputs, without_accounts
from mqh_opt.methods.decision_rule.rule import Basis, FittedRule
from mqh_opt.problems.problem import position_limits
from mqh_opt.problems.trading import quotes_of, trading_times
from mqh_opt.trading import Now, OutOfSampleTest
from mqh_opt.trading.least_capital import in_cash
from mqh_opt.trading.out_of_sample import Candidate
from mqh_opt.trading.paths import PathBatch, PathSample
from mqh_opt.trading.plain_rules import has_plain_delta
from mqh_solvers import Floats, runner
from mqh_solvers.rules import fitting
from mqh_solvers.rules.capital import Requirement
from mqh_solvers.rules.descent import Parameters, Tradable
from mqh_solvers.rules.gains import OPENING, PACE, UNIT, Block, ControlLaw

# The most features that are held, on all paths and dates (768 MiB).
_MOST_HELD = 3 << 27
# More paths than put so many in the thinnest tail gain little.
_IN_TAIL, _LEAST_PATHS = 7000, 1 << 15
# The states on which the features are scaled, and the paths in a block.
_VISITED, _BLOCK = 1 << 16, 1 << 13
# By default a rule has a unit for so many paths in its thinnest tail, within this range.
_PER_UNIT, _UNITS = 4, (16, 96)
# One in so many paths is left out of the fit, to judge it.
_LEFT_OUT = 6
_PACE = 0.5
# Each asset has a tilt on one feature for so many paths in the thinnest tail, within this range.
# With fewer it has none, since the tilts would fit that tail's noise.
_PER_TILT, _TILTS = 200, (8, 32)


def fitted(
    test: OutOfSampleTest, features: Features | None, units: int | None, feedback: bool, seed: int
) -> list[Candidate]:
    """Return the rule that needs the least capital on paths that are not the test's, and rivals.

    Where there is no plain delta hedge, the rough one from which the fit starts is among them.
    """
    problem, sample = test.problem, test.fitting_paths()
    requirements = _requirements(test, first := sample.batches[0]())
    inputs, dates = Inputs.of(problem, first, features), len(first.earned)
    thinnest = min([0.15, *(each.allowed for each in requirements if each.kind != "shortfall")])
    units = units or int(np.clip(thinnest * sample.size / sample.models / _PER_UNIT, *_UNITS))
    some = first.rows(slice(max(_VISITED // dates, 64)))
    visited = [_now(some, date) for date in range(dates > 1, dates)]
    basis = Basis.of(inputs, visited, units, np.random.default_rng(seed))

    most = _MOST_HELD // (dates * len(basis.mixing) * sample.models)
    most = min(most, max(round(_IN_TAIL / thinnest), _LEAST_PATHS))
    blocks = partial(_blocks, test, basis)
    tasks = [partial(blocks, *each) for each in _batches(sample, most)]
    made = runner.run(tasks, None, "features", threaded=features is None)
    fit, left_out = (list(chain(*each)) for each in zip(*made, strict=True))

    limits = np.broadcast_to(position_limits(problem), (2, inputs.variances.shape[1]))
    offer = Tradable(limits, quotes_of(test.trading))
    start = _rough_delta(basis, visited, _now(some, 0), offer, test.trading.cost)
    times = trading_times(test.trading, problem.maturity)

    def judged(law: ControlLaw, positions: Floats, name: str | None = None) -> Candidate:
        rule = FittedRule.of(basis, law, limits, times)
        made = Candidate(rule, 0.0, 1.0, name=name, positions=positions, threaded=features is None)
        found = in_cash(test.trader(made).trade(sample.part(1 / 16), 0.0), test.criteria)
        return made._replace(capital=found.capital, scale=found.scale)

    in_tail = thinnest * sum(len(each.dues) for each in fit) / sample.models
    tilts = min(int(in_tail / _PER_TILT / limits.shape[1]), _TILTS[1], len(basis.mixing))
    if not feedback or tilts < _TILTS[0] or dates == 1:
        tilts = 0
    fits = fitting.best(fit, left_out, requirements, offer, start, tilts)
    best = [judged(*each) for each in fits]
    return best if has_plain_delta(problem) else [*best, judged(*start, "a rough delta hedge")]


def _requirements(test: OutOfSampleTest, batch: PathBatch) -> list[Requirement]:
    """Return what the test asks: the levels that have a probability, and then the limits."""
    criteria = test.criteria
    discount = float(np.mean(1 / math.prod(growth for growth, _ in batch.earned)))
    misses = (criteria.allowed[criteria.allowed < criteria.size] + 0.5) / criteria.size
    return [
        *(Requirement("quantile", share) for share in misses.tolist()),
        *(
            Requirement("cvar", tail) if tail else Requirement("shortfall", at_most * discount)
            for at_most, tail in criteria.limits
        ),
    ]


def _batches(sample: PathSample, most: int) -> list[tuple[Callable[[], PathBatch], int, int]]:
    """Return the batches that hold each model's first paths, with their number and its model."""
    ends = np.cumsum(sample.sizes)
    models, starts = np.divmod(ends - sample.sizes, sample.size // sample.models)
    chosen = zip(sample.batches, (most - starts).tolist(), models.tolist(), strict=True)
    return [each for each in chosen if each[1] > _LEFT_OUT]


def _blocks(
    test: OutOfSampleTest, basis: Basis, draw: Callable[[], PathBatch], most: int, model: int
) -> tuple[list[Block], list[Block]]:
    """Return blocks of a batch's first paths to fit on, and blocks that are left out."""
    batch = draw()
    size = min(len(batch.levels), most)
    cut = size - max(size // _LEFT_OUT, 1)
    ends = [*np.linspace(0, cut, -(-cut // _BLOCK) + 1).astype(int).tolist(), size]
    blocks = [_block(test, basis, batch.rows(slice(*each)), model) for each in pairwise(ends)]
    return blocks[:-1], blocks[-1:]


def _block(test: OutOfSampleTest, basis: Basis, batch: PathBatch, model: int) -> Block:
    size, dates = len(batch.levels), len(batch.earned)
    prices = np.atleast_3d(batch.paths.prices)
    features = np.empty((size, dates - 1, len(basis.mixing)), np.int16)
    moves, fees = np.empty((2, prices.shape[2], size, dates), np.float32)
    discount, proceeds = np.ones((size, 1)), np.zeros((size, len(batch.proceeds)))
    for date, (growth, income) in enumerate(batch.earned):
        if date:
            features[:, date - 1] = np.rint(basis(_now(batch, date)) / UNIT).clip(-32767, 32767)
        spot, later = (
            prices[:, batch.columns[date]] * discount,
            batch.paths.prices[:, batch.columns[date + 1]],
        )
        discount = discount / np.reshape(growth, (-1, 1))
        moves[..., date] = ((later * income).reshape(size, -1) * discount - spot).T
        fees[..., date] = (np.abs(spot) * test.trading.cost).T
        for number, (period, amounts) in enumerate(batch.proceeds):
            if period == date:
                proceeds[:, number] = amounts * discount[:, 0]
    criteria = test.criteria
    dues = [
        batch.dues[:, k] - at_most * bool(tail) for k, (at_most, tail) in enumerate(criteria.limits)
    ]
    amounts = np.column_stack([batch.levels[:, criteria.allowed < criteria.size], *dues])
    return Block(features, moves, fees, proceeds, amounts * discount, model)


def _now(batch: PathBatch, date: int) -> Now:
    return without_accounts(*batch.so_far(date))


def _rough_delta(
    basis: Basis,
    visited: list[Now],
    today: Now,
    offer: Tradable,
    cost: float | Sequence[float],
) -> Parameters:
    """Return parameters that follow the hedged payoff's slopes, without the instruments."""
    inputs, (low, high) = basis.inputs, offer.limits[..., None]
    known = [inputs(now) for now in visited]
    deltas = np.hstack([inputs.delta(own) for own, _ in known]).clip(low, high)
    features = basis.of_known(np.hstack([np.vstack(each) for each in known]))
    rules = np.zeros((len(deltas), len(basis.mixing) - OPENING))
    rules[:, :OPENING] = deltas @ features / len(features)
    rules[:, OPENING] = inputs.delta(inputs(today)[0])[:, 0].clip(*offer.limits)
    rules[:, PACE] = np.where(cost, _PACE, 1.0)
    return Parameters(ControlLaw(rules, np.zeros(1 + len(basis.mixing))), offer.quotes.within(0.0))
