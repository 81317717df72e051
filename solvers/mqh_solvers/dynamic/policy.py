"""The holding that an induction chose, at any price, wealth and old holding."""

from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats, Integers
from mqh_solvers.compiled import kernel, step
from mqh_solvers.dynamic.axes import Axes, position
from mqh_solvers.dynamic.grid import Grid
from mqh_solvers.dynamic.induction import Choices
from mqh_solvers.layouts import Count, Given, Matrix, Number, Vector


class Policy(NamedTuple):
    """An induction's choices, on rows that run through the prices at each variance in turn."""

    grid: Grid
    choices: list[Integers]

    def holding(
        self,
        date: int,
        places: tuple[Floats, Floats],
        width: int,
        state: tuple[Floats, Floats, Floats],
    ) -> Floats:
        """Return the shares to hold next.

        Args:
            date: The number of the trading date.
            places: Each path's place among the date's prices, and among its variances. These are
                numbers of nodes, with a fraction between nodes.
            width: The number of the date's prices.
            state: Each path's price, wealth and old holding.
        """
        stage, shares = self.grid.stages[date], np.empty(len(state[0]))
        rows = stage.step.spots, stage.origin, stage.deltas, stage.axes, stage.holdings
        _look_up(*places, width, *state, 1 / self.grid.unit, *rows, self.choices[date], shares)
        return shares


@kernel
def _look_up(
    price_places: Given,
    variance_places: Given,
    width: Count,
    spot: Given,
    wealth: Given,
    held: Given,
    scale: Number,
    spots: Vector,
    origin: Vector,
    deltas: Matrix,
    axes: Axes,
    holdings: Matrix,
    choices: Choices,
    shares: Vector,
) -> None:
    """Carry each state to the nearest row, read the choice there, and carry that back.

    Wealth and holdings move with the values and deltas of the levels that the wealth is near.
    """
    for i in range(len(shares)):
        column, across, right = _nearest(price_places[i], width)
        layer, up, above = _nearest(variance_places[i], len(spots) // width)
        row = layer * width + column
        beside, over = row + right, row + above * width
        excess, move = wealth[i] * scale - origin[row], spot[i] * scale - spots[row]
        total = richer = longer = 0.0
        for n in range(deltas.shape[1]):
            anchor, delta = axes[row, n, 0], deltas[row, n]
            turn = across * (deltas[beside, n] - delta)
            rise = (delta + turn / 2) * move
            rise += up * (axes[over, n, 0] + origin[over] - anchor - origin[row])
            nearness = axes[row, n, 1] / (1 + abs(excess - rise - anchor) * axes[row, n, 1])
            total, richer = total + nearness, richer + nearness * rise
            longer += nearness * (turn + up * (deltas[over, n] - delta))
        richer, longer = richer / total, longer / total
        node = int(min(max(position(axes[row], excess - richer) + 0.5, 0), choices.shape[2] - 1))
        old, was = 0, 2 * (held[i] - longer)
        for k in range(1, choices.shape[1]):
            old += holdings[row, k - 1] + holdings[row, k] < was
        new, last = choices[row, old, node], holdings.shape[1] - 1
        target = holdings[row, new] + (longer if 0 < new < last else 0.0)
        target = held[i] if new == old and choices.shape[1] > 1 else target
        shares[i] = min(max(target, holdings[row, 0]), holdings[row, last])


@step
def _nearest(place: float, count: int) -> tuple[int, float, int]:
    """Return the nearest node, the distance to it, and the way to the node on the other side."""
    place = min(max(place, 0.0), count - 1.0)
    node = int(place + 0.5)
    return node, abs(place - node), (place > node) - (place < node)
