import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import mqh_opt as mqh
from tests.reference import PAPER_MARKET, SPREADS, SPREADS_PRICE

# Read as mathematics, the first would stop the drawing; the second would leave the legend.
NAMES = [r"$\nonsense{ $5", "_floor"]
PUT = mqh.Problem(PAPER_MARKET, [0, mqh.Put(100)], [1, 0.9], names=NAMES[::-1])


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    return next(each for each in ax.lines if label in each.get_label())


def test_the_curve_is_drawn_in_order_with_its_label_as_given(ax):
    problem = mqh.ScenarioProblem([[0, 1], [0, 3]], [1, 1], names=NAMES[::-1])
    assert mqh.plot.curve(mqh.price_curve(problem, 1, [1, 0, 0.5]), ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [0.5, 0.5], [1, 2]]
    ax.figure.draw_without_rendering()


def test_the_payoff_jumps_where_the_put_is_given_up(ax):
    assert mqh.plot.payoff(mqh.hedge(mqh.solve(PUT)), [60, 120], ax) is ax
    prices, paid = line(ax, "Hedged").get_data()
    edge = 100 * np.exp(0.08 - 0.2 * 1.2815515655446004)
    assert paid == pytest.approx(np.where(prices > edge, np.maximum(100 - prices, 0), 0))
    assert prices[np.argmax(paid)] == pytest.approx(edge, rel=1e-6)
    assert len(ax.get_legend().texts) == 3
    ax.figure.draw_without_rendering()


def test_a_sampled_hedge_is_drawn_path_by_path(ax):
    problem = mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Asian(100, 4), 0.8)
    hedge = mqh.hedge(mqh.solve(problem, samples=1024, seed=0), samples=4096)
    met, missed = (dots.get_offsets() for dots in mqh.plot.payoff(hedge, ax=ax).collections)
    assert met[:, 0].tolist() == met[:, 1].tolist()
    assert missed[:, 1].max() == 0 < missed[:, 0].min()
    assert len(met) / (len(met) + len(missed)) == pytest.approx(0.8, abs=0.05)
    with pytest.raises(mqh.InputError, match="Leave prices out"):
        mqh.plot.payoff(hedge, [60, 120], ax)


def test_convergence_ends_at_the_exact_value(ax):
    result = mqh.solve(SPREADS, mqh.SGA(start=[0, 0]), samples=1024, seed=0)
    assert mqh.plot.convergence(result, mqh.solve(SPREADS), ax) is ax
    values = line(ax, "SGA").get_ydata()
    assert values[0] < 4
    assert values[-1] == pytest.approx(SPREADS_PRICE, abs=0.01)
    assert line(ax, "Exact").get_ydata() == pytest.approx([SPREADS_PRICE] * 2)


def test_a_comparison_shows_intervals_and_failures(ax):
    methods = [mqh.Quadrature(), mqh.NetworkFlow(), mqh.SGA("adam", max_draws=2048)]
    report = mqh.compare(SPREADS, methods, samples=1024, seed=0)
    assert mqh.plot.comparison(report, ax) is ax
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["Quadrature", "NetworkFlow", "SGA(adam) (failed)"]
    assert tuple(ax.lines[2].get_xdata()) == report.results["NetworkFlow"].interval()


def test_the_pnl_histogram_holds_every_path_on_a_new_figure():
    backtest = mqh.hedge(mqh.solve(PUT)).backtest(steps=4, paths=200, seed=0)
    ax = mqh.plot.pnl(backtest)
    pyplot.close(ax.figure)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
    assert ax.patches[0].get_x() == pytest.approx(backtest.pnl.min())


def test_a_long_put_fills_the_axis(ax):
    problem = mqh.Problem.quantile_hedge(PAPER_MARKET, mqh.Put(150), 0.995, maturity=20)
    low, high = mqh.plot.payoff(mqh.hedge(mqh.solve(problem)), ax=ax).get_xlim()
    assert (150 - low) / (high - low) > 0.3


def test_many_levels_lie_under_the_payoff(ax):
    ladder = mqh.Problem.pnl(PAPER_MARKET, mqh.Call(100), range(12), np.linspace(1, 0.1, 12))
    payoff, *levels = mqh.plot.payoff(mqh.hedge(mqh.solve(ladder)), ax=ax).lines
    assert payoff.get_zorder() > max(level.get_zorder() for level in levels)


def test_rounding_is_not_drawn_as_a_difference(ax):
    report = mqh.compare(PUT, [mqh.Quadrature(), mqh.ClosedForm()], seed=0)
    assert np.ptp(mqh.plot.comparison(report, ax).get_xlim()) > 2e-4


def test_two_backtests_can_be_told_apart(ax):
    hedge = mqh.hedge(mqh.solve(PUT))
    for steps in (2, 8):
        mqh.plot.pnl(hedge.backtest(steps=steps, paths=200, seed=0), ax)
    first, second = (bars[0] for bars in ax.containers)
    assert first.get_facecolor() != second.get_facecolor()
    assert (first.get_label()[:7], second.get_label()[:7]) == ("2 steps", "8 steps")


@pytest.mark.parametrize("name", ["curve", "holding", "payoff", "convergence", "comparison", "pnl"])
def test_a_plot_says_what_it_takes(name):
    with pytest.raises(TypeError, match=r"takes what .* returns, not Problem"):
        getattr(mqh.plot, name)(PUT)


def test_bad_arguments_leave_no_figure_behind():
    result = mqh.solve(PUT)
    before = pyplot.get_fignums()
    with pytest.raises(mqh.InputError, match="keeps no history"):
        mqh.plot.convergence(result)
    with pytest.raises(mqh.InputError, match="span a range"):
        mqh.plot.payoff(mqh.hedge(result), [100])
    assert pyplot.get_fignums() == before


def test_a_missing_extra_is_named(monkeypatch):
    curve = mqh.price_curve(PUT, 1, [0.5])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        mqh.plot.curve(curve)


def test_the_module_is_light():
    code = (
        f"import sys; sys.path[:] = {sys.path!r}; import mqh_opt.plot; "
        "print(*{'matplotlib', 'numba', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
