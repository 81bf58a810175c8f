"""PIQP, a proximal interior-point method for convex quadratic problems."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from pyomo_recr.linalg.storage import Mask, Matrix, Vector, is_dense
from pyomo_recr.monitor import Monitor
from pyomo_recr.subsolvers.protocol import Answer, State, trivial_answer

ITERATIONS = 150
SMALL = 100_000  # entries of a dense KKT matrix up to which all those iterations take well under a second
TOLERANCE = 1e-10
ACCEPTABLE = 1e-6  # for a solve that runs out of iterations before it reaches TOLERANCE


class Piqp:
    """PIQP fixes at set-up which rows are equations and which bounds are finite, and needs an interior.

    So fixed variables and free rows are left out. New values on the same pattern of bounds go through
    `update`; a new pattern is set up afresh, at about the cost of one iteration.
    """

    def __init__(self, matrix: sp.csr_array, hessian: sp.csr_array | None) -> None:
        m, n = matrix.shape
        hessian = sp.csr_array((n, n)) if hessian is None else hessian
        self._dense = is_dense(sp.vstack([hessian, matrix], format="csr"))
        self._matrix: Matrix = matrix.toarray() if self._dense else matrix
        self._hessian: Matrix = hessian.toarray() if self._dense else hessian
        self._small = (n + m) ** 2 <= SMALL
        self._solver: Any = None
        self._pattern = b""
        self._pace: float | None = None  # seconds per iteration

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        if answer := trivial_answer(self._matrix, lower, upper, monitor):
            return answer
        n, equal, below, above = len(cost), lower == upper, lower > -np.inf, upper < np.inf
        moving, equations, ranges = ~equal[:n], equal[n:], ((below | above) & ~equal)[n:]
        point = np.where(moving, 0.0, lower[:n])
        held = self._matrix @ point
        row_lower, row_upper = lower[n:] - held, upper[n:] - held
        vectors = {
            "c": (cost + self._hessian @ point)[moving],
            "b": row_lower[equations],
            "h_l": row_lower[ranges],
            "h_u": row_upper[ranges],
            "x_l": lower[:n][moving],
            "x_u": upper[:n][moving],
        }
        pattern = equal.tobytes() + below.tobytes() + above.tobytes()
        if pattern == self._pattern:
            self._solver.update(**vectors)
        else:
            self._set_up(moving, equations, ranges, vectors)
            self._pattern = pattern

        if not self._run(monitor):
            return Answer(State.UNKNOWN)
        settings, has_failed = self._solver.settings, _state(self._solver.result.info) is State.UNKNOWN
        if has_failed and not (self._dense or settings.iterative_refinement_always_enabled):
            # Refinement mends a stall on a network's equations. From the start it does worse in a narrow box.
            settings.iterative_refinement_always_enabled = True
            self._run(monitor)
        result = self._solver.result
        state = _state(result.info)
        answer = Answer(state, pivots=result.info.iter)
        if state is State.UNKNOWN:
            return answer
        point[moving] = result.x
        duals = np.zeros(len(held))
        duals[equations], duals[ranges] = -result.y, result.z_l - result.z_u
        if state is State.OPTIMAL:
            return replace(answer, point=np.clip(point, lower[:n], upper[:n]), duals=duals)
        # The iterates diverge along the ray.
        if state is State.INFEASIBLE:
            return replace(answer, duals=_normalised(duals))
        return replace(answer, ray=_normalised(point * moving))

    def _set_up(self, moving: Mask, equations: Mask, ranges: Mask, vectors: dict[str, Vector]) -> None:
        def part(matrix: Matrix, rows: Mask) -> Any:
            block = matrix[rows][:, moving]
            return np.asfortranarray(block) if self._dense else sp.csc_matrix(block)

        self._solver = piqp.DenseSolver() if self._dense else piqp.SparseSolver()
        settings = self._solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = TOLERANCE
        settings.eps_rel = settings.eps_duality_gap_rel = TOLERANCE / 10
        settings.eps_primal_inf = settings.eps_dual_inf = 1e-9  # its default, 1e-4, refutes some feasible problems
        settings.rho_init = settings.delta_init = 1e-10  # from its defaults it crawls on ill-conditioned matrices
        P, A, G = part(self._hessian, moving), part(self._matrix, equations), part(self._matrix, ranges)
        self._solver.setup(P=P, A=A, G=G, **vectors)

    def _run(self, monitor: Monitor) -> bool:
        """Whether it ran at all. PIQP has no clock and holds the GIL, so it gets only the iterations that fit.

        It cannot resume. A run that was cut short is repeated if its own pace shows that a longer one fits.
        """
        solver, tried = self._solver, 0
        while (iterations := self._affordable(monitor.remaining)) > tried:
            solver.settings.max_iter = tried = iterations
            began = time.perf_counter()
            status = solver.solve()
            self._pace = (time.perf_counter() - began) / (solver.result.info.iter + 1)  # the start costs one more
            if status != piqp.PIQP_MAX_ITER_REACHED:
                break
        return tried > 0

    def _affordable(self, seconds: float) -> int:
        if self._small or seconds == math.inf:
            return ITERATIONS
        return 1 if self._pace is None else int(min(ITERATIONS, seconds / self._pace - 1))


def _state(info: Any) -> State:
    if info.status == piqp.PIQP_PRIMAL_INFEASIBLE:
        return State.INFEASIBLE
    if info.status == piqp.PIQP_DUAL_INFEASIBLE:
        return State.UNBOUNDED
    errors = info.primal_res, info.dual_res, info.duality_gap / (1 + abs(info.primal_obj))
    solved = info.status == piqp.PIQP_SOLVED or all(error <= ACCEPTABLE for error in errors)
    return State.OPTIMAL if solved else State.UNKNOWN


def _normalised(ray: Vector) -> Vector | None:
    size = np.abs(ray).max(initial=0.0)
    return ray / size if 0 < size < np.inf else None
