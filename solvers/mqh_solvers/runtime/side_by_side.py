"""Compiling kernels on two cores. numba holds Python's lock, so that takes a second process."""

import functools
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from mqh_solvers.runtime.compiled import compile_modules
from mqh_solvers.runtime.runner import cores

# The other process is given up on if it takes so many seconds longer than this one.
_PATIENCE = 30


@functools.cache
def prepare(here: tuple[str, ...], apart: tuple[str, ...]) -> None:
    """Load some modules' kernels. If they are not cached, another process compiles those apart.

    Whatever that process fails to leave in the cache is compiled here.
    """
    with ExitStack() as stack:
        helper = _Helper(apart, stack)
        with event.install_listener("numba:compile", helper):
            compile_modules(here)
        if helper.process is not None:
            with suppress(subprocess.TimeoutExpired):
                helper.process.wait(_PATIENCE)
    compile_modules(apart)


class _Helper(event.Listener):  # type: ignore[misc]  # numba has no types
    """Starts the other process when this one starts to compile. The stack then ends it."""

    def __init__(self, modules: tuple[str, ...], stack: ExitStack) -> None:
        self._modules, self._stack = modules, stack
        self.process: subprocess.Popen[bytes] | None = None
        # In an application that embeds or freezes Python, the executable is that application.
        python = Path(sys.executable or "").name.lower().startswith("python")
        self._wanted = cores() > 1 and python and not hasattr(sys, "frozen")

    def on_start(self, event: event.Event) -> None:
        if not self._wanted:
            return
        self._wanted = False
        program = (
            f"import sys; sys.path[:] = {list(map(str, sys.path))!r}\n"
            f"from {__name__} import compile_modules; compile_modules({self._modules!r})"
        )
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            self.process = subprocess.Popen([sys.executable, "-c", program], **quiet)
            self._stack.enter_context(self.process)
            self._stack.callback(self.process.kill)

    def on_end(self, event: event.Event) -> None:
        pass
