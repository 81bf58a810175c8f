"""HiGHS through highspy: the default for linear sub-problems, and their fallback when another sub-solver fails."""

from dataclasses import replace
from functools import partial
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.compensated import Compensated
from pyomo_recr.linalg.storage import LARGE, Mask, Vector, is_dense
from pyomo_recr.monitor import Monitor
from pyomo_recr.subsolvers.protocol import Answer, Factory, State

NOISE = 1e-9  # a multiplier that refinement shrinks to this share was noise

_Status = highspy.HighsModelStatus
_STATES = {_Status.kOptimal: State.OPTIMAL, _Status.kInfeasible: State.INFEASIBLE, _Status.kUnbounded: State.UNBOUNDED}
_LIMITS = (_Status.kTimeLimit, _Status.kInterrupt)
_TOLERANCES = "primal_feasibility_tolerance", "dual_feasibility_tolerance"
_SETTINGS = {"output_flag": False, "threads": 1, "solver": "choose", "small_matrix_value": 1e-12}
_SETTINGS |= {"simplex_scale_strategy": 2, **dict.fromkeys(_TOLERANCES, 1e-9)}
_RETRIES: list[dict[str, Any]] = [
    {"presolve": "off", "simplex_strategy": 4},
    {"presolve": "on", "simplex_scale_strategy": 2, **dict.fromkeys(_TOLERANCES, 1e-7)},
]


class Highs:
    """With `pivots`, a solve ends as UNKNOWN after that many, and the next one goes on from there.

    Unless told to use the `dual` method, it takes the primal one after a change of costs alone.
    """

    def __init__(
        self, matrix: sp.csr_array, hessian: sp.csr_array | None = None, pivots: int | None = None, dual: bool = False
    ) -> None:
        m, n = matrix.shape
        self._n, self._large = n, matrix.nnz > LARGE  # a run may then need interrupting, and presolve can pay
        self._highs: Any = highspy._core._Highs()  # the plain class: its subclass refers to itself, and is freed late
        presolve = self._large and not is_dense(matrix) and pivots is None
        self._settings = {**_SETTINGS, "presolve": "on" if presolve else "off", "simplex_strategy": int(dual)}
        lengths = (matrix * matrix).sum(axis=1)
        if ((lengths < 4) & ((lengths > 0.25) | (lengths == 0))).all():
            self._settings["simplex_scale_strategy"] = 0  # already scaled; its own scaling is misled by tiny entries
        self._settings["simplex_iteration_limit"] = 2000 + 50 * (n + m) if pivots is None else pivots  # it can cycle
        self._ends = {*_STATES, *_LIMITS} | (set() if pivots is None else {_Status.kIterationLimit})
        self._configure(self._settings)
        self._cost, self._lower, self._upper = np.zeros(n), np.full(n + m, -np.inf), np.full(n + m, np.inf)
        self._hessian, self._passed, self._pivots = hessian, False, 0
        self.change(matrix)

    def change(self, matrix: sp.csr_array) -> None:
        """The next solve is on this matrix, from the last basis."""
        self._basis = self._highs.getBasis() if self._passed else None
        self._matrix, self._passed = matrix, False
        self._columns = Compensated(matrix.T) if self._hessian is None and not is_dense(matrix) else None

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        if not self._n:
            holds = (lower <= 0).all() and (upper >= 0).all()
            return Answer(State.OPTIMAL, np.zeros(0), np.zeros(len(lower))) if holds else Answer(State.INFEASIBLE)
        self._passed = self._update(cost, lower, upper) if self._passed else self._pass(cost, lower, upper)
        if not self._passed:
            return Answer(State.UNKNOWN)
        self._cost, self._lower, self._upper = cost.copy(), lower.copy(), upper.copy()
        self._pivots = 0
        status = self._run(monitor)
        for settings in _RETRIES:
            if status in self._ends:
                break
            self._highs.clearSolver()
            self._configure(settings)
            status = self._run(monitor)
            self._configure(self._settings)
        return replace(self._answer(_STATES.get(status, State.UNKNOWN)), pivots=self._pivots)

    def held(self) -> Mask | None:
        if not self._highs.getNumNz():  # it has solved that without the simplex method, and would crash
            return None
        found, basic = self._highs.getBasicVariables()
        is_held = np.ones(len(self._lower), bool)
        is_held[np.where(basic >= 0, basic, self._n - 1 - basic)] = False
        return is_held if found == highspy.HighsStatus.kOk else None

    def _configure(self, settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS refused its option {name} = {value}")

    def _pass(self, cost: Vector, lower: Vector, upper: Vector) -> bool:
        A, n, rowwise, minimise = self._matrix, self._n, 2, 1
        bounds = lower[:n], upper[:n], lower[n:], upper[n:]
        entries = A.indptr, A.indices, A.data, np.zeros(n, np.int32)
        codes = [self._highs.passModel(n, A.shape[0], A.nnz, rowwise, minimise, 0.0, cost, *bounds, *entries)]
        if self._hessian is not None:
            H, triangular = sp.tril(self._hessian, format="csc"), 1
            codes.append(self._highs.passHessian(n, H.nnz, triangular, H.indptr, H.indices, H.data))
            self._configure({"qp_iteration_limit": 1000 + 20 * len(lower)})  # its active-set code can loop
        if self._basis is not None and self._basis.valid:
            self._highs.setBasis(self._basis)  # if it is refused, the solve starts cold
        return highspy.HighsStatus.kError not in codes

    def _update(self, cost: Vector, lower: Vector, upper: Vector) -> bool:
        highs, n, codes = self._highs, self._n, []
        if len(at := (cost != self._cost).nonzero()[0]):
            codes.append(highs.changeColsCost(len(at), at, cost[at]))
        changed = (lower != self._lower) | (upper != self._upper)
        if len(at := changed[:n].nonzero()[0]):
            codes.append(highs.changeColsBounds(len(at), at, lower[at], upper[at]))
        if len(at := changed[n:].nonzero()[0]):
            codes.append(highs.changeRowsBounds(len(at), at, lower[n + at], upper[n + at]))
        return highspy.HighsStatus.kError not in codes

    def _run(self, monitor: Monitor) -> Any:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + monitor.remaining)  # it counts all runs together
        if self._large:

            def interrupt(kind: int, message: str, output: Any, control: Any, data: Any) -> None:
                control.user_interrupt = monitor.remaining == 0

            highs.setCallback(interrupt, None)
            highs.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
            self._configure({"threads": 0})  # HiGHS has run in this thread with another number, and insists on it
            highs.run()
        counter = "simplex_iteration_count" if self._hessian is None else "qp_iteration_count"
        is_known, count = highs.getInfoValue(counter)  # after some failures, the count is uninitialised memory
        self._pivots += max(0, count) if is_known == highspy.HighsStatus.kOk else 0
        return highs.getModelStatus()

    def _refined(self, y: Vector) -> Vector:
        """One step of refinement with the basis's own factors, which spares a safe bound a factorisation of its own."""
        if self._columns is None or not y.any():
            return y
        found, basic = self._highs.getBasicVariables()  # a row has a negative index, and no error
        errors = np.append(self._columns.closely(-y, self._cost), np.zeros(len(y)))
        if found != highspy.HighsStatus.kOk or not (size := np.abs(errors[basic]).max()):
            return y
        solved, step = self._highs.getBasisTransposeSolve(errors[basic] / size)  # it drops entries below 1e-14
        if solved != highspy.HighsStatus.kOk:
            return y
        refined = y + size * step
        return np.where((y != 0) & (np.abs(refined) > NOISE * np.abs(y)), refined, 0.0)

    def _answer(self, state: State) -> Answer:
        highs = self._highs
        if state is State.OPTIMAL:
            solution = highs.getSolution()
            return Answer(state, np.array(solution.col_value), self._refined(np.array(solution.row_dual)))
        # Where the primal method has left no ray, asking for one solves again, out of reach of the time limit.
        if state is State.INFEASIBLE and (highs.getDualRayExist()[1] or not (self._large or self._hessian is not None)):
            _, found, ray = highs.getDualRay()
            return Answer(state, duals=ray if found else None)
        if state is State.UNBOUNDED and highs.getPrimalRayExist()[1]:
            return Answer(state, np.array(highs.getSolution().col_value), ray=highs.getPrimalRay()[2])
        return Answer(state)


def with_pivots(factory: Factory, pivots: int | None) -> Factory:
    """The factory with a limit on each solve's pivots, if it is this one. Any other keeps its own limits."""
    return partial(Highs, pivots=pivots) if factory is Highs else factory
