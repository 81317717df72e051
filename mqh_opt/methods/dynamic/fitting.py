"""Fit a strategy on ever finer grids, and then test it on paths that it has not seen."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from mqh_opt.markets import Heston
from mqh_opt.methods.answer import Answer, Bounds
from mqh_opt.methods.dynamic import verdict
from mqh_opt.methods.dynamic.discrete import Discrete, Modelled
from mqh_opt.methods.dynamic.feedback import Feedback, OurRule
from mqh_opt.methods.dynamic.least_capital import Least, least_capital
from mqh_opt.methods.dynamic.plain_rules import Idle, PlainDelta
from mqh_opt.methods.dynamic.sizes import Sizes
from mqh_opt.methods.run import Run
from mqh_opt.payoffs.price_paths import Paths
from mqh_opt.problems import Problem, levels_on
from mqh_opt.problems.accounts import Trader
from mqh_opt.problems.problem import position_limits
from mqh_opt.problems.tapes import Recorder, Tapes
from mqh_opt.problems.trading import trading_times
from mqh_solvers import Floats, runner
from mqh_solvers.dynamic.grid import Terms, build, grid_error
from mqh_solvers.dynamic.penalties import Fit, Search
from mqh_solvers.dynamic.policy import Policy

# For each grid: its share of the finest density, its share of the fitting paths, and the most
# inductions.
_GRIDS = ((0.5, 0.25, 12), (0.7, 1.0, 4), (1.0, 1.0, 2))
# The paths of the fit and of the test are independent of each other, and of a backtest's.
_FITTING, _TESTING = 1, 2


def fitted_and_tested(problem: Problem, run: Run, resolution: float, confidence: float) -> Answer:
    """Return the capital of a strategy that passed the test, and a lower bound on any other's."""
    fitter = _Fitter(problem)
    sizes = fitter.sizes
    density = resolution * sizes.usual_density()
    sizes.check(density, sizes.rows(density))
    recorder = Recorder(problem, fitter.market, fitter.times)
    size = verdict.test_size(problem, run, len(recorder.steps))
    allowed = verdict.passing(problem.probabilities, size, confidence)

    search = Search(
        1 - problem.probabilities[fitter.needed], (allowed[fitter.needed] + 0.5) / size, size
    )
    tapes, bounds = recorder.simulated(max(size // 4, 1), run.seed, _FITTING).kept(), []
    with runner.progress("fitting", None) as advance:
        for coarse, share, rounds in _GRIDS:
            fit, rule = fitter.on(coarse * density, search, tapes.part(share), rounds, advance)
            bounds.append(fit.lower)

    few, cost = tapes.part(_GRIDS[0][1]), fitter.terms.cost
    rivals = {
        each: _hope(Trader(each, cost, threaded=True), few, allowed / size)
        for each in (Idle(problem), PlainDelta(problem))
    }
    del few

    tapes = recorder.simulated(size, run.seed, _TESTING).kept()

    def tested(rule: OurRule) -> Least:
        trader = Trader(rule, cost, threaded=True)
        return least_capital(trader, tapes, allowed, trader.trade(tapes, fit.capital), fit.scale)

    best: OurRule = rule
    found, details = tested(rule), {}
    # A level that a plain rule meets exactly is a cliff in wealth, which a grid blurs.
    for rival, hope in rivals.items():
        if (
            hope < found.outcome.capital
            and (other := tested(rival)).outcome.capital < found.outcome.capital
        ):
            best, found = rival, other
            details["strategy"] = f"{rival.name}, which needs less here than the grid's own"

    answer = verdict.answer(problem, found, confidence, run.seed)
    error = grid_error([coarse for coarse, _, _ in _GRIDS], bounds) + fit.blur
    # A price under the grid's bound shows an error of that much. As much again is allowed for.
    error = max(error, 2 * (fit.lower - answer.price))
    details["interval is"] = "from the dual value up to the price and its sampling error"
    return replace(
        answer,
        bounds=Bounds(fit.lower - error, answer.price, 0.0, found.stderr),
        certificate=answer.certificate._replace(dual=fit.lower - error),
        details={**answer.details, **details, "grid error": error},
        policy=best,
    )


def _hope(trader: Trader, tapes: Tapes, rates: Floats) -> float:
    """Return the least capital that a plain rule may need, for these rates of misses."""
    allowed = np.floor(rates * tapes.size).astype(np.intp)
    least = least_capital(trader, tapes, allowed, trader.trade(tapes, 0.0))
    return least.outcome.capital - 2 * least.stderr


class _Fitter:
    """Puts a problem on a grid of any density, and searches for its policy there."""

    def __init__(self, problem: Problem) -> None:
        assert problem.trading is not None
        self.problem, self.market = problem, cast(Modelled, problem.market)
        self.times = trading_times(problem.trading, problem.maturity)
        self.terms = Terms(problem.trading.cost, *position_limits(problem)[:, 0].tolist())
        # A level is met along with the next, if that is asked for as often.
        self.needed = np.flatnonzero(np.diff(problem.probabilities, append=0.0))
        layered = isinstance(self.market, Heston)
        self.sizes = Sizes(self.times, len(self.needed), self.terms.cost > 0, layered)

    def on(
        self,
        density: float,
        search: Search,
        tapes: Tapes,
        rounds: int,
        advance: Callable[[int], None],
    ) -> tuple[Fit, Feedback]:
        rare = 1e-3 * min(search.allowed.min(), 1 - search.allowed.max(), 0.01)
        chain = Discrete(self.market, self.times, density, rare)
        self.sizes.check(density, np.array([len(step.spots) for step in chain.steps]))
        spots = chain.spot * np.exp(chain.nodes[-1].logs)
        ends = Paths.ending_at(spots.reshape(-1, *np.shape(self.market.spot)), self.times[-1])
        levels = levels_on(self.problem, ends)[:, self.needed]
        grid = build(chain.steps, spots, levels, self.terms, chain.root, self.sizes.shape(density))

        def rule(policy: Policy) -> Feedback:
            return Feedback(policy, self.times, chain.nodes, chain.spot)

        def missed(policy: Policy, capital: float) -> Floats:
            outcome = Trader(rule(policy), self.terms.cost, threaded=True).trade(tapes, capital)
            rates: Floats = outcome.missed().mean(axis=0)
            return rates[self.needed]

        fit = search.on(grid, chain.root, missed, tapes.size, rounds, advance)
        return fit, rule(fit.policy)
