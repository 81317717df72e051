"""What every hedge offers."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mqh_opt.hedging.backtesting import Backtest, simulated, supplied, trade
from mqh_opt.problems import OneFactor, Problem, is_one_factor, simulator
from mqh_opt.support.tables import Table, Tabular, cell
from mqh_solvers import Floats, InputError, read_only

Intervals = tuple[tuple[float, float], ...]


class Hedge(Tabular):
    """A payoff that meets every level with its probability at least cost. Made by `hedge`.

    `intervals`, `value`, `delta` and `backtest` need terminal payoffs on one Black-Scholes asset.

    Attributes:
        problem: The problem that it hedges.
        cost: The price of its payoff today.
        achieved: The probability with which the payoff meets each level.
        initial_delta: The shares to hold today, in the shape of the market's spot. ``None`` if the
            market has risks that its assets do not span.
        cost_stderr: The standard error of the cost, or ``None`` where nothing was sampled.
        initial_delta_stderr: The same for the deltas.
        seed: The seed that repeats a sampled hedge.
    """

    problem: Problem
    cost: float
    achieved: Floats
    initial_delta: float | Floats | None
    cost_stderr: float | None = None
    initial_delta_stderr: float | Floats | None = None
    seed: int | None = None

    @property
    def times(self) -> Floats:
        """The times whose prices `payoff` needs. The last is the maturity."""
        return read_only(simulator(self.problem).times)

    @abstractmethod
    def payoff(self, prices: ArrayLike, deflator: ArrayLike | None = None) -> Floats:
        """Return the amount to hold at maturity, which is always one of the levels.

        Args:
            prices: Terminal prices if `times` is the maturity alone, and otherwise paths with one
                column per time. Several assets take a further, last axis.
            deflator: One per path. Only a market of the user's own needs it.
        """

    @property
    def intervals(self) -> tuple[Intervals, ...]:
        """For each level, the ``(low, high)`` ranges of the terminal price in which it is met."""
        raise self._lacks("intervals")

    def value(self, time: ArrayLike, spot: ArrayLike) -> Floats:
        """Return the wealth that replicates the payoff from this time and price on.

        ``time`` is in years from today, up to the maturity. The two arguments broadcast.
        """
        raise self._lacks("value")

    def delta(self, time: ArrayLike, spot: ArrayLike) -> Floats:
        """Return the shares to hold at a time before maturity: the slope of `value` in the spot."""
        raise self._lacks("delta")

    def backtest(
        self,
        prices: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        steps: int | None = None,
        paths: int | None = None,
        seed: int | None = None,
        cushion: float | None = None,
    ) -> Backtest:
        """Start with `cost`, hold `delta` shares between dates, and see which levels are met.

        Nothing is paid in or out. Cash earns the market's rate, and its dividends are reinvested.

        Args:
            prices: One path, or one per row, from the market's spot today to the maturity. By
                default paths are simulated under the real-world measure.
            times: The dates, from 0 to the maturity. Equally spaced by default.
            steps: The number of equal steps to simulate; 252 by default.
            paths: The number of paths to simulate; 10,000 by default.
            seed: The same seed gives the same paths. ``None`` draws one, which the report records.
            cushion: The shortfall that the cushioned rates forgive. By default half the payoff's
                standard deviation, times ``steps ** -0.25``.
        """
        if not is_one_factor(self.problem):
            raise self._lacks("backtest")
        factor = OneFactor(self.problem)
        if prices is None:
            history = simulated(factor, times, steps, paths, seed)
        elif (steps, paths, seed) == (None, None, None):
            history = supplied(factor, prices, times)
        else:
            raise InputError("The prices are supplied, so steps, paths and seed do not apply.")
        return trade(factor, history, self.cost, self.delta, self.payoff, cushion)

    def _lacks(self, name: str) -> InputError:
        return InputError(
            f"{name} needs payoffs of the terminal price of one Black-Scholes asset. This hedge "
            "has payoff(prices), cost and initial_delta."
        )

    def _table(self) -> Table:
        title = [f"Hedge of cost {_estimate(self.cost, self.cost_stderr)}"]
        if self.initial_delta is not None:
            title.append(
                f"Initial delta {_estimate(self.initial_delta, self.initial_delta_stderr)}"
            )
        figures = zip(self.problem.names, self.problem.probabilities, self.achieved, strict=True)
        rows = [[name, cell(asked), cell(achieved)] for name, asked, achieved in figures]
        return Table(title, ["level", "asked", "achieved"], rows)

    def __repr__(self) -> str:
        return f"Hedge(cost={self.cost:.10g}, levels={len(self.problem.names)})"


def _estimate(values: float | Floats, stderr: float | Floats | None) -> str:
    text = ", ".join(cell(value) for value in np.ravel(values))
    if stderr is None:
        return text
    return f"{text} (standard error {', '.join(cell(error, '.2g') for error in np.ravel(stderr))})"
