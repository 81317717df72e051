import numpy as np
import pytest

import mqh_opt as mqh
from mqh_opt.problems.scenarios import batch_of
from tests.market_oracles import black
from tests.reference import CASES, PAPER_MARKET, SPREADS, SPREADS_PRICE

FOUR = mqh.ScenarioProblem(
    [[0, 1], [0, 4], [0, 2], [0, 0]], [1, 0.5], names=["nothing", "<b>claim</b>"]
)
FULL = black(100, 100, 0.04)


def test_the_curve_pays_for_the_cheapest_scenarios_first():
    curve = mqh.price_curve(FOUR, probabilities=[1, 0, 0.25, 0.5, 0.625])
    assert curve.prices == pytest.approx([7 / 4, 0, 0, 1 / 4, 2 / 4])
    assert np.array(curve.interval()) == pytest.approx(np.array([curve.prices] * 2))


def test_the_curve_keeps_the_other_constraints():
    top = mqh.price_curve(SPREADS, probabilities=[0.2, 1])
    assert top.prices == pytest.approx([SPREADS_PRICE, FULL], abs=1e-7)
    middle = mqh.price_curve(SPREADS.with_probabilities([1, 0.9, 0.8]), 1, [0, 0.8, 0.9])
    assert [r.problem.probabilities[1] for r in middle.results] == [0.8, 0.8, 0.9]


def test_common_scenarios_make_a_sampled_curve_convex():
    problem = mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Asian(100, 4), 0.9)
    grid = np.linspace(0.8, 0.81, 8)
    curve = mqh.price_curve(problem, 1, grid, samples=1024, sampling="monte-carlo")
    assert np.diff(curve.prices).min() > 0
    assert np.diff(curve.prices, 2).min() > -1e-12
    again = mqh.solve(
        problem.with_probabilities([1, 0.8]),
        samples=1024,
        seed=curve.results[0].seed,
        sampling="monte-carlo",
    )
    assert (again.price, again.interval()) == (curve.prices[0], curve.results[0].interval())


def test_percentages_are_refused():
    with pytest.raises(mqh.InputError, match="percentages"):
        mqh.price_curve(FOUR, probabilities=[50, 90])


def slope(problem, level, step, **options):
    asked = problem.probabilities[level]
    prices = mqh.price_curve(problem, level, [asked - step, asked + step], **options).prices
    return (prices[1] - prices[0]) / (2 * step)


SMOOTH = [case for case in CASES if np.diff([*case.problem.probabilities, 0]).max() < -0.005]


@pytest.mark.parametrize("case", SMOOTH[::3], ids=lambda case: case.group)
def test_marginal_prices_match_finite_differences(case):
    result = mqh.solve(case.problem)
    slopes = [slope(case.problem, n, 1e-5) for n in range(1, len(case.problem.names))]
    assert result.marginal_prices[1:] == pytest.approx(slopes, rel=1e-5, abs=1e-6)
    assert result.binding[1:] == tuple(value > 1e-4 for value in slopes)


def test_marginal_prices_of_a_sample_match_finite_differences():
    problem, options = SPREADS.with_probabilities([1, 0.9, 0.8]), {"samples": 4096, "seed": 0}
    slopes = [slope(problem, n, 1e-6, **options) for n in (1, 2)]
    assert mqh.solve(problem, **options).marginal_prices[1:] == pytest.approx(slopes, rel=1e-6)


def test_the_saving_is_against_the_black_scholes_price():
    saving = mqh.saving(mqh.solve(SPREADS))
    assert saving.amount == pytest.approx(FULL - SPREADS_PRICE, abs=1e-7)
    assert saving.share == pytest.approx(1 - SPREADS_PRICE / FULL, abs=1e-7)


def test_a_sampled_saving_uses_the_same_scenarios_and_has_an_interval():
    result = mqh.solve(SPREADS, samples=4096, seed=0, sampling="monte-carlo")
    saving = mqh.saving(result)
    assert saving.full.price == pytest.approx(batch_of(result.scenarios).costs()[:, -1].mean())
    lower, upper = saving.interval()
    assert 2 < lower < FULL - SPREADS_PRICE < upper < 4


def test_a_saving_on_an_amount_that_is_not_positive_has_no_share():
    saving = mqh.saving(mqh.solve(mqh.ScenarioProblem([[-3, -1]], [1, 0.5])))
    assert (saving.amount, saving.share, str(saving).splitlines()[0]) == (1, None, "Saving 1")


def test_saving_needs_a_result():
    with pytest.raises(TypeError, match="solve"):
        mqh.saving(FOUR)


def test_reports_display_as_tables():
    curve = mqh.price_curve(FOUR)
    assert "&lt;b&gt;claim" in curve._repr_html_()
    last = next(line for line in str(curve).splitlines() if line.startswith("1 "))
    assert last.split()[:2] == ["1", "1.75"]
    assert "Saving 1.5, or 85.7% of full replication" in str(mqh.saving(mqh.solve(FOUR)))
