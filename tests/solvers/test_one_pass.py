"""The certificate and the error bar of one pass, recomputed in NumPy from all the scenarios."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import mqh_opt as mqh
from mqh_opt.estimation import sampling
from mqh_solvers import Batch, Source, Targets, flow
from mqh_solvers.duality import Pilot, Potentials
from mqh_solvers.flow import driver, groups
from mqh_solvers.scenarios.source import held
from tests.oracles import STEPS, WEIGHTS, assert_proved
from tests.reference import SPREADS

CHUNKS, ROWS = 8, 500


def batch_of(rng, kind, weights, size, width):
    levels = STEPS[kind](rng, (size, width)).cumsum(axis=1) + rng.normal(size=(size, 1))
    tied = kind in ("integers", "all tied")
    deflator = np.ones(size) if tied else rng.lognormal(size=size)
    given = WEIGHTS[weights](rng, size)
    return Batch(levels, deflator, np.ones(size) if given is None else np.asarray(given, float))


def duals_by_chunk(batch, q, potentials):
    terms = (batch.costs() - potentials).min(axis=1) - np.diff(q, append=0) @ potentials
    weights = batch.weights.reshape(CHUNKS, ROWS)
    return (terms.reshape(CHUNKS, ROWS) * weights).sum(axis=1), weights.sum(axis=1)


@pytest.mark.parametrize("box_fails", [False, True])
@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(list(STEPS)), st.sampled_from(list(WEIGHTS)))
def test_both_bounds_and_both_estimates_are_those_of_all_the_data(box_fails, seed, kind, weights):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(3, 12))
    q = np.append(1, np.sort(rng.uniform(0.05, 0.95, width - 1))[::-1])
    batch, few = (batch_of(rng, kind, weights, size, width) for size in (CHUNKS * ROWS, 2000))
    if box_fails:  # The pilot then comes from another law.
        few = few._replace(levels=few.levels / 50)
    start = flow.transport(few, q).potentials
    chunks = [held(batch.rows(slice(n * ROWS, (n + 1) * ROWS))) for n in range(CHUNKS)]
    pilot = Pilot(Source.of(few), Potentials(Targets.of(q), start))
    solution, duals, _ = flow.estimate(Source(chunks, [ROWS] * CHUNKS, width), q, pilot, None)

    shares, plan = batch.weights / batch.weights.sum(), solution.plan.whole()
    close = {"rel": 0, "abs": 1e-12 * (shares @ np.abs(batch.costs()).max(axis=1))}
    assert plan.min() >= 0
    assert plan.sum(axis=1) == pytest.approx(1)
    assert ((shares @ plan)[::-1].cumsum()[::-1] >= q - 1e-12).all()
    assert solution.primal == pytest.approx(shares @ (plan * batch.costs()).sum(axis=1), **close)
    for estimate, potentials in zip(duals, (start, solution.potentials), strict=True):
        sums, masses = duals_by_chunk(batch, q, potentials)
        value = sums.sum() / masses.sum()
        stderr = np.linalg.norm(sums - value * masses) / masses.sum() * (1 - 1 / CHUNKS) ** -0.5
        assert estimate[:2] == pytest.approx((value, stderr), **close)
    assert (solution.primal, solution.dual) == pytest.approx((value, value), **close)


def test_the_bounds_allow_for_costs_that_were_taken_to_tie():
    """Among amounts so large, steps that differ by 0.008 tie. The true price is 0."""
    steps = 2.0**40 + np.resize([0.0, 2.0**-7], 20_000)
    problem = mqh.ScenarioProblem(np.column_stack([0 * steps, steps]) - 2.0**39, [1, 0.5])
    assert groups._TIED * 2.0**40 > 2.0**-7
    result = mqh.solve(problem)
    assert result.dual_value <= 0 < 2.0**-10 < result.primal_value


def counted(monkeypatch):
    drawn, draw = [], sampling.Draw.__call__
    monkeypatch.setattr(sampling.Draw, "__call__", lambda d: drawn.append(d.size) or draw(d))
    return drawn


def claims(rng, size, index=20):
    return np.outer(rng.pareto(index, size), [1, 2]), np.ones(size)


@pytest.mark.parametrize("problem", [SPREADS, mqh.SamplerProblem(claims, [1, 0.9])])
def test_a_streamed_sample_is_drawn_once_and_gives_what_a_kept_one_does(problem, monkeypatch):
    kept = mqh.solve(problem, samples=1 << 19, seed=0)
    monkeypatch.setattr(sampling, "_KEPT", 1 << 19)
    drawn = counted(monkeypatch)
    streamed = mqh.solve(problem, samples=1 << 19, seed=0)
    assert sum(drawn) <= 1.2 * (1 << 19)
    assert streamed.price == kept.price
    assert streamed.interval() == pytest.approx(kept.interval(), rel=1e-3)


def test_a_heavy_tail_is_seen_in_a_streamed_sample(monkeypatch):
    monkeypatch.setattr(sampling, "_KEPT", 0)
    with pytest.warns(mqh.AccuracyWarning, match="heavy tail"):
        mqh.solve(mqh.SamplerProblem(partial(claims, index=1.2), [1, 0.9]), samples=1 << 16, seed=0)


def test_a_box_that_fails_takes_further_passes(monkeypatch):
    boxes = driver._boxes
    monkeypatch.setattr(driver, "_boxes", lambda *a: lambda at, by: boxes(*a)(at, by / 1e3))
    monkeypatch.setattr(sampling, "_KEPT", 0)
    drawn = counted(monkeypatch)
    result = mqh.solve(SPREADS, samples=1 << 18, seed=0, sampling="monte-carlo")
    assert sum(drawn) > 2 << 18
    assert_proved(result)


def test_a_plan_is_refused_once_its_scenarios_have_changed(monkeypatch):
    monkeypatch.setattr(sampling, "_KEPT", 0)
    amounts = [1.0, 2.0]

    def draw(rng, size):
        return rng.random((size, 1)) * amounts, np.ones(size)

    result = mqh.solve(mqh.SamplerProblem(draw, [1, 0.5]), samples=1 << 16, seed=0)
    amounts[1] = 3.0
    with pytest.raises(mqh.InputError, match="no longer those that were solved"):
        _ = result.plan


def test_a_plan_is_refused_once_its_rows_have_been_sorted():
    levels = np.random.default_rng(0).random((5000, 2)).cumsum(axis=1)
    result = mqh.solve(mqh.ScenarioProblem(levels, [1, 0.5]))
    levels[:] = levels[levels[:, 0].argsort()]
    with pytest.raises(mqh.InputError, match="no longer those that were solved"):
        _ = result.plan
