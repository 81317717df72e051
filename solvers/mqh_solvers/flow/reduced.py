"""The reduced problem that screening leaves, and the certificate that it gives for all scenarios.

Each scenario has been counted at its best level in the box's low corner. A decided one has that
level at any potentials in the box, so only the groups can add to the cost or have any regret.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mqh_solvers.arrays import Floats, Integers, Records
from mqh_solvers.duality.certificate import Tally
from mqh_solvers.flow.box import Box
from mqh_solvers.flow.groups import OPTION, GivenOptions
from mqh_solvers.flow.screening import MAGNITUDE, PAID, TAILS, TIES
from mqh_solvers.runtime import numba_types as nt
from mqh_solvers.runtime.compiled import kernel, step
from mqh_solvers.runtime.runner import run

# A pass over more than so many is worth the start of threads.
_MANY_OPTIONS = 1 << 18


class Reduced(NamedTuple):
    """What is kept of the chunks.

    Attributes:
        box: That with which they were screened.
        sums: A row for each chunk, as `screen` gives it.
        options: Those of all the groups. A solver moves the weight among them.
        ends: Where each chunk's options end.
        weights: For each chunk, its groups' own weights, which no solver can touch.
    """

    box: Box
    sums: Floats
    options: Records
    ends: Integers
    weights: list[Floats]

    @classmethod
    def of(cls, box: Box, sums: Sequence[Floats], lists: Sequence[Records]) -> "Reduced":
        """Return the problem of chunks whose groups have their weight on their first options."""
        ends = np.cumsum([len(each) for each in lists])
        options = np.empty(ends[-1], OPTION)

        def copied(own: Records, end: int) -> Floats:
            options[end - len(own) : end].view(np.uint8)[:] = own.view(np.uint8)
            weights: Floats = own["weight"]
            return weights[weights > 0]

        tasks = [partial(copied, *each) for each in zip(lists, ends.tolist(), strict=True)]
        weights = run(tasks, None, "joining", threaded=len(options) > _MANY_OPTIONS)
        return cls(box, np.array(sums), options, ends, weights)

    def by_chunk(self) -> list[Records]:
        """Return each chunk's options."""
        ends = self.ends.tolist()
        return [self.options[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def tallies(self, increments: Floats) -> Tally:
        """Return the certificate's sums at increments in the box, with a row for each chunk."""
        assert ((self.box.low <= increments) & (increments <= self.box.high))[1:].all()
        width = len(increments)
        sums = np.zeros((len(self.ends), 2 + width, 2))
        chunks = zip(self.by_chunk(), self.weights, sums, strict=True)
        tasks = [partial(_tally, increments.cumsum(), *each) for each in chunks]
        run(tasks, None, "certifying", threaded=len(self.options) > _MANY_OPTIONS)
        gains, (extra, regret) = sums[:, :width, 0], sums[:, width:, 0].T
        tails = self.sums[:, TAILS:].copy()
        tails[:, 1:] += gains[:, :0:-1].cumsum(axis=1)[:, ::-1]
        paid, ties = self.sums[:, PAID] + extra, self.sums[:, TIES]
        least = paid - regret - np.einsum("cn,n->c", tails, increments)
        return Tally(least - ties, paid + ties, self.sums[:, MAGNITUDE], tails)


@kernel
def _tally(potentials: nt.Given, options: GivenOptions, weights: nt.Given, sums: nt.Matrix) -> None:
    """Add up the weight that each level gains, and then the plan's further cost and its regret.

    Each group's plan is scaled to its own weight first. Each sum has its carry beside it (Kahan).
    """
    first, group, width = 0, 0, len(potentials)
    while first < len(options):
        end, placed, least = first + int(options[first].after) + 1, 0.0, np.inf
        for k in range(first, end):
            net = options[k].cost - potentials[options[k].level]
            placed, least = placed + options[k].weight, net if net < least else least
        for k in range(first, end):
            option = options[k]
            weight = weights[group] * (option.weight / placed)
            sums[width + 1, 0] += weight * (option.cost - potentials[option.level] - least)
            if k > first and weight != 0:
                _add(sums[option.level], weight)
                _add(sums[options[first].level], -weight)
                _add(sums[width], weight * option.cost)
        first, group = end, group + 1


@step
def _add(pair: Floats, amount: float) -> None:
    amount += pair[1]
    total = pair[0] + amount
    pair[0], pair[1] = total, amount - (total - pair[0])
