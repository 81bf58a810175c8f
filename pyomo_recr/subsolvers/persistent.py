"""Any persistent Pyomo solver as a sub-solver."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.common.tee import capture_output
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, PersistentSolverBase
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.protocol import Answer, State
from pyomo_recr.subsolvers.trivial import trivial_answer

STATES = {  # by the names of the termination conditions, in all three generations of Pyomo's interfaces
    "optimal": State.OPTIMAL,
    "convergenceCriteriaSatisfied": State.OPTIMAL,
    "infeasible": State.INFEASIBLE,
    "provenInfeasible": State.INFEASIBLE,
    "unbounded": State.UNBOUNDED,
}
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
        "display/verblevel": 0,
        "misc/catchctrlc": False,
    },
}
_ONE_AT_A_TIME = threading.Lock()  # the whole process's output is redirected while a Pyomo solver runs


class Persistent:
    """A Pyomo model with one variable for each item, tied by matrix @ v - rows = 0.

    Every bound is then a variable's bound, which all the interfaces change in place. `template` is the
    user's solver: it lends its class and its options to a new instance, and is not changed.
    """

    def __init__(self, template: Any, matrix: sp.csr_array, hessian: sp.csr_array | None) -> None:
        m, n = matrix.shape
        # The interfaces drop a variable that is in no constraint, so each of those gets a free row.
        unused = np.flatnonzero(np.bincount(matrix.indices, minlength=n) == 0)
        rows = sp.vstack([matrix, sp.eye_array(n, format="csr")[unused]], format="csr")
        ties = sp.hstack([rows, -sp.eye_array(rows.shape[0])], format="csr")
        model = pyo.ConcreteModel()
        model.item = pyo.Var(range(ties.shape[1]))
        self._items = list(model.item.values())
        model.tie = pyo.Constraint(range(ties.shape[0]), rule=lambda _, i: self._row(ties, i) == 0)
        model.goal = pyo.Objective(expr=0.0)
        self._curvature = 0.0 if hessian is None else self._quadratic(hessian)
        self._model, self._matrix, self._ties = model, matrix, list(model.tie.values())[:m]
        self._cost, self._lower, self._upper = np.full(n, np.nan), np.full(n + m, -np.inf), np.full(n + m, np.inf)
        self._interface = interface_of(template)(template)

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        if answer := trivial_answer(self._matrix, lower, upper, monitor):
            return answer
        n, moved = len(cost), np.flatnonzero((lower != self._lower) | (upper != self._upper))
        changed = [self._items[j] for j in moved]
        for item, low, high in zip(changed, lower[moved].tolist(), upper[moved].tolist(), strict=True):
            item.bounds = (low if low > -math.inf else None, high if high < math.inf else None)
        new_cost = not np.array_equal(cost, self._cost)
        if new_cost:
            self._model.goal.expr = self._linear(cost, range(n)) + self._curvature
        self._cost, self._lower, self._upper = cost.copy(), lower.copy(), upper.copy()

        # HiGHS fixes its number of workers once for each calling thread, and then refuses any other number there.
        with _ONE_AT_A_TIME, capture_output(capture_fd=True), ThreadPoolExecutor(1) as apart:
            condition = apart.submit(self._interface.run, self._model, changed, new_cost, monitor.remaining).result()
        if condition == "infeasibleOrUnbounded":  # with no cost, nothing is unbounded
            state = self.solve(np.zeros(n), lower, upper, monitor).state if cost.any() else State.INFEASIBLE
            return Answer(State.UNBOUNDED if state is State.OPTIMAL else state)
        state = STATES.get(condition, State.UNKNOWN)
        if state is not State.OPTIMAL:
            return Answer(state)
        point, duals = _vector(self._interface.values, self._items[:n]), None
        with suppress(NotImplementedError, NoDualsError):
            duals = _vector(self._interface.duals, self._ties)
        return Answer(state, point, duals)

    def _linear(self, coefficients: Vector, columns: Iterable[int]) -> Any:
        terms = zip(coefficients.tolist(), columns, strict=True)
        return LinearExpression([MonomialTermExpression((a, self._items[j])) for a, j in terms])

    def _row(self, matrix: sp.csr_array, i: int) -> Any:
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        return self._linear(matrix.data[span], matrix.indices[span].tolist())

    def _quadratic(self, hessian: sp.csr_array) -> Any:
        half = sp.csr_array(sp.triu(hessian, 1) + sp.diags_array(hessian.diagonal() / 2))
        used = np.flatnonzero(np.diff(half.indptr)).tolist()
        return pyo.quicksum(self._items[i] * self._row(half, i) for i in used)


def _vector(read: Callable[[list[Any]], Mapping[Any, float]], components: list[Any]) -> Vector:
    found = read(components) if components else {}
    return np.array([found[component] for component in components], float)


class _Current:
    """The interfaces of pyomo.contrib.solver, which find the changes to a model themselves."""

    def __init__(self, template: Any) -> None:
        self._solver = _unwrapped(template, LegacySolverWrapper)()
        self._solver.config = template.config(preserve_implicit=True)
        for name, value in DEFAULTS.get(self._solver.name, {}).items():
            if name not in self._solver.config.solver_options:
                self._solver.config.solver_options[name] = value
        self._limit = template.config.time_limit

    def run(self, model: Any, changed: list[Any], new_cost: bool, seconds: float) -> str:
        results = self._solver.solve(
            model,
            tee=False,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=_time_limit(self._solver, seconds, self._limit),
        )
        self.values, self.duals = results.solution_loader.get_vars, results.solution_loader.get_duals
        return str(results.termination_condition.name)


class _Appsi:
    """The interfaces of pyomo.contrib.appsi, which find the changes too."""

    def __init__(self, template: Any) -> None:
        self._solver = _unwrapped(template, appsi.LegacySolverInterface)()
        self._solver.config = template.config()
        self._solver.config.stream_solver = self._solver.config.load_solution = False
        for name in dir(self._solver):
            if name.endswith("_options") and not name.startswith("_"):  # gurobi_options, highs_options, ...
                setattr(self._solver, name, dict(getattr(template, name)))
        self._limit = template.config.time_limit
        self.values, self.duals = self._solver.get_primals, self._solver.get_duals

    def run(self, model: Any, changed: list[Any], new_cost: bool, seconds: float) -> str:
        self._solver.config.time_limit = _time_limit(self._solver, seconds, self._limit)
        return str(self._solver.solve(model).termination_condition.name)


class _Legacy:
    """The subclasses of PersistentSolver, which must be told of each change."""

    def __init__(self, template: Any) -> None:
        self._solver = type(template)()
        self._solver.options.update(template.options)
        self._model: Any = None

    def run(self, model: Any, changed: list[Any], new_cost: bool, seconds: float) -> str:
        solver = self._solver
        if self._model is None:
            self._model, model.dual = model, pyo.Suffix()
            solver.set_instance(model)
        else:
            for item in changed:
                solver.update_var(item)
            if new_cost:
                solver.set_objective(model.goal)
        option, limit = LEGACY_TIME_LIMITS.get(solver.type), {}
        if option and seconds < math.inf:
            limit[option] = min(seconds, solver.options.get(option) or math.inf)
        results = solver.solve(options=limit, load_solutions=False, save_results=False)
        return str(results.solver.termination_condition.name)

    def values(self, items: list[Any]) -> Mapping[Any, float]:
        self._solver.load_vars(items)
        return pyo.ComponentMap((item, item.value) for item in items)

    def duals(self, ties: list[Any]) -> Mapping[Any, float]:
        self._solver.load_duals(ties)
        return self._model.dual


def interface_of(solver: Any) -> type[_Current | _Appsi | _Legacy]:
    """Raises TypeError for anything but a persistent Pyomo solver."""
    if isinstance(solver, PersistentSolverBase):
        return _Current
    if isinstance(solver, appsi.PersistentSolver):
        return _Appsi
    if isinstance(solver, PersistentSolver):
        return _Legacy
    raise TypeError(f"{type(solver).__name__} is not a persistent Pyomo solver")


def _unwrapped(solver: Any, wrapper: type) -> Any:
    """The solver's class, without the wrapper that SolverFactory adds to imitate a legacy solver."""
    return next(kind for kind in type(solver).__mro__ if not issubclass(kind, wrapper))


def _time_limit(solver: Any, seconds: float, own_limit: float | None) -> float | None:
    seconds = seconds if own_limit is None else min(seconds, own_limit)
    # HiGHS counts all its runs against the limit, and Pyomo's interfaces do not allow for that.
    spent = getattr(getattr(solver, "_solver_model", None), "getRunTime", float)()
    return seconds + spent if seconds < math.inf else None
