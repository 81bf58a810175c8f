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
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.persistent.interfaces import Recipe
from pyomo_recr.subsolvers.persistent.native_calls import leave_output_alone
from pyomo_recr.subsolvers.protocol import Answer, State, trivial_answer

STATES = {  # by the names of the termination conditions, in all three generations of Pyomo's interfaces
    "optimal": State.OPTIMAL,
    "convergenceCriteriaSatisfied": State.OPTIMAL,
    "infeasible": State.INFEASIBLE,
    "provenInfeasible": State.INFEASIBLE,
    "unbounded": State.UNBOUNDED,
}
_ONE_AT_A_TIME = threading.Lock()  # the instances of an interface share state, such as Gurobi's environment


class Persistent:
    """A Pyomo model with one variable for each item, tied by matrix @ v - rows = 0.

    Every bound is then a variable's bound, which all the interfaces change in place.
    """

    def __init__(self, recipe: Recipe, matrix: sp.csr_array, hessian: sp.csr_array | None) -> None:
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
        self._interface = recipe.build()
        # A new objective makes `highs` forget its basis. Params do not suit all the others: SCIP multiplies by them.
        if getattr(self._interface.solver, "name", None) == "highs":
            model.cost = pyo.Param(range(n), initialize=0.0, mutable=True)
            model.goal.expr = self._linear(list(model.cost.values()), range(n)) + self._curvature

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        if answer := trivial_answer(self._matrix, lower, upper, monitor):
            return answer
        n, moved = len(cost), np.flatnonzero((lower != self._lower) | (upper != self._upper))
        changed = [self._items[j] for j in moved]
        for item, low, high in zip(changed, lower[moved].tolist(), upper[moved].tolist(), strict=True):
            item.bounds = (low if low > -math.inf else None, high if high < math.inf else None)
        new_cost = not np.array_equal(cost, self._cost)
        if new_cost:
            self._set_cost(cost.tolist())
        self._cost, self._lower, self._upper = cost.copy(), lower.copy(), upper.copy()

        interface = self._interface
        # HiGHS fixes its number of workers once for each calling thread, and then refuses any other number there.
        with _ONE_AT_A_TIME, ThreadPoolExecutor(1, initializer=leave_output_alone) as apart:
            condition = apart.submit(interface.run, self._model, changed, new_cost, monitor.remaining).result()
        pivots = interface.solver.last_pivots()
        if condition == "infeasibleOrUnbounded":  # with no cost, nothing is unbounded
            state = self.solve(np.zeros(n), lower, upper, monitor).state if cost.any() else State.INFEASIBLE
            return Answer(State.UNBOUNDED if state is State.OPTIMAL else state, pivots=pivots)
        state = STATES.get(condition, State.UNKNOWN)
        if state is not State.OPTIMAL:
            return Answer(state, pivots=pivots)
        point, duals = _vector(interface.values, self._items[:n]), None
        with suppress(NotImplementedError, NoDualsError):
            duals = _vector(interface.duals, self._ties)
        return Answer(state, point, duals, pivots=pivots)

    def _set_cost(self, cost: list[float]) -> None:
        if hasattr(self._model, "cost"):
            self._model.cost.store_values(dict(enumerate(cost)), check=False)
        else:
            self._model.goal.expr = self._linear(cost, range(len(cost))) + self._curvature

    def _linear(self, coefficients: list[Any], columns: Iterable[int]) -> Any:
        terms = zip(coefficients, columns, strict=True)
        return LinearExpression([MonomialTermExpression((a, self._items[j])) for a, j in terms])

    def _row(self, matrix: sp.csr_array, i: int) -> Any:
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        return self._linear(matrix.data[span].tolist(), matrix.indices[span].tolist())

    def _quadratic(self, hessian: sp.csr_array) -> Any:
        half = sp.csr_array(sp.triu(hessian, 1) + sp.diags_array(hessian.diagonal() / 2))
        used = np.flatnonzero(np.diff(half.indptr)).tolist()
        return pyo.quicksum(self._items[i] * self._row(half, i) for i in used)


class PersistentFactory:
    """Only a trial tells whether a solver is installed and licensed, and takes its options and this kind of problem."""

    def __init__(self, recipe: Recipe, quadratic: bool) -> None:
        self._recipe, one = recipe, sp.eye_array(1, format="csr")
        with capture_output(capture_fd=True):  # a licence's banner, or the complaints of a solver that is missing
            # It is kept, as Gurobi would end its session with the last instance, and show the banner again.
            self._trial = self(one, one if quadratic else None)
            self._trial.solve(np.ones(1), np.zeros(2), np.ones(2), Monitor())

    def __call__(self, matrix: sp.csr_array, hessian: sp.csr_array | None) -> Persistent:
        return Persistent(self._recipe, matrix, hessian)

    def __getstate__(self) -> dict[str, Any]:
        return {"_recipe": self._recipe}


def _vector(read: Callable[[list[Any]], Mapping[Any, float]], components: list[Any]) -> Vector:
    found = read(components) if components else {}
    return np.array([found[component] for component in components], float)
