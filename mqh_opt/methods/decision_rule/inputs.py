"""What a decision rule knows on a date: a few numbers for each path, none of them from later."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.markets import State, opening_state
from mqh_opt.payoffs import SAME_DATE, Paths, Payoff, evaluate, kinks_of
from mqh_opt.payoffs.base import dates_of
from mqh_opt.problems import Problem
from mqh_opt.problems.problem import instruments_of, position_limits
from mqh_opt.support import checks
from mqh_opt.trading import Now
from mqh_opt.trading.paths import PathBatch
from mqh_opt.trading.plain_rules import hedged_payoff
from mqh_solvers import Floats, InputError

Features = Callable[[Now], ArrayLike]

# A slope is taken across so many standard deviations of the price's remaining move, to either side.
_BUMPS = (0.7, 2.0)
_MOST_KINKS, _LEAST_MOVE, _LEAST_MULTIPLE = 3, 1e-4, 0.05


class Claim(NamedTuple):
    """A payoff, and the dates whose prices it needs. The last is its maturity."""

    payoff: Payoff
    dates: Floats

    def frozen(self, now: Now) -> Callable[[Floats], Floats]:
        """Return the amount as a function of a price at which each path stays from now on."""
        time = min(now.time, now.times[-1])  # They differ off the trading dates.
        past = self.dates[self.dates <= time + SAME_DATE * self.dates[-1]]
        prices = np.empty((len(now.spot), len(self.dates), *now.spot.shape[1:]), order="F")
        if len(past):
            prices[:, : len(past)] = Paths(now.times, now.prices).at(past)

        def amount(later: Floats) -> Floats:
            prices[:, len(past) :] = later.reshape(now.spot.shape)[:, None]
            return evaluate(self.payoff, Paths(self.dates, prices)).copy()

        return amount


@dataclass(frozen=True, eq=False)
class Inputs:
    """Gives the inputs on any date.

    Attributes:
        claims: What is hedged, and then the instruments.
        times: Rising, from today to the maturity.
        variances: At each time, that of each asset's log return until the maturity.
        loadings: Of that variance's multiple on a constant and the state, a column per asset.
        steepest: For each asset, the largest slope that is told apart.
        state: The names of the state variables that every model has.
        features: The user's further inputs.
    """

    claims: list[Claim]
    times: Floats
    variances: Floats
    loadings: Floats
    steepest: Floats
    state: tuple[str, ...]
    features: Features | None

    @classmethod
    def of(cls, problem: Problem, batch: PathBatch, features: Features | None) -> "Inputs":
        """Return a problem's inputs, scaled by the moves on some of its paths."""
        payoffs = [(hedged_payoff(problem), problem.maturity), *instruments_of(problem)]
        claims = [Claim(payoff, dates_of([payoff], maturity)) for payoff, maturity in payoffs]
        prices = np.atleast_3d(batch.paths.prices)
        scaled = np.log(prices) if (prices > 0).all() else prices / np.abs(prices).mean(axis=(0, 1))
        variances = (returns := scaled[:, -1:] - scaled).var(axis=0)
        multiples = (returns - returns.mean(axis=0)) ** 2 / np.where(variances, variances, np.inf)
        others = [opening_state(market) for market in problem.also_under]
        names = tuple(name for name in batch.state if all(name in each for each in others))
        state = [np.ones(prices.shape[:2]), *(batch.state[name] for name in names)]
        rows = np.reshape([each[:, :-1] for each in state], (len(state), -1)).T
        loadings = np.linalg.lstsq(rows, multiples[:, :-1].reshape(len(rows), -1))[0]
        steepest = 2 * np.maximum(np.abs(position_limits(problem)).max(axis=0), 1e-9)
        return cls(claims, batch.paths.times, variances, loadings, steepest, names, features)

    def __call__(self, now: Now) -> tuple[Floats, Floats]:
        """Return a row for each input, and one for each further slope, of an instrument.

        The inputs start with the root of the time left, and then the hedged payoff's slopes.
        """
        own, *offered = self.claims
        spot, left = now.spot.reshape(len(now.spot), -1), 1 - now.time / self.times[-1]
        amount, kinks = own.frozen(now), sorted(set(kinks_of(own.payoff)) - {0})
        rows = [
            np.full(len(spot), math.sqrt(max(left, 0.0))),
            *self._slopes(now, own, amount),
            *spot.T,
        ]
        if len(own.dates) > 1 or spot.shape[1] > 1:
            rows.append(amount(spot))
        for kink in kinks[:: math.ceil(len(kinks) / _MOST_KINKS) or 1] * (spot.shape[1] == 1):
            distance = (spot[:, 0] - kink) / (np.abs(spot[:, 0]) + abs(kink))
            rows.append(np.tanh(distance / self._move(now, own)[:, 0]))
        rows += [*self._state(now), *self._users(now)]
        if self.state:
            rows.append(self._move(now, own).mean(axis=1))
        slopes = [row for each in offered for row in self._slopes(now, each, each.frozen(now))]
        return np.array(rows), np.reshape(slopes, (len(slopes), len(spot)))

    def delta(self, inputs: Floats) -> Floats:
        """Return a rough delta of the hedged payoff, in a row for each asset."""
        assets = self.variances.shape[1]
        delta: Floats = (
            inputs[1 : 1 + len(_BUMPS) * assets].reshape(assets, len(_BUMPS), -1).mean(axis=1)
        )
        return delta

    def _move(self, now: Now, claim: Claim) -> Floats:
        """Return the standard deviation of each asset's log return until the claim pays.

        It has a row for each path if the market has a state, and otherwise one for all.
        """
        ends = [
            np.interp([now.time, claim.dates[-1]], self.times, each) for each in self.variances.T
        ]
        multiples = (
            np.column_stack([np.ones(len(now.spot) if self.state else 1), *self._state(now)])
            @ self.loadings
        )
        variances = -np.diff(ends)[:, 0] * multiples.clip(min=_LEAST_MULTIPLE)
        move: Floats = np.sqrt(variances.clip(min=_LEAST_MOVE**2))
        return move

    def _slopes(self, now: Now, claim: Claim, amount: Callable[[Floats], Floats]) -> list[Floats]:
        """Return the slopes of the frozen amount in each asset's price, across each bump."""
        spot, slopes = now.spot.reshape(len(now.spot), -1), []
        steepest = np.broadcast_to(self.steepest, spot.shape[1])
        moves = self._move(now, claim)
        for asset in range(spot.shape[1]):
            for bump in _BUMPS:
                factor, up, down = np.exp(bump * moves[:, asset]), np.array(spot), np.array(spot)
                up[:, asset] *= factor
                down[:, asset] /= factor
                rise, run = amount(up) - amount(down), up[:, asset] - down[:, asset]
                slopes.append(
                    (rise / np.where(run, run, np.inf)).clip(-steepest[asset], steepest[asset])
                )
        return slopes

    def _state(self, now: Now) -> list[Floats]:
        for name in set(self.state) - set(now.state):
            raise InputError(
                f"This strategy reads the {name}. Give it along with the prices, or trade in a "
                "market that has it."
            )
        return [now.state[name] for name in self.state]

    def _users(self, now: Now) -> list[Floats]:
        if self.features is None:
            return []
        known = without_accounts(Paths(now.times, now.prices), now.state)
        given = checks.floats(self.features(known), "The result of features")
        if given.shape[:1] != now.spot.shape[:1] or given.ndim > 2:
            raise InputError(
                f"features must return a row for each of the {len(now.spot):,} paths in now.spot, "
                f"but returned shape {given.shape}. Stack several with np.column_stack."
            )
        if not np.isfinite(given).all():
            raise InputError(
                f"features returned NaN or infinity at time {now.time:g}. They must be finite "
                "functions of the path so far, and cannot read now.held."
            )
        return list(given.reshape(len(given), -1).T)


def without_accounts(paths: Paths, state: State) -> Now:
    """Return what is known at the end of some paths, apart from a trader's accounts."""
    return Now(paths, state, np.full(paths.terminal.shape, np.nan), _no_accounts, _no_accounts)


def _no_accounts() -> NoReturn:
    raise InputError(
        "features cannot read now.wealth or now.gains: they must be functions of the path so far."
    )
