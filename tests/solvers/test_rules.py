"""Decision rules on arrays: slopes against differences, and one date against exact programs."""

import cvxpy as cp
import numpy as np
import pytest

from mqh_solvers.rules import fitting
from mqh_solvers.rules.capital import Requirement, smoothed
from mqh_solvers.rules.descent import Parameters, Tradable
from mqh_solvers.rules.gains import UNIT, Block, ControlLaw
from mqh_solvers.rules.quotes import Quotes

REQUIREMENTS = [
    Requirement("quantile", 0.1),
    Requirement("cvar", 0.1),
    Requirement("shortfall", 0.2),
]


LIMITS = np.array([[-0.5, -1], [0.7, 1]])


def drawn(seed, tilts, size=400, dates=6):
    """Paths of two assets with four features, and a control law."""
    rng = np.random.default_rng(seed)
    features = np.rint(rng.normal(size=(size, dates - 1, 4)) / UNIT).astype(np.int16)
    moves, fees = rng.normal(size=(2, 2, size, dates)).astype(np.float32)
    block = Block(features, moves, np.abs(fees), np.empty((size, 0)), np.zeros((size, 1)), 0)
    last = [0.3, -0.2], [0.6, 1.0], [0.1, 0.0]
    rules = np.column_stack([rng.normal(0, 0.4, (2, 4 + tilts)), *last])
    return block, ControlLaw(rules, rng.normal(0, 0.4 * bool(tilts), 5))


@pytest.mark.parametrize("seed", range(3))
def test_the_running_gains_are_those_of_plain_accounts(seed):
    block, law = drawn(seed, tilts=2)
    (bases, tilts, (held, pace, band)), weights = np.split(law.rules.T, [4, 6]), law.cushion
    gains = [block.moves[..., 0].T @ held - block.fees[..., 0].T @ abs(held)]
    for date, known in enumerate(UNIT * block.features.transpose(1, 0, 2), start=1):
        ahead = (weights[0] * gains[-1] + known @ weights[1:])[:, None]
        aim = known @ bases + ahead / (1 + ahead**2) * (known[:, :2] @ tilts)
        later = (held + pace * (np.clip(held, aim - band, aim + band) - held)).clip(*LIMITS)
        earned = later * block.moves[..., date].T - abs(later - held) * block.fees[..., date].T
        gains, held = [*gains, gains[-1] + earned.sum(axis=1)], later
    running = block.running_gains(law, LIMITS, rows := np.arange(0, 400, 3))
    assert running == pytest.approx(np.transpose(gains)[rows, :-1], abs=1e-4)
    assert block.gains(law, LIMITS) == pytest.approx(gains[-1], abs=1e-4)


@pytest.mark.parametrize("tilts", [0, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_slopes_of_the_gains_are_their_differences(seed, tilts):
    block, (rules, cushion) = drawn(seed, tilts)
    slopes = block.slopes(ControlLaw(rules, cushion), LIMITS, np.arange(400))
    for n, step in enumerate(1e-4 * np.eye(rules.size)):
        after, now = (
            block.gains(ControlLaw(rules + x * step.reshape(2, -1), cushion), LIMITS)
            for x in (1, 0)
        )
        # A few paths cross a kink.
        assert np.mean(np.abs((after - now) / 1e-4 - slopes[:, n]) < 0.02) > 0.98


@pytest.mark.parametrize("requirement", REQUIREMENTS, ids=lambda each: each.kind)
def test_a_smoothed_capital_tends_to_the_exact_one_and_has_its_slopes(requirement):
    rng, one = np.random.default_rng(0), np.ones((1, 1000), bool)
    lacks, way = rng.normal(size=(2, 1000, 1))
    capital, worst = smoothed([requirement], lacks, one, 1e-4).capital, np.sort(lacks[:, 0])
    if requirement.kind == "quantile":
        assert (lacks > capital).sum() in (100, 101)
    elif requirement.kind == "cvar":
        assert capital == pytest.approx(worst[-100:].mean(), abs=1e-4)
    else:
        assert (lacks - capital).clip(min=0).mean() == pytest.approx(0.2, abs=1e-4)
    up, at, down = (smoothed([requirement], lacks + x * way, one, 0.3) for x in (1e-4, 0, -1e-4))
    assert (up.capital - down.capital) / 2e-4 == pytest.approx(at.slopes @ way[:, 0], abs=1e-4)


def static(seed):
    """500 scenarios of a digital and a put, with a stock and three calls to hedge them."""
    rng, strikes = np.random.default_rng(seed), np.array([90, 100, 115])
    ends = 100 * np.exp(0.05 + 0.2 * rng.standard_normal(500))
    due = 10.0 * (ends > 105) + np.maximum(95 - ends, 0) + 2 * rng.random(500)
    quotes = Quotes(-np.ones(3), np.ones(3), np.array([13.9, 8.2, 3.0]), np.array([13.3, 7.7, 2.6]))
    return ends - 100, np.maximum(ends[:, None] - strikes, 0), due, quotes


def lacks_fitted(requirement, moves, paid, due, quotes):
    amounts = np.float32([moves, 0 * moves + 0.1])[:, None, :, None]
    block = Block(np.empty((500, 0, 1), np.int16), *amounts, paid, due[:, None], 0)
    offer = Tradable(np.array([[-1.0], [1.0]]), quotes)
    start = Parameters(ControlLaw(np.array([[0.0, 0, 1, 0]]), np.zeros(2)), np.zeros(3))
    ((law, positions),) = fitting.best([block], [block], [requirement], offer, start, 0)
    shares = law.rules[0, 1]
    return due - shares * moves + 0.1 * abs(shares) - paid @ positions + quotes.premium(positions)


def lacks_posed(moves, paid, due, quotes):
    shares, held = cp.Variable(bounds=[-1, 1]), cp.Variable(3, bounds=[-1, 1])
    premium = cp.sum(cp.maximum(cp.multiply(quotes.asks, held), cp.multiply(quotes.bids, held)))
    return due - shares * moves + 0.1 * cp.abs(shares) - paid @ held + premium


@pytest.mark.parametrize("seed", range(3))
def test_at_one_date_the_capital_is_that_of_the_cvar_program(seed):
    terms, z = static(seed), cp.Variable()
    exact = cp.Problem(cp.Minimize(z + cp.sum(cp.pos(lacks_posed(*terms) - z)) / 25)).solve("HIGHS")
    lacks = lacks_fitted(Requirement("cvar", 0.05), *terms)
    assert exact - 1e-6 <= np.sort(lacks)[-25:].mean() <= 1.005 * exact


def test_at_one_date_the_capital_is_near_that_of_the_mixed_integer_program():
    terms, capital, missed = static(0), cp.Variable(), cp.Variable(500, boolean=True)
    rows = [lacks_posed(*terms) <= capital + 30 * missed, cp.sum(missed) <= 5]
    exact = cp.Problem(cp.Minimize(capital), rows).solve("HIGHS", mip_rel_gap=1e-3)
    lacks = lacks_fitted(Requirement("quantile", 5.5 / 500), *terms)
    assert 0.998 * exact <= np.sort(lacks)[-6] <= 1.02 * exact
