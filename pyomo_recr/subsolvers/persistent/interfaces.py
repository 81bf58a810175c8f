"""The three generations of Pyomo's persistent interfaces, each behind `run`, `values` and `duals`."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, PersistentSolverBase
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_recr.subsolvers.persistent.native_calls import tapped

LEGACY_TIME_LIMITS = {  # the legacy interfaces ignore `timelimit`
    "gurobi_persistent": "TimeLimit",
    "cplex_persistent": "timelimit",
    "xpress_persistent": "timelimit",
    "mosek_persistent": "dparam.optimizer_max_time",
}
DEFAULTS: dict[str, dict[str, Any]] = {  # for the options that the user has not set, so that every solve ends
    "highs": {"qp_iteration_limit": 100_000},  # its active-set code can loop
    "scip_persistent": {
        "presolving/maxrounds": 0,  # with presolve, it can loop on an unbounded LO
        "limits/nodes": 50,  # it can branch for ever on a convex QO
        "misc/catchctrlc": False,
    },
}
NO_LIMIT = 1e8  # seconds; an interface that is given no limit would leave the last one in force


class _Current:
    """The interfaces of pyomo.contrib.solver, which find the changes to a model themselves."""

    def __init__(self, solver: Any) -> None:
        self.solver, self._limit = solver, solver.config.time_limit
        for name, value in DEFAULTS.get(solver.name, {}).items():
            if name not in solver.config.solver_options:
                solver.config.solver_options[name] = value

    def run(self, model: Any, changed: list[Any], new_cost: bool, seconds: float) -> str:
        quietly = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
        results = self.solver.solve(model, time_limit=_time_limit(self.solver, seconds, self._limit), **quietly)
        self.values, self.duals = results.solution_loader.get_vars, results.solution_loader.get_duals
        return str(results.termination_condition.name)


class _Appsi:
    """The interfaces of pyomo.contrib.appsi, which find the changes too."""

    def __init__(self, solver: Any) -> None:
        self.solver, self._limit = solver, solver.config.time_limit
        solver.config.stream_solver = solver.config.load_solution = False
        self.values, self.duals = solver.get_primals, solver.get_duals

    def run(self, model: Any, changed: list[Any], new_cost: bool, seconds: float) -> str:
        self.solver.config.time_limit = _time_limit(self.solver, seconds, self._limit)
        return str(self.solver.solve(model).termination_condition.name)


class _Legacy:
    """The subclasses of PersistentSolver, which must be told of each change."""

    def __init__(self, solver: Any) -> None:
        self.solver = solver
        self._model: Any = None

    def run(self, model: Any, changed: list[Any], new_cost: bool, seconds: float) -> str:
        solver = self.solver
        if self._model is None:
            self._model, model.dual = model, pyo.Suffix()
            solver.set_instance(model)
        else:
            for item in changed:
                solver.update_var(item)
            if new_cost:
                solver.set_objective(model.goal)
        option, limit = LEGACY_TIME_LIMITS.get(solver.type), {}
        if option:
            limit[option] = min(seconds, solver.options.get(option) or NO_LIMIT)
        results = solver.solve(options=limit, load_solutions=False, save_results=False)
        return str(results.solver.termination_condition.name)

    def values(self, items: list[Any]) -> Mapping[Any, float]:
        self.solver.load_vars(items)
        return pyo.ComponentMap((item, item.value) for item in items)

    def duals(self, ties: list[Any]) -> Mapping[Any, float]:
        self.solver.load_duals()  # cplex_persistent fails on a list
        return self._model.dual


Interface = _Current | _Appsi | _Legacy


@dataclass(frozen=True, eq=False)
class Recipe:
    """A user's solver as its class and a copy of its settings. Unlike the solver, it can go to another process."""

    generation: type[Interface]
    kind: type
    settings: dict[str, Any]

    def build(self) -> Interface:
        solver = tapped(self.kind)
        for name, value in deepcopy(self.settings).items():
            setattr(solver, name, value)
        return self.generation(solver)


def recipe_of(solver: Any) -> Recipe | None:
    """None for anything but a persistent Pyomo solver."""
    if isinstance(solver, PersistentSolverBase):
        config = solver.config({"tee": False}, preserve_implicit=True)
        return Recipe(_Current, _unwrapped(solver, LegacySolverWrapper), {"config": config})
    if isinstance(solver, appsi.PersistentSolver):
        kind = _unwrapped(solver, appsi.LegacySolverInterface)
        names = [name for name in dir(kind) if name.endswith("_options") and not name.startswith("_")]
        options = {name: dict(getattr(solver, name)) for name in names}
        return Recipe(_Appsi, kind, {"config": solver.config(), **options})
    if isinstance(solver, PersistentSolver):
        return Recipe(_Legacy, type(solver), {"options": deepcopy(solver.options)})
    return None


def _unwrapped(solver: Any, wrapper: type) -> Any:
    """The solver's class, without the wrapper that SolverFactory adds to imitate a legacy solver."""
    return next(kind for kind in type(solver).__mro__ if not issubclass(kind, wrapper))


def _time_limit(solver: Any, seconds: float, own_limit: float | None) -> float:
    seconds = min(seconds, NO_LIMIT if own_limit is None else own_limit)
    # HiGHS counts all its runs against the limit, and Pyomo's interfaces do not allow for that.
    spent = getattr(getattr(solver, "_solver_model", None), "getRunTime", float)()
    return seconds + spent
