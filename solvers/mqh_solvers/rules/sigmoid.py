"""The sigmoid of which a decision rule's random features are made."""

from typing import Annotated, TypeAlias

import numpy as np
from numba import types

from mqh_solvers.rules.gains import Singles
from mqh_solvers.runtime.compiled import kernel

_Vector: TypeAlias = Annotated[Singles, types.float32[::1]]


@kernel
def squash(values: _Vector) -> None:
    """Map values into the range from -1 to 1, much as tanh does in far more time."""
    for i in range(len(values)):
        values[i] /= np.sqrt(values[i] * values[i] + np.float32(1))
