"""Loads the compiled kernel. If no cache has it, another process compiles it, and the sub-solvers go on meanwhile."""

import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pyomo_recr.monitor import Monitor

COMPILING = 35.0  # seconds
ANNOUNCEMENT = f"Compiling the search's kernel, which takes about {COMPILING:.0f} s."


class Compiler:
    explore: Callable[..., bool]

    def __init__(self) -> None:
        self.is_loaded = self._has_failed = self._is_announced = False
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def is_ready(self, monitor: Monitor) -> bool:
        with self._lock:
            try:
                if not (self.is_loaded or self._has_failed or (self._child and self._child.poll() is None)):
                    self._load(monitor)
            except Exception as error:
                self._has_failed = True
                monitor.say(f"The search goes on without Numba: {type(error).__name__}: {error}")
        return self.is_loaded

    def compile(self) -> str | None:
        """Here and now, unless it is cached. Returns the folder of the cache, if one can be written."""
        from pyomo_recr.search.kernel.machine_code import shared

        if not shared().read_cache():
            shared().compile()
        self.explore, self.is_loaded = shared().explore, True
        return shared().folder

    def _load(self, monitor: Monitor) -> None:
        """With no cache to be had, a solve compiles for itself once it has run for as long as that takes."""
        from pyomo_recr.search.kernel.machine_code import shared

        if (shared().folder and shared().read_cache()) or min(monitor.elapsed, monitor.remaining / 2) >= COMPILING:
            self.compile()
        elif not self._is_announced:
            self._is_announced, self._child = True, _compile_apart() if shared().folder else None
            monitor.say(
                f"{ANNOUNCEMENT} It is then cached." if self._child else "No folder can hold the kernel's cache."
            )


def _compile_apart() -> "subprocess.Popen[bytes] | None":
    """The child imports this very package, whatever lies in the current folder, and does not see Ctrl-C."""
    paths = [str(Path(__file__).parents[3]), *map(str, sys.path)]
    code = f"import sys; sys.path[:] = {paths!r}; from {__name__} import COMPILER; COMPILER.compile()"
    own_group, nothing = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0), subprocess.DEVNULL
    if sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError):
            command = [sys.executable, "-c", code]
            return subprocess.Popen(
                command, stdin=nothing, stdout=nothing, stderr=nothing, start_new_session=True, creationflags=own_group
            )
    return None


COMPILER = Compiler()
