"""Compilation of kernels."""

import functools
import hashlib
import importlib
import inspect
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic

from mqh_solvers.arrays import Floats
from mqh_solvers.runtime.interrupts import heeding_ctrl_c
from mqh_solvers.runtime.numba_private import INLINED, UNCOUNTED, UNWRAPPED, written_to
from mqh_solvers.runtime.runner import watched

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", **UNCOUNTED, **UNWRAPPED}
_BY_MODULE = defaultdict[str, list[Callable[[], Any]]](list)


def _edition() -> str:
    """Return a digest of all the package's source, any of which a kernel may have inlined."""
    sources = sorted(Path(__file__).parents[1].rglob("[_a-z]*.py"))
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, sources))).hexdigest()[:12]


_EDITION = _edition()


class _Notice(event.Listener):  # type: ignore[misc]  # numba has no types
    """Tells a terminal or a notebook, once, why it waits. Loading from the cache is no event."""

    given = False

    def on_start(self, event: event.Event) -> None:
        if not self.given and watched():
            self.given = True
            print(
                "mqh_opt is compiling its inner loops, which can take 10 seconds.", file=sys.stderr
            )

    def on_end(self, event: event.Event) -> None:
        pass


_NOTICE = _Notice()


def records(layout: np.dtype[Any], *, given: bool = False) -> Any:
    """Return numba's type for a vector of records."""
    return types.Array(numba.from_dtype(layout), 1, "C", readonly=given)


def kernel(function: F) -> F:
    """Compile a function on its first call, for the types in its annotations."""

    @functools.cache
    def compiled() -> Any:
        parameters = inspect.signature(function).parameters.values()
        signature = tuple(parameter.annotation.__metadata__[0] for parameter in parameters)
        with heeding_ctrl_c(), event.install_listener("numba:compile", _NOTICE):
            try:
                return _cached(function, signature)
            except (RuntimeError, OSError):  # There is nowhere to keep it for later processes.
                return numba.njit(signature, **_OPTIONS)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    _BY_MODULE[function.__module__].append(compiled)
    return cast(F, call)


def compile_modules(names: Sequence[str]) -> None:
    """Load or compile all the kernels of some modules now."""
    for name in names:
        for compiled in _BY_MODULE[importlib.import_module(name).__name__]:
            compiled()


def _cached(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Load a kernel's machine code, or compile it and keep it for later processes."""
    # numba watches only the kernel's own file, but it files the code under this name.
    function.__qualname__ = f"{function.__name__}.{_EDITION}"
    dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    try:
        dispatcher.compile(signature)
    except Exception:  # A damaged pickle can raise anything. A fault in the kernel raises again.
        dispatcher.recompile()  # Empties the cache.
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    if (cache := written_to(dispatcher)) is not None:
        module = Path(inspect.getfile(function)).stem
        for path in cache.glob(f"{module}.{function.__name__}[.-]*"):
            if _EDITION not in path.name:
                path.unlink(missing_ok=True)
    return dispatcher


def step(function: F) -> F:
    """Compile a function that only kernels call."""
    return cast(F, numba.njit(**_OPTIONS, **INLINED)(function))


def sum_step(function: F) -> F:
    """Compile a step whose sum may be taken in any order, and so in vector lanes."""
    return cast(F, numba.njit(**_OPTIONS, **INLINED, fastmath={"reassoc"})(function))


def _prefetch(_: Any, values: Any, index: Any) -> Any:
    """Tell the processor that an entry of a vector will soon be read."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        array = context.make_array(values)(context, builder, arguments[0])
        entry = cgutils.get_item_pointer(context, builder, values, array, [arguments[1]])
        address = builder.bitcast(entry, cgutils.voidptr_t)
        options = [cgutils.int32_t(option) for option in (0, 2, 1)]  # To read, soon, as data.
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *options])

    return types.void(values, types.intp), generate


prefetch: Callable[[Floats, int], None] = intrinsic(_prefetch)
