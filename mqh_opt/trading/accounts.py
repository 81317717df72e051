"""A trader's accounts: from a capital and a rule to the final wealth on each path."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mqh_opt.markets import State
from mqh_opt.payoffs import Paths
from mqh_opt.problems.trading import Cost, Trading, quotes_of
from mqh_opt.trading.paths import PathBatch, PathSample
from mqh_solvers import Floats, read_only, runner

# A shortfall under this share of the wealth is rounding, as when a forward is replicated.
_NO_SHORTFALL = 1e-10


class Now:
    """What a rule knows on a trading date, with a row for each of a batch of paths.

    Attributes:
        time: In years from today.
        spot: The price, of shape ``(M,)``, or ``(M, assets)`` in a market of several.
        held: The shares held before this date's trade, in the shape of ``spot``.
        times: Today, the trading dates so far, and any fixing dates between them.
        prices: The prices at those times, of shape ``(M, times)`` or ``(M, times, assets)``.
        state: What the market knows besides its prices, by name, each of shape ``(M,)``.
        variance: The state of that name, which a `Heston` market has, or else ``None``.
    """

    def __init__(
        self,
        paths: Paths,
        state: State,
        held: Floats,
        wealth: Callable[[], Floats],
        gains: Callable[[], Floats],
    ) -> None:
        self.times, self.prices, self.state = paths.times, paths.prices, state
        self.time, self.spot, self.held = paths.maturity, paths.terminal, read_only(held)
        self.variance, self._wealth, self._gains = state.get("variance"), wealth, gains

    @property
    def wealth(self) -> Floats:
        """Cash plus shares at the spot, before this date's trade, of shape ``(M,)``."""
        return self._wealth()

    @property
    def gains(self) -> Floats:
        """What the shares have gained so far, after costs and in today's money, of shape ``(M,)``.

        Unlike the wealth, it does not change with the capital.
        """
        return self._gains()


Rule = Callable[[Now], Floats]


class Outcome(NamedTuple):
    """How each path ended.

    Attributes:
        capital: What every path started with.
        terminal: The last prices.
        wealth: The final wealth.
        levels: Shape ``(M, N)``.
        dues: As in `PathBatch`.
        growth: What 1 more in cash today would have added to the wealth.
        reacts: Whether the rule looked at the wealth. If not, more capital changes no trade.
        models: The paths are those of so many models in turn, equally many of each.
    """

    capital: float
    terminal: Floats
    wealth: Floats
    levels: Floats
    dues: Floats
    growth: Floats
    reacts: bool
    models: int = 1

    @classmethod
    def joined(cls, parts: Sequence["Outcome"], models: int) -> "Outcome":
        """Return the outcome on all the parts' paths, which started with one capital."""
        arrays = ((p.terminal, p.wealth, p.levels, p.dues, p.growth) for p in parts)
        whole = map(np.concatenate, zip(*arrays, strict=True))
        return cls._make((parts[0].capital, *whole, any(p.reacts for p in parts), models))

    def richer(self, cash: float) -> "Outcome":
        """Return the outcome with more cash today, if that changes no trade."""
        return self._replace(capital=self.capital + cash, wealth=self.wealth + cash * self.growth)

    @property
    def rounding(self) -> float:
        """The largest shortfall that is none."""
        return _NO_SHORTFALL * float(np.abs(self.wealth).mean())

    def by_model(self) -> list["Outcome"]:
        """Return the outcome under each model."""
        arrays = self.terminal, self.wealth, self.levels, self.dues, self.growth
        parts = zip(*(np.split(each, self.models) for each in arrays), strict=True)
        return [Outcome._make((self.capital, *part, self.reacts, 1)) for part in parts]

    def loss(self, constraint: int) -> Floats:
        """Return the amount due under a constraint, less the final wealth."""
        return self.dues[:, constraint] - self.wealth

    def missed(self, cushion: float = 0.0) -> NDArray[np.bool_]:
        """Return whether each path fell short of each level by more than the cushion."""
        forgiven = cushion + self.rounding
        return np.greater(self.levels, (self.wealth + forgiven)[:, None], order="F")

    def shortfall(self) -> Floats:
        """Return the mean amount by which each level is missed when it is."""
        missed = self.missed()
        total: Floats = (self.levels - self.wealth[:, None]).sum(axis=0, where=missed)
        total /= np.maximum(missed.sum(axis=0), 1)
        return total


class Trader(NamedTuple):
    """A rule for the shares to hold, and the terms on which it is traded.

    Attributes:
        rule: Gives the shares on each date.
        cost: That of a trade, as a share of its value. There may be one for each asset.
        threaded: Whether the rule may be called on several threads, as only our own may.
        positions: Those in the instruments on offer, if any are held.
        premium: What they cost today.
    """

    rule: Rule
    cost: Cost
    threaded: bool = False
    positions: Sequence[float] = ()
    premium: float = 0.0

    def holding(self, positions: Floats, trading: Trading) -> "Trader":
        """Return the trader who also takes these positions today."""
        return self._replace(
            positions=positions.tolist(), premium=quotes_of(trading).premium(positions)
        )

    def trade(self, sample: PathSample, capital: float) -> Outcome:
        """Start every path with the capital in cash, and trade as the rule says on each date."""
        tasks = [partial(self._along, draw, capital) for draw in sample.batches]
        parts = runner.run(tasks, None, "trading", threaded=self.threaded)
        return Outcome.joined(parts, sample.models)

    def trade_beside(
        self, other: "Trader", sample: PathSample, capital: float
    ) -> tuple[Outcome, Outcome]:
        """Return this trader's outcome, and another's under the first model.

        Each path is drawn once, and few are held at a time.
        """
        ours, theirs, count = list[Outcome](), list[Outcome](), runner.cores()
        shared = sample.first_model().batches
        with runner.progress("trading", len(shared)) as advance:
            for start in range(0, len(shared), count):
                few = sample._replace(batches=list(map(cache, shared[start:][:count])), models=1)
                theirs.append(other.trade(few, capital))  # That one draws them, on threads.
                ours.append(self.trade(few, capital))
                advance(len(few.batches))
        if rest := sample.batches[len(shared) :]:
            ours.append(self.trade(sample._replace(batches=rest), capital))
        return Outcome.joined(ours, sample.models), Outcome.joined(theirs, 1)

    def _along(self, draw: Callable[[], PathBatch], capital: float) -> Outcome:
        batch = draw()
        prices = batch.paths.prices
        wealth, held = np.full(len(prices), capital - self.premium), np.zeros(prices[:, 0].shape)
        idle = wealth[:1]  # The wealth of a trader who holds no shares.
        compound, reacts = np.ones(1), False

        def look(then: Floats) -> Floats:
            nonlocal reacts
            reacts = True
            return read_only(then)

        def gains(wealth: Floats, idle: Floats, compound: Floats) -> Floats:
            return (wealth - idle) / compound

        def value(amounts: Floats) -> Floats:
            return amounts if amounts.ndim == 1 else amounts.sum(axis=1)

        for n, (growth, income) in enumerate(batch.earned):
            so_far, state = batch.so_far(n)
            spot, later = so_far.terminal, prices[:, batch.columns[n + 1]]
            accounts = partial(look, wealth), partial(gains, wealth, idle, compound)
            shares = self.rule(Now(so_far, state, held, *accounts))
            spent = shares * spot
            if self.cost:
                spent += np.abs((shares - held) * spot) * self.cost
            held, compound, idle = shares * income, compound * growth, idle * growth
            wealth = (wealth - value(spent)) * growth + value(held * later)
            for position, (period, amounts) in zip(self.positions, batch.proceeds, strict=False):
                if period == n:
                    wealth, idle = wealth + position * amounts, idle + position * amounts
        compound = np.broadcast_to(compound, wealth.shape)
        terminal = prices[:, -1].copy()
        return Outcome(capital, terminal, wealth, batch.levels, batch.dues, compound, reacts)
