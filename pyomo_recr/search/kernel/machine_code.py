"""The kernel as Numba compiles and caches it. Nothing else imports Numba."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from pyomo_recr.search import branching as pseudo_costs
from pyomo_recr.search.kernel import arrays, branching, checks, dual_simplex, read_duals, subtree, tableau, vectors
from pyomo_recr.search.kernel.arrays import Model, Rules, new_workspace

MODULES = vectors, tableau, dual_simplex, checks, read_duals, branching, subtree
OPTIONS: Any = {"_nrt": False, "error_model": "numpy"}  # the kernel allocates nothing, so it counts no references


class NotCached(Exception):
    pass


class MachineCode:
    """Its cache is in a `folder` beside the source, or else among the user's caches."""

    def __init__(self) -> None:
        functions = {f for module in MODULES for _, f in inspect.getmembers(module, inspect.isfunction)}
        for function in functions:
            register_jitable(**OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
        self.explore, self.folder = numba.njit(_entry(), nogil=True, **OPTIONS), None
        with suppress(RuntimeError):
            self.explore.enable_caching()
            self.folder = self.explore.stats.cache_path

    def read_cache(self) -> bool:
        """A cache that cannot be read is removed, so that the next compilation makes it anew."""
        try:
            with event.install_listener("numba:compile", _Refusal(self.explore)):
                self.compile()
        except NotCached:
            return False
        except Exception:
            for path in Path(self.folder).glob(f"{Path(__file__).stem}.*.nb[ic]") if self.folder else ():
                path.unlink(missing_ok=True)
            return False
        return True

    def compile(self) -> None:
        square, line, none = np.zeros((2, 2)), np.zeros(2), np.zeros(2, np.int64)
        model = Model(square, line, 0.0, line, square.astype(np.int64), square, square, none)
        arguments = model, new_workspace(model), np.zeros((2, 2, 2)), Rules(0.0, False, 0.0), 0, 0
        if not self.explore.signatures:
            self.explore.compile(tuple(map(numba.typeof, arguments)))
            self.explore.disable_compile()


shared = cache(MachineCode)


class _Refusal(event.Listener):
    """Stops a compilation as it starts, which it does only if the cache has nothing."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            raise NotCached

    def on_end(self, ended: Any) -> None:
        """Nothing is left to do."""


def version() -> int:
    """A hash of the kernel's source, and of the numbers that it imports, which Numba compiles in."""
    digest = hashlib.sha256()
    for module in arrays, pseudo_costs, *MODULES:
        numbers = sorted((name, value) for name, value in vars(module).items() if isinstance(value, int | float))
        digest.update(module.__loader__.get_data(module.__file__) + repr(numbers).encode())  # type: ignore[union-attr]
    return int(digest.hexdigest()[:12], 16)


def _entry() -> Callable[..., bool]:
    """Numba's cache notices a change in this file or in a closure, but not in what is called."""
    key = version()

    def explore(model: Any, space: Any, costs: Any, rules: Any, most_work: int, most_nodes: int) -> bool:
        return key >= 0 and subtree.explore(model, space, costs, rules, most_work, most_nodes)

    return explore
