"""Runs the kernel: as it is, until this process has spent as long on that as loading Numba takes, and then compiled.

Both give the same result, so a solve stays repeatable whenever the change comes. The first compilation runs in a
process of its own, which no limit has to wait for, and which fills the cache even if this one ends first.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from pyomo_recr.monitor import Monitor
from pyomo_recr.search.kernel.subtree import explore

LOADING = 1.0  # seconds that it takes to import Numba and read the cache
AMPLE = 25.0  # seconds left, with which a solve waits for the compilation; with less it goes on meanwhile
ANNOUNCEMENT = "Compiling the search's kernel, which takes about 15 s."


class Compiler:
    def __init__(self) -> None:
        self.compiled: Callable[..., int] | None = None
        self._seconds, self._has_failed, self._is_announced = 0.0, False, False
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    @property
    def is_available(self) -> bool:
        """Without Numba the kernel is slower than the sub-solvers, and is not used."""
        return self.compiled is not None or (not self._has_failed and _is_installed())

    def explore(self, *arguments: Any) -> int:
        if self.compiled is not None:
            return self.compiled(*arguments)
        began = time.perf_counter()
        result = explore(*arguments)
        self._seconds += time.perf_counter() - began
        return result

    def load_if_due(self, monitor: Monitor) -> None:
        if self._seconds >= LOADING:
            self.load(monitor)

    def load(self, monitor: Monitor) -> None:
        """It may return before the kernel is compiled, if the solve has little time left."""
        while self.compiled is None and not self._has_failed:
            with self._lock:
                try:
                    self._advance(monitor)
                except Exception as error:
                    self._has_failed = True
                    monitor.say(f"The search goes on without Numba: {type(error).__name__}: {error}")
            if self.compiled is not None or monitor.remaining < AMPLE:
                return
            time.sleep(0.02)

    def _advance(self, monitor: Monitor) -> None:
        if self.compiled is not None or (self._child and self._child.poll() is None):
            return
        from pyomo_recr.search.kernel.machine_code import MachineCode

        code = MachineCode.shared()
        if code.read_cache():
            self.compiled = code.explore
        elif not self._is_announced:
            self._is_announced = True
            monitor.say(f"{ANNOUNCEMENT} {'It is then cached.' if code.has_cache else 'No folder can hold its cache.'}")
            self._child = _compile_apart() if code.has_cache else None
        elif monitor.remaining >= AMPLE:  # there is no cache, or the child has left nothing in it
            code.compile()
            self.compiled = code.explore


def _is_installed() -> bool:
    try:
        return find_spec("numba") is not None
    except (ImportError, ValueError):
        return False


def _compile_apart() -> "subprocess.Popen[bytes] | None":
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    command = [sys.executable, "-m", "pyomo_recr.search.kernel.machine_code"]
    environment, nothing = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}, subprocess.DEVNULL
    try:
        return subprocess.Popen(command, env=environment, stdin=nothing, stdout=nothing, stderr=nothing)
    except OSError:
        return None


COMPILER = Compiler()
