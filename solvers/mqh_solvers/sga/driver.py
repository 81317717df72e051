"""Epochs of doubling length, each of which starts with a check."""

from collections.abc import Callable
from typing import NamedTuple

from mqh_solvers.arrays import Batch, Floats
from mqh_solvers.runner import progress
from mqh_solvers.sga.optimisers import Optimiser
from mqh_solvers.sga.referees import Verdict

FIRST_EPOCH = 2048


class Check(NamedTuple):
    """The potentials after so many draws, and the verdict on them."""

    draws: int
    potentials: Floats
    verdict: Verdict


def ascend(
    optimiser: Optimiser,
    draw: Callable[[int], Batch],
    referee: Callable[[Floats, Batch], Verdict],
    accuracy: Callable[[int], float],
    largest: int,
    max_draws: int,
) -> list[Check]:
    """Train until `converged`, or until the draws run out, and return every check.

    Args:
        optimiser: Is trained.
        draw: Returns that many fresh scenarios, whose weights have a mean of about 1.
        referee: Judges potentials on an epoch's first batch, before they are trained on it.
        accuracy: The relative error that will do after so many draws.
        largest: The most scenarios to hold at once.
        max_draws: The most scenarios to train on.
    """
    checks: list[Check] = []
    draws, epoch = 0, FIRST_EPOCH
    with progress("ascending", None) as advance:
        while True:
            batch, potentials = draw(min(epoch, largest)), optimiser.potentials
            checks.append(Check(draws, potentials, referee(potentials, batch)))
            if converged(checks, accuracy) or draws == max_draws:
                return checks
            optimiser.begin_epoch(batch, checks[-1].verdict.suboptimality)
            end = min(draws + epoch, max_draws)
            while True:
                batch = batch.rows(slice(end - draws))
                optimiser.train(batch)
                draws += batch.size
                advance(batch.size)
                if draws == end:
                    break
                batch = draw(largest)
            epoch *= 2


def converged(checks: list[Check], accuracy: Callable[[int], float]) -> bool:
    """Whether the last two checks were good. One alone may have been luck."""
    allowed = accuracy(checks[-1].draws)
    return len(checks) >= 2 and all(check.verdict.error <= allowed for check in checks[-2:])
