"""Ipopt through cyipopt, called on the matrices."""

from dataclasses import dataclass

import cyipopt
import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Indices, Vector
from pyomo_recr.subsolvers.protocol import Answer, State, trivial_answer

ROOM = 1e-10  # by which bounds are widened, so that there is an interior
SETTINGS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",
    "hessian_constant": "yes",
    "jac_c_constant": "yes",
    "jac_d_constant": "yes",
    "mu_strategy": "adaptive",
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "bound_relax_factor": ROOM,
    "diverging_iterates_tol": 1e14,
    "max_iter": 500,
}
STATES = {0: State.OPTIMAL, 1: State.OPTIMAL, 2: State.INFEASIBLE, 4: State.UNBOUNDED}  # by ApplicationReturnStatus


class Ipopt:
    """Keeps the derivatives and the last point. Ipopt's C interface takes new bounds only in a new handle."""

    def __init__(self, matrix: sp.csr_array, hessian: sp.csr_array | None, start: Vector | None = None) -> None:
        n = matrix.shape[1]
        self._matrix, self._hessian = matrix, sp.csr_array((n, n)) if hessian is None else hessian
        # Ipopt wants an entry in each derivative, so a row that bounds nothing comes last, and zeros fill in.
        self._jacobian = sp.vstack([matrix, sp.eye_array(1, n)], format="coo")
        below, diagonal = sp.tril(self._hessian, -1, format="coo"), np.arange(n)
        places = np.append(below.row, diagonal), np.append(below.col, diagonal)
        self._triangle = sp.coo_array((np.append(below.data, self._hessian.diagonal()), places), (n, n))
        self._start = np.zeros(n) if start is None else start

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        if answer := trivial_answer(self._matrix, lower, upper, monitor):
            return answer
        n, equal = len(cost), lower == upper
        # Ipopt refuses more equations than variables, and ignores the costs if there are as many.
        room = ROOM * equal[n:] * (np.count_nonzero(equal) >= n)
        rows = np.append(lower[n:] - room, -np.inf), np.append(upper[n:] + room, np.inf)
        callbacks = _Callbacks(cost, self._hessian, self._triangle, self._jacobian, monitor)
        handle = cyipopt.Problem(n, len(rows[0]), callbacks, lower[:n], upper[:n], *rows)
        for name, value in SETTINGS.items():
            handle.add_option(name, value)
        point, info = handle.solve(np.clip(self._start, lower[:n], upper[:n]))
        handle.close()
        state, duals = STATES.get(info["status"], State.UNKNOWN), -info["mult_g"][:-1]
        if state is State.OPTIMAL:
            self._start = point.copy()
            return Answer(state, point, duals, pivots=callbacks.iterations)
        return Answer(state, duals=duals if state is State.INFEASIBLE else None, pivots=callbacks.iterations)


@dataclass
class _Callbacks:
    """The problem, under the names that cyipopt calls."""

    cost: Vector
    curvature: sp.csr_array
    triangle: sp.coo_array
    rows: sp.coo_array
    monitor: Monitor
    iterations: int = 0

    def objective(self, v: Vector) -> float:
        return float(v @ (self.cost + self.curvature @ v / 2))

    def gradient(self, v: Vector) -> Vector:
        return self.cost + self.curvature @ v

    def constraints(self, v: Vector) -> Vector:
        return np.atleast_1d(self.rows @ v)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.rows.row, self.rows.col

    def jacobian(self, v: Vector) -> Vector:
        return self.rows.data

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self.triangle.row, self.triangle.col

    def hessian(self, v: Vector, multipliers: Vector, weight: float) -> Vector:
        return weight * self.triangle.data

    def intermediate(self, mode: int, iterations: int, *progress: float) -> bool:
        self.iterations = iterations
        return self.monitor.remaining > 0
