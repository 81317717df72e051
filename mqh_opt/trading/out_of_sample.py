"""The out-of-sample test that every trading rule must pass, and the price that comes of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.estimation import Answer, Bounds, Run
from mqh_opt.estimation.answer import Measures
from mqh_opt.payoffs import kinks_of
from mqh_opt.problems import Problem, is_constrained, market_of, trading_times
from mqh_opt.problems.constraints import program_of
from mqh_opt.problems.problem import dues_of, position_limits
from mqh_opt.problems.trading import Trading, quotes_of
from mqh_opt.trading.accounts import Outcome, Rule, Trader
from mqh_opt.trading.criteria import WORST, Criteria, overshoot
from mqh_opt.trading.least_capital import LeastCapital, in_cash, least_capital, scanned
from mqh_opt.trading.paths import PathGenerator, PathSample, Purpose
from mqh_opt.trading.plain_rules import (
    ConstantHolding,
    PlainDelta,
    best_constant,
    delta_trader,
    has_plain_delta,
    static_replication,
    still,
)
from mqh_opt.trading.tails import Tails, achieved, loss_of, risk_of
from mqh_solvers import Floats, InputError, Integers

MAX_PATHS = 1 << 25
# By default a test has about so many steps on all its paths, and so many misses of each level.
_STEPS, _MISSES = 1 << 25, 200
# A rule that reacts to its wealth is tried at several capitals on the same paths, and any of them
# might pass by luck. Those near the least capital pass or fail almost together.
_LOOKS = 4
# A rule is fitted on a quarter as many paths as it is tested on, or on all up to this many.
_FITTING = 1 << 17
# A rule is fitted again, at most so often, if it needs this much of its scale more than foreseen.
_REFITS, _UNLUCKY = 2, 0.01
# So many of its standard errors come on top: the fit, the test and the search each add noise.
_NOISE = 4
# The thresholds for a user's rule are fixed on one path for so many of the test's, or on this many.
_PILOT, _PILOT_PATHS = 8, 1 << 15
# Those for our own are fixed on as many of the fitting paths as put so many in the tail.
_IN_TAIL = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class TradedAnswer(Answer):
    """A capital that passed the test, and who traded."""

    trader: Trader

    def unbounded(self) -> "TradedAnswer":
        """Return the answer with no lower bound on what a better strategy might need."""
        return replace(self, bounds=self.bounds._replace(lower=-np.inf, lower_stderr=0.0))


class Candidate(NamedTuple):
    """A rule for the test.

    Attributes:
        rule: It was made without the test's paths.
        capital: About what it needs.
        scale: About how much more capital divides its misses by ``e``.
        stderr: How much its capital varies with the paths that it was fitted on.
        cautious: Fits it again, with more room for noise at the levels that cost least.
        name: That of a rival to the method's own rule.
        positions: Those in the instruments. By default the nearest to none.
        threaded: Whether the rule calls nothing of the user's.
    """

    rule: Rule
    capital: float
    scale: float
    stderr: float = 0.0
    cautious: Callable[[], "Candidate"] | None = None
    name: str | None = None
    positions: Floats | float = 0.0
    threaded: bool = True


class OutOfSampleTest:
    """A one-sided test of each probability and constraint, on fresh paths or the user's ``prices``.

    A probability has a binomial test, and a constraint that of a mean: see `Criteria`. Its
    threshold is fixed on other paths first, so a method need only hand in its rules. A capital
    passes if all the tests do under every model, so their risks do not add up.

    Attributes:
        size: The number of paths under each model.
        criteria: What they must show.
    """

    def __init__(
        self,
        problem: Problem,
        run: Run,
        confidence: float,
        prices: ArrayLike | None = None,
        state: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        assert problem.trading is not None
        self.problem, self.trading, self.confidence = problem, problem.trading, confidence
        times, limits = trading_times(problem.trading, problem.maturity), program_of(problem).limits
        markets, self._seed = (market_of(problem), *problem.also_under), run.seed
        self._generators = [PathGenerator(problem, market, times) for market in markets]
        self._supplied = self._pilot = None
        if prices is not None:
            rows = partial(self._generators[0].supplied, prices, state or {})
            self._supplied = rows()
            if any(limit.tail for limit in limits) and (count := self._supplied.size) > 1:
                self._pilot = rows(slice(None, None, _PILOT))
                self._supplied = rows(np.flatnonzero(np.arange(count) % _PILOT))
        steps = max(len(each.steps) for each in self._generators)
        self.size = self._supplied.size if self._supplied else _size(problem, run, steps)
        self._halved = False
        if (
            given := self._generators[0].given_rows(Purpose.TESTING)
        ) is not None and prices is None:
            if run.samples:
                raise InputError("The paths are given, so samples does not apply.")
            self.size, self._halved = len(given), True
        allowed = _passing(problem.probabilities, self.size, confidence)
        if allowed[0] < 0:
            least = math.log((1 - confidence) / _LOOKS) / math.log(problem.probabilities[0])
            raise InputError(
                f"{self.size:,} path(s) cannot show the probability {problem.probabilities[0]:g} "
                f"with confidence {confidence:g}, even if none misses. "
                + self._takes(math.ceil(least))
            )
        self.criteria = Criteria(self.size, allowed, limits, (1 - confidence) / _LOOKS)
        self.check_limits(None)

    def check_limits(self, outcome: Outcome | None) -> None:
        """Refuse a limit that so few paths cannot show, in general or for an outcome like this."""
        for k, (at_most, tail) in enumerate(self.criteria.limits):
            named, least = repr(self.problem.constraints[k]), WORST / (tail or 1 / WORST)
            if not (tail or at_most):
                raise InputError(
                    f"No test on paths can show {named}, which allows no shortfall at all. Give a "
                    "positive limit, or make the amount due a level with the probability 1."
                )
            if outcome and not tail:  # Paths that the test never sees might use up the limit.
                unseen = -math.log((1 - self.confidence) / _LOOKS) * overshoot(outcome.loss(k))
                least = max(least, unseen / at_most)
            if self.size < round(least):
                raise InputError(
                    f"{self.size:,} path(s) cannot show {named}, since too few would lie in its "
                    f"tail. {self._takes(round(least))} Use more, or ease the constraint."
                )

    def _takes(self, least: int) -> str:
        if self._halved:
            return f"That takes at least {2 * least:,} rows, since half of them fit the rule."
        return f"That takes at least {least:,}."

    def fitting_paths(self) -> PathSample:
        """Return paths on which to fit a rule. They are independent of the test's."""
        return self._simulated(max(self.size // 4, min(self.size, _FITTING)), Purpose.FITTING)

    def of_given(self, trader: Trader, start: float | None) -> TradedAnswer:
        """Return the least capital that passes with a user's rule, from a first guess if any."""
        sample = self._supplied or self._simulated(self.size, Purpose.GIVEN_RULE)
        if start is None:  # A rule may divide by its wealth, so it starts with about what is due.
            start = float(np.abs(sample.batches[0]().levels[:, -1]).mean()) or 1.0
        few, scale = self._pilot or sample.part(1 / 16), None
        if is_constrained(self.problem) and not self._supplied:
            size = max(self.size // _PILOT, min(self.size, _PILOT_PATHS))
            few = self._simulated(size, Purpose.FITTING)
        if (outcome := trader.trade(few := few.kept(), start)).reacts:
            guess = scanned(trader, few, self.criteria, outcome)  # The search begins on few paths.
            sample, start, scale = sample.kept(), guess.capital, guess.scale
        else:
            guess = in_cash(outcome, self.criteria)
        if self._delta:
            first, delta = trader.trade_beside(self._delta, sample, start)
        else:
            first, delta = trader.trade(sample, start), None
        least = least_capital(trader, sample, self.criteria.fixed(guess.outcome), first, scale)
        return self._answer(least, trader, delta)

    def of_fitted(self, fitted: Sequence[Candidate]) -> TradedAnswer:
        """Return the least capital that passes with one of our rules, or with a plain one.

        A level that a plain rule meets exactly is a cliff in wealth, which a fit may smooth over.
        """
        best = min(fitted, key=lambda each: each.capital)
        rivals = [*(each for each in fitted if each is not best), *self._plain(best)]
        sample = self._simulated(self.size, Purpose.TESTING).kept()
        latest = min(fitted, key=lambda each: (bool(each.name), each.capital))
        found = self._tested(best, sample)

        def challenge(rival: Candidate) -> None:
            nonlocal best, found
            other = self._tested(rival, sample) if rival.capital < found.capital else found
            if other.capital < found.capital:
                best, found = rival, other

        for rival in rivals:
            challenge(rival)
        # A rule spends more capital on its dearest level, and misses the others as often as before.
        # If one of those fails by bad luck, a rule that heeds them more is far cheaper.
        for _ in range(_REFITS):
            expected = latest.capital + _NOISE * latest.stderr + _UNLUCKY * latest.scale
            if latest.cautious and found.capital > expected:
                challenge(latest := latest.cautious())
        delta = self._delta and self._delta.trade(sample.first_model(), found.capital)
        answer = self._answer(found, self.trader(best), delta, best.stderr)
        plain = {"strategy": f"{best.name}, which needs less here than the fitted one"}
        return replace(answer, details={**answer.details, **(plain if best.name else {})})

    def trader(self, candidate: Candidate) -> Trader:
        """Return who trades a rule on the problem's terms."""
        trader = Trader(candidate.rule, self.trading.cost, candidate.threaded)
        return trader.holding(quotes_of(self.trading).within(candidate.positions), self.trading)

    @cached_property
    def _delta(self) -> Trader | None:
        """The plain delta hedge, whose tail is shown beside any other."""
        known = has_plain_delta(self.problem)
        return delta_trader(self.problem, self.trading.cost) if known else None

    def _simulated(self, size: int, purpose: Purpose) -> PathSample:
        models, rows = enumerate(self._generators), min(each.rows for each in self._generators)
        samples = (each.simulated(size, self._seed, purpose, n, rows) for n, each in models)
        return reduce(PathSample.beside, samples)

    def _tested(self, candidate: Candidate, sample: PathSample) -> LeastCapital:
        trader, criteria = self.trader(candidate), self.criteria
        if tails := [limit.tail for limit in criteria.limits if limit.tail]:
            paths = self.fitting_paths()
            paths = paths.part(min(_IN_TAIL / min(tails) * paths.models / paths.size, 1))
            criteria = criteria.fixed(trader.trade(paths, candidate.capital))
        first = trader.trade(sample, candidate.capital)
        return least_capital(trader, sample, criteria, first, candidate.scale)

    def _plain(self, ours: Candidate) -> list[Candidate]:
        """Return the plain rules, each with the least that it may need on the fitting paths."""
        problem, sample = self.problem, self.fitting_paths().kept()

        def judged(
            rule: ConstantHolding | PlainDelta, paths: PathSample, positions: Floats | float = 0.0
        ) -> Candidate:
            plain = Candidate(rule, 0.0, 0.0, name=rule.name, positions=positions)
            found = in_cash(self.trader(plain).trade(paths, 0.0), self.criteria)
            return plain._replace(capital=found.capital - 3 * found.stderr, scale=found.scale)

        def constant(paths: PathSample) -> Candidate:
            return judged(best_constant(problem, paths, self.criteria), paths)

        if (rivals := [constant(few := sample.part(0.25))])[
            0
        ].capital < ours.capital + ours.scale / 4:
            rivals = [constant(sample)]  # It is close, so its holding is worth all the paths.
        if has_plain_delta(problem):
            rivals.append(judged(PlainDelta(problem), few))
        if self.trading.instruments:
            rivals.append(
                judged(still(problem), few, static_replication(problem, few.batches[0]()))
            )
        return rivals

    def _answer(
        self, least: LeastCapital, trader: Trader, delta: Outcome | None, fitting_error: float = 0.0
    ) -> TradedAnswer:
        from scipy.special import ndtri

        problem, stderr, price, sure = self.problem, least.stderr, least.capital, self.trading.sure
        outcome = (models := least.outcome.by_model())[0]
        for each in models:
            self.check_limits(each)
        paths = "supplied paths, if they are independent" if self._supplied else "fresh paths"
        paths = "of the rows, which played no part in the fit" if self._halved else paths
        paths += f" under each of {len(models)} models" * (len(models) > 1)
        paths += f". {self._pilot.size:,} more fixed CVaR's threshold" if self._pilot else ""
        asked = "every probability" + " and constraint" * bool(problem.constraints)
        shown = f"shown to meet {asked} with {100 * self.confidence:.10g}% confidence"
        details = {"price is": f"{shown}, on {self.size:,} {paths}"}
        if (first := self.problem.probabilities[0]) >= sure:
            details["sure"] = f"with trading at dates, a probability of 1 is read as {sure:.10g}"
            details["sure"] += ", or as a higher level's if that is more" if first > sure else ""
        if self.trading.limits is None:
            low, high = (limit.squeeze() for limit in position_limits(self.problem))
            details["limits"] = f"{low} to {high} shares, from the levels' slopes"
        if self.trading.instruments:
            details["positions"] = positions_of(trader, self.trading)
        delta = delta and delta.richer(price - delta.capital)
        details |= Tails.of(problem, outcome, delta).notes()
        figures = np.array([achieved(problem, each) for each in models])
        # The test's margin is in the price, and the search may stop one more standard error above.
        margin = stderr * (outcome.reacts - float(ndtri((1 - self.confidence) / _LOOKS)))
        stderr = math.hypot(stderr, fitting_error)
        return TradedAnswer(
            price=price,
            trader=trader,
            bounds=Bounds(price - margin, price, stderr, stderr),
            stderr=stderr,
            primal_value=price,
            achieved=figures[0, : len(problem.levels)],
            measures=partial(Measures, figures, None),
            risk=partial(risk_of, loss_of(problem, outcome)),
            shortfall=outcome.shortfall().copy,
            samples=self.size,
            seed=None if self._supplied else self._seed,
            sampling=None if self._supplied or self._halved else "monte-carlo",
            details=details,
            warnings=tuple(
                dict.fromkeys(text for each in models for text in _unseen(problem, each))
            ),
        )


def _unseen(problem: Problem, outcome: Outcome) -> list[str]:
    """Return a warning for each limit whose amount due is in the money on too few paths."""
    return [
        f"The amount due under {limit!r} rises above its least on fewer than {WORST} paths, so the "
        "test may have missed its tail, and the price may be too low. Use more paths."
        for limit, due, amounts in zip(
            problem.constraints, dues_of(problem), outcome.dues.T, strict=False
        )
        if kinks_of(due) and np.sum(amounts > amounts.min()) < WORST
    ]


def positions_of(trader: Trader, trading: Trading) -> str:
    """Return the positions in words."""
    held = zip(trader.positions, trading.instruments, strict=True)
    return ", ".join(
        f"{count:.4g} of {each.payoff!r}"
        + (f" until {each.maturity:g}" if each.maturity else "")
        + " (its limit)" * bool(count and count in each.limits)
        for count, each in held
    )


def _size(problem: Problem, run: Run, steps: int) -> int:
    """Return the number of paths on which to test a rule."""
    if run.tolerance is not None or run.executor is not None:
        raise InputError(
            "tolerance and executor do not apply to trading at dates. For a smaller error, raise "
            "samples."
        )
    usual = 1 << int(np.clip(math.log2(_STEPS / steps), 17, 21))
    tails = [limit.tail for limit in program_of(problem).limits if limit.tail]
    size = run.samples or max(usual, round(_MISSES / min([1 - problem.probabilities[0], *tails])))
    if size > MAX_PATHS:
        raise InputError(
            f"{size:,} paths are more than the limit of {MAX_PATHS:,}. Ask for fewer samples, or "
            "for a probability or a confidence further from 1."
        )
    return size


def _passing(probabilities: Floats, size: int, confidence: float) -> Integers:
    """Return the most misses with which a binomial test on so many paths shows each level."""
    from scipy.stats import binom

    risk = (1 - confidence) / _LOOKS
    allowed = np.where(probabilities > 0, binom.ppf(risk, size, 1 - probabilities) - 1, size)
    return allowed.astype(np.intp)
