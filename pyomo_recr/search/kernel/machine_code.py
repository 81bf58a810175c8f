"""The kernel as Numba compiles it. Nothing else imports Numba. Running this module fills the cache."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from pyomo_recr.search.kernel import arrays, checks, dual_simplex, lookahead, read_duals, subtree, tableau, vectors
from pyomo_recr.search.kernel.arrays import Model, Rules, new_workspace

MODULES = tableau, dual_simplex, checks, read_duals, lookahead, subtree
OPTIONS: Any = {"_nrt": False, "error_model": "numpy"}  # the kernel allocates nothing, so it counts no references


class NotCached(Exception):
    pass


class MachineCode:
    def __init__(self) -> None:
        _register()
        self.explore = numba.njit(_entry(), nogil=True, **OPTIONS)
        try:
            self.explore.enable_caching()  # beside the source, or else in the user's folder of caches
            self.has_cache = True
        except RuntimeError:
            self.has_cache = False

    @classmethod
    @cache
    def shared(cls) -> "MachineCode":
        return cls()

    def read_cache(self) -> bool:
        try:
            with event.install_listener("numba:compile", _Refusal(self.explore)):
                self.compile()
        except NotCached:
            return False
        return True

    def compile(self) -> None:
        square, line, none = np.zeros((2, 2)), np.zeros(2), np.zeros(2, np.int64)
        model = Model(square, line, 0.0, line, square.astype(np.int64), square, square, none)
        arguments = model, new_workspace(model), np.zeros((2, 2, 2)), Rules(0.0, False, 0.0), 0, 0
        self.explore.compile(tuple(map(numba.typeof, arguments)))
        self.explore.disable_compile()


class _Refusal(event.Listener):
    """Stops a compilation as it starts, which it does only if the cache has nothing."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            raise NotCached

    def on_end(self, ended: Any) -> None:
        """Nothing is left to do."""


def _register() -> None:
    options = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    for function, loop in vectors.LOOPS.items():
        overload(function, jit_options=options, strict=False)(_chooser(loop))
    functions = [vectors.lost]
    for module in MODULES:
        functions += [f for _, f in inspect.getmembers(module, inspect.isfunction) if f.__module__ == module.__name__]
    for function in functions:
        register_jitable(**options)(function)


def _chooser(loop: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *types: loop


def _entry() -> Callable[..., int]:
    """Numba's cache notices a change in this file or in a closure, but not in what is called. So this holds a hash."""
    files = (module.__loader__.get_data(module.__file__) for module in (arrays, vectors, *MODULES))  # type: ignore[union-attr]
    version = int(hashlib.sha256(b"".join(files)).hexdigest()[:12], 16)

    def explore(model: Any, space: Any, costs: Any, rules: Any, most_work: int, most_nodes: int) -> int:
        return subtree.explore(model, space, costs, rules, most_work, most_nodes) if version >= 0 else -1

    return explore


if __name__ == "__main__":
    MachineCode().compile()
