"""The only use of numba's private features. If one goes, kernels do without it."""

from contextlib import suppress
from pathlib import Path
from typing import Any


def known_options(**options: bool) -> dict[str, bool]:
    """Return those of the private options that this numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so they are spared numba's reference counts, which cost more than
# the work in the inner loops.
UNCOUNTED = known_options(_nrt=False)
UNWRAPPED = known_options(no_cfunc_wrapper=True)
INLINED = known_options(forceinline=True, no_cpython_wrapper=True)


def written_to(dispatcher: Any) -> Path | None:
    """Return the folder in which a function's code has just been cached, if that is known."""
    with suppress(AttributeError):
        if dispatcher.stats.cache_misses:
            return Path(dispatcher.stats.cache_path)
    return None
