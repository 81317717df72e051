"""Fit a strategy on ever finer grids, which also bound the capital of any other."""

from typing import NamedTuple

import numpy as np

from mqh_opt.markets import opening_prices, opening_state
from mqh_opt.methods.decision_rule import fitting as decision_rule
from mqh_opt.methods.dynamic.feedback import Feedback
from mqh_opt.methods.dynamic.markov_chain import MarkovChain
from mqh_opt.methods.dynamic.sizes import Sizes
from mqh_opt.payoffs import Paths
from mqh_opt.problems import levels_on, market_of, trading_times
from mqh_opt.problems.problem import dues_on, position_limits
from mqh_opt.trading import OutOfSampleTest, Trader
from mqh_opt.trading.least_capital import in_cash
from mqh_opt.trading.out_of_sample import Candidate
from mqh_opt.trading.paths import PathSample
from mqh_opt.trading.plain_rules import PlainDelta
from mqh_solvers import InputError, runner
from mqh_solvers.dynamic.grid import Terms, build, grid_error
from mqh_solvers.dynamic.penalties import Fit, Misses, PenaltySearch
from mqh_solvers.dynamic.policy import Policy

# For each grid: its share of the finest density, its share of the fitting paths, and the most
# inductions.
_GRIDS = ((0.5, 0.25, 12), (0.7, 1.0, 4), (1.0, 1.0, 2))
# Narrower limits start at the largest delta, and each are this many times the last.
_WIDENING = 4
# A grid is too coarse for the tail if its policy pays this many times the penalty that it foresaw.
_MISJUDGED = 1.5


class GridBound(NamedTuple):
    """The finest grid's lower bound on the capital, and by how much it may be too high."""

    lower: float
    error: float


def fitted(
    test: OutOfSampleTest, resolution: float, seed: int
) -> tuple[list[Candidate], GridBound | None]:
    """Return rules that are meant to pass the test with the least capital, and a lower bound.

    A bound may not assume a CVaR's threshold, so it comes from a fit without the CVaRs, if anything
    else is asked. That fit's rules are the best there are if the CVaRs do not bind.

    Over many dates, a coarse grid's small errors add up to rare, large losses. A decision rule is
    smooth, so it is then a rival under constraints.
    """
    limits = test.criteria.limits
    fitter = _Fitter(test, resolution, list(range(len(limits))))
    candidates, bound = _widened(fitter)
    if limits and fitter.excess > _MISJUDGED:
        with runner.one_blas_thread():
            smooth = decision_rule.fitted(test, None, None, feedback=True, seed=seed)
        candidates += [each._replace(name=each.name or "a decision rule") for each in smooth]
    if len(others := [k for k, limit in enumerate(limits) if not limit.tail]) == len(limits):
        return candidates, bound
    if not (others or test.problem.probabilities.any()):
        return candidates, None
    relaxed, bound = _widened(fitter := _Fitter(test, resolution, others))
    for each in relaxed:
        outcome = Trader(each.rule, test.trading.cost, True).trade(fitter.sample, each.capital)
        needed = in_cash(outcome, test.criteria)
        capital = max(each.capital, needed.capital - 3 * needed.stderr)
        candidates.append(each._replace(capital=capital))
    return candidates, bound


def _widened(fitter: "_Fitter") -> tuple[list[Candidate], GridBound | None]:
    """Return the rules within the true position limits and narrower ones, and the former's bound.

    Wide limits spread a grid thin. So rules are also fitted within narrower ones, which are widened
    for as long as that pays.
    """
    cost, low, high = terms = fitter.terms

    def narrows(most: float) -> bool:
        return low < most and -most < high and 0 < 2 * most < max(high, -low)

    try:
        candidate, bound = fitter.within(terms)
        widest = [candidate]
    except InputError:  # The limits may be too wide for any grid.
        if not narrows(fitter.steepest):
            raise
        widest, bound = [], None
    narrower, most = list[Candidate](), fitter.steepest
    while narrows(most):
        narrower.append(fitter.within(Terms(cost, max(low, -most), min(high, most)))[0])
        if len(narrower) > 1 and narrower[-1].capital > narrower[-2].capital:
            break
        most *= _WIDENING
    return [*widest, *narrower], bound


class _Fitter:
    """Puts a problem on grids within any limits, and searches for its policy there.

    It heeds the probabilities, and the constraints whose numbers are given.
    """

    def __init__(self, test: OutOfSampleTest, resolution: float, heeded: list[int]) -> None:
        self.test, self.problem = test, (problem := test.problem)
        self.market, self.times = market_of(problem), trading_times(test.trading, problem.maturity)
        self.terms = Terms(
            np.ravel(test.trading.cost).item(), *position_limits(problem)[:, 0].tolist()
        )
        # A level is met along with the next, if that is asked for as often.
        self.needed = np.flatnonzero(np.diff(problem.probabilities, append=0.0))
        self.heeded, layered = heeded, bool(opening_state(self.market))
        self.sizes = Sizes(self.times, len(self.needed) + len(heeded), self.terms.cost > 0, layered)
        self.density = resolution * self.sizes.usual_density()
        self.sizes.check(self.density, self.sizes.rows(self.density))
        self.sample = test.fitting_paths().kept()
        self.limits, self.thresholds = [test.criteria.limits[k] for k in heeded], list[float]()
        if heeded:  # The delta hedge gives the first thresholds.
            plain = Trader(PlainDelta(problem), self.terms.cost, threaded=True)
            test.check_limits(outcome := plain.trade(self.sample.part(0.25), 0.0))
            self.thresholds = np.take(
                test.criteria.fixed(outcome).thresholds or (), heeded
            ).tolist()
        # The largest delta of any level, on the last grid. Rounded, it is mostly a default limit.
        self.steepest = 0.0
        # The penalty on paths over that on the last grid, within the limits that suit it best.
        self.excess = np.inf

    def within(self, terms: Terms) -> tuple[Candidate, GridBound]:
        test, bounds = self.test, []
        passing = (test.criteria.allowed[self.needed] + 0.5) / test.size
        allowed = 1 - self.problem.probabilities[self.needed]
        search = PenaltySearch(allowed, passing, test.size, self.limits, self.thresholds)
        for coarse, share, rounds in _GRIDS:
            sample = self.sample.part(share)
            fit, rule = self._on(coarse * self.density, terms, search, sample, rounds)
            bounds.append(fit.lower)
        self.excess = min(self.excess, search.excess)
        error = grid_error([coarse for coarse, _, _ in _GRIDS], bounds) + fit.discretisation_error
        return self._candidate(fit, rule, terms, search), GridBound(fit.lower, error)

    def _candidate(
        self, fit: Fit, rule: Feedback, terms: Terms, search: PenaltySearch
    ) -> Candidate:
        def cautious() -> Candidate:
            search.add_room(self.sample.size)
            return self._candidate(
                *self._on(self.density, terms, search, self.sample, 2), terms, search
            )

        return Candidate(rule, fit.capital, fit.scale, fit.stderr, cautious if fit.stderr else None)

    def _on(
        self, density: float, terms: Terms, search: PenaltySearch, sample: PathSample, rounds: int
    ) -> tuple[Fit, Feedback]:
        allowed = 1 - self.problem.probabilities[self.needed]
        rare = 1e-3 * min([*allowed, *1 - allowed, *search.tails, 0.01])
        chain = MarkovChain(self.market, self.times, density, rare)
        self.sizes.check(density, np.array([len(step.spots) for step in chain.steps]))
        spots = chain.spot * np.exp(chain.nodes[-1].logs)
        ends = Paths.ending_at(
            spots.reshape(-1, *opening_prices(self.market).shape), self.times[-1]
        )
        dues = dues_on(self.problem, ends)
        kinks = [dues[k] - z for k, z in zip(self.heeded, search.thresholds, strict=True)]
        levels = np.column_stack([*kinks, levels_on(self.problem, ends)[:, self.needed]])
        depth = 2 * max((limit.at_most for limit in self.limits if not limit.tail), default=0.0)
        shape = self.sizes.shape(density)
        grid = build(chain.steps, spots, levels, terms, chain.root, shape, depth)
        self.steepest = float(f"{grid.steepest:.2g}")

        def rule(policy: Policy) -> Feedback:
            return Feedback(policy, self.times, chain.nodes, chain.spot, chain.variable)

        def missed(policy: Policy, capital: float) -> Misses:
            outcome = Trader(rule(policy), terms.cost, threaded=True).trade(sample, capital)
            beyond = zip(self.heeded, search.thresholds, strict=True)
            found = [self.test.criteria.shortfall(outcome.loss(k) - z) for k, z in beyond]
            means, errors, shares = np.reshape(found, (-1, 3)).T
            rates = np.append(means, outcome.missed().mean(axis=0)[self.needed])
            return Misses(rates, sample.size * (errors / means.clip(min=1e-300)) ** 2, shares)

        with runner.progress("fitting", None) as advance:
            fit = search.on(grid, chain.root, missed, sample.size, rounds, advance)
        return fit, rule(fit.policy)
