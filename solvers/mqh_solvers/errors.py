"""The two ways in which a call can fail, and the warning that a figure is in doubt."""

import math
from collections.abc import Mapping

from mqh_solvers.arrays import Floats


class InputError(ValueError):
    """The input cannot be priced. The message gives the cause and the cure."""


class AccuracyWarning(UserWarning):
    """A figure may be off by more than it says. The message gives the cause and the cure."""


class SolverError(RuntimeError):
    """A solver failed or stopped short.

    Attributes:
        lower: The best lower bound on the price that was established, or minus infinity.
        upper: The best upper bound, or infinity.
        potentials: From `SGA`, its last potentials, which ``start=`` takes to carry on.
        history: From `SGA`, what `Result.history` would have held.
    """

    potentials: Floats | None = None
    history: Mapping[str, Floats] | None = None

    def __init__(self, message: str, lower: float = -math.inf, upper: float = math.inf) -> None:
        super().__init__(message, lower, upper)
        self.lower = lower
        self.upper = upper

    def __str__(self) -> str:
        message = str(self.args[0])
        if math.isinf(self.lower) and math.isinf(self.upper):
            return message
        return (
            f"{message} The price lies between the bounds {self.lower:.10g} and {self.upper:.10g}."
        )
