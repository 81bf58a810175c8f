"""The kernel as Numba compiles and caches it. Nothing else imports Numba, but `references.py`."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, event
from numba.extending import register_jitable

from pyomo_recr.search import branching as pseudo_costs
from pyomo_recr.search.kernel import (
    arrays,
    basis,
    branching,
    candidates,
    checks,
    clauses,
    dual_simplex,
    envelopes,
    etas,
    node_lp,
    probing,
    propagation,
    read_duals,
    sparse_lu,
    subtree,
    tableau,
    vectors,
)
from pyomo_recr.search.kernel.arrays import Model, Rules, Simplex, Workspace, new_simplex, new_workspace
from pyomo_recr.search.kernel.references import reference

LINEAR_ALGEBRA = vectors, tableau, etas, sparse_lu, basis, dual_simplex
TREE = candidates, branching, clauses, subtree
MODULES = *LINEAR_ALGEBRA, checks, read_duals, propagation, probing, envelopes, node_lp, *TREE
OPTIONS: Any = {"_nrt": False, "error_model": "numpy"}  # the kernel allocates nothing, so it counts no references
ANY_ORDER = vectors.dot, vectors.add_multiple  # no check uses these, so they may be vectorised


class _LeftToTheCaller(compiler.Compiler):
    """Numba would optimise each function with all that it calls. Once, at the top, will do."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = target.codegen().create_library("kernel")
        library._optimize_final_module = lambda: None
        super().__init__(typing, target, library, *rest)


INNER: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _LeftToTheCaller}


class NotCached(Exception):
    pass


class MachineCode:
    """Its cache is in a `folder` beside the source, or else among the user's caches."""

    def __init__(self) -> None:
        functions = {f for module in MODULES for _, f in inspect.getmembers(module, inspect.isfunction)}
        for function in functions:
            order = {"reassoc", "contract"} if function in ANY_ORDER else False
            register_jitable(**OPTIONS, **INNER, fastmath=order)(function)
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
        line, square, whole, pattern = np.zeros(2), np.zeros((2, 2)), np.zeros((2, 4), np.int64), np.zeros(3, np.uint32)
        matrix, choices = (pattern, pattern, pattern, pattern, line), (whole, square, square)
        model = Model(*matrix, line, 0.0, line, line, *choices, whole[0], 0, line > 0, whole, line, line > 0)
        lp = new_simplex(model, line, True)
        arguments = lp, new_workspace(lp, True), np.zeros((2, 2, 2)), Rules(0.0, 0.0, False, 0.0, False), 0, 0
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

    def explore(lp: Any, space: Any, costs: Any, rules: Any, most_work: int, most_nodes: int) -> bool:
        simplex = Simplex(reference(lp.model), reference(lp.basis), reference(lp.factors), reference(lp.scratch))
        parts = reference(space.duals), reference(space.records), reference(space.stack)
        workspace = Workspace(*parts, space.counts, reference(space.clauses))
        return key >= 0 and subtree.explore(simplex, workspace, costs, rules, most_work, most_nodes)

    return explore
