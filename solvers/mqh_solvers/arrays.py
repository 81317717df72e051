"""Array types, and views that cannot be written to."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Records: TypeAlias = NDArray[Any]


def ones(size: int) -> Floats:
    """Return a read-only vector of ones that takes no memory."""
    return np.broadcast_to(1.0, (size,))


def read_only(array: Floats) -> Floats:
    """Return a view of the array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


# glibc hands a large freed array back to the system, unless it has freed a larger one before. Each
# block of scenarios would then pay for fresh pages, which can take longer than the arithmetic.
np.empty(16 << 20, np.uint8)
