"""A policy on a grid, as a rule for any time, price and wealth."""

from dataclasses import dataclass

import numpy as np

from mqh_opt.methods.dynamic.discrete import Nodes
from mqh_opt.methods.dynamic.plain_rules import Idle, PlainDelta
from mqh_opt.payoffs.price_paths import SAME_DATE
from mqh_opt.problems.accounts import Now
from mqh_solvers import Floats, InputError
from mqh_solvers.dynamic.policy import Policy


@dataclass(frozen=True, eq=False, repr=False)
class Feedback:
    """The holdings that an induction chose.

    Attributes:
        policy: Its choices.
        times: The trading dates, and then the maturity.
        nodes: The prices and variances behind each date's rows.
        spot: Today's price.
    """

    policy: Policy
    times: Floats
    nodes: list[Nodes]
    spot: float

    def __call__(self, now: Now) -> Floats:
        """Return the shares to hold next, as on the last trading date up to this time."""
        spot, variance = now.spot.ravel(), now.variance
        date = int(self.times[1:-1].searchsorted(now.time + SAME_DATE * self.times[-1]))
        nodes = self.nodes[date]
        places = np.log(spot) / nodes.spacing - (np.log(self.spot) / nodes.spacing + nodes.first)
        if len(nodes.variances) == 1:
            layers = np.zeros(len(spot))
        elif variance is None:
            raise InputError(
                "This strategy reads the variance. Give it along with the prices, or trade in a "
                "Heston market: a tiny vol_of_variance stands for a constant volatility."
            )
        else:
            layers = np.interp(variance, nodes.variances, np.arange(len(nodes.variances)))
        state = spot, now.wealth, now.held.ravel()
        return self.policy.holding(date, (places, layers), nodes.width, state).reshape(
            now.spot.shape
        )


# What `DynamicProgram` may give as its strategy.
OurRule = Feedback | PlainDelta | Idle
