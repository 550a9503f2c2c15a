"""Compiling kernels ahead of their use, with a second process if they are not in the cache."""

import contextlib
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

from numba.core import event

try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:  # It is private to Numba. Without it, two threads may compile the same kernel.
    global_compiler_lock = contextlib.nullcontext()


class _Helper(event.Listener):
    """At the first compilation it starts a process that takes the steps from the other end, and fills the cache."""

    def __init__(self, steps: Sequence[Callable[[], object]]) -> None:
        self._names = [f"{step.__module__}:{step.__name__}" for step in reversed(steps)]
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: Any) -> None:
        if self._names and started.data["dispatcher"].py_func.__module__.startswith("mnstream"):
            command, self._names = [sys.executable, "-P", "-m", __name__, *self._names], []
            nothing = subprocess.DEVNULL
            self.process = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)

    def on_end(self, ended: Any) -> None:
        pass


def warm_up(steps: Sequence[Callable[[], object]]) -> None:
    """Run functions of a module that each call some kernels. Other threads' compilations wait, and then find theirs."""
    helper = _Helper(steps if (os.cpu_count() or 1) > 1 and sys.executable else ())
    with global_compiler_lock, event.install_listener("numba:compile", helper):
        try:
            for step in steps:
                step()
        finally:
            if helper.process:
                helper.process.kill()
                helper.process.wait()


if __name__ == "__main__":
    for module, _, name in (argument.partition(":") for argument in sys.argv[1:]):
        getattr(importlib.import_module(module), name)()
