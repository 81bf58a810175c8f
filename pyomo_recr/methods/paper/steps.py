"""What the paper's four methods share: the calls to sub-solvers, the first cost, and the tests that end them."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_recr.lcp_forms import Slcc, Start
from pyomo_recr.linalg.storage import Mask, Vector, is_dense, is_heavy
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.protocol import Answer, Factory, State, SubSolver

ZERO = 1e-9  # what the paper calls positive is above this
BANDED_ROWS = 5_000
BAND = 5  # times the square root of the order: the width of a plane mesh, with room to spare


def minimiser(solver: SubSolver, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Vector | None:
    """The optimal point, or None. Why there is none is for the search to find out, and to prove."""
    answer = solver.solve(cost, lower, upper, monitor)
    monitor.check()
    if answer.state is not State.OPTIMAL or answer.point is None or not np.isfinite(answer.point).all():
        return None
    return np.clip(answer.point, lower[: len(cost)], upper[: len(cost)])


def first_cost(form: Slcc, start: Start = None) -> Vector:
    """c_x = 1 and c_z = 0. From a start, it is the gradient of x'w there, as if a step had led to it.

    With x and w cut off at zero, that is bounded below on the relaxation. A start that solves the problem minimises it.
    """
    if start is None:
        return np.append(np.ones(form.n), np.zeros(len(form.z_lower)))
    x, w = (np.maximum(side, 0) for side in form.sides(start))
    return form.W.T @ x + np.append(w, np.zeros(len(form.z_lower)))


def violated(x: Vector, w: Vector) -> Mask:
    """The index set I_+."""
    return (x > ZERO) & (w > ZERO)


def converged(form: Slcc, t: Vector, epsilon: float) -> bool:
    """f_q <= epsilon or |phi| <= epsilon, where f_q = x'w and phi = min(x, w)."""
    x, w = form.sides(t)
    return bool(x @ np.abs(w) <= epsilon or np.linalg.norm(np.minimum(x, w)) <= epsilon)


def stalled(t: Vector, previous: Vector, epsilon: float) -> bool:
    return bool(np.linalg.norm(t - previous) <= epsilon)


class LinearSolver:
    """The LO solver, except that with the default sub-solvers the QO solver takes the LOs that suit it better.

    A rectified cost moves the optimum so far that a warm start saves few pivots, and on a large dense
    matrix an interior-point method is then over ten times quicker. On a long band it is quicker from the
    start, as simplex takes quadratic time. `gentle` says that the first cost is step 0's, which
    simplex often settles in a few pivots.
    """

    def __init__(self, matrix: sp.csr_array, options: Options, lo: Factory, qo: Factory, gentle: bool = True) -> None:
        self._linear, self._quadratic = Guarded(lo, matrix), Guarded(qo, matrix)
        defaults = options.lo_solver in ("auto", "highspy") and options.qo_solver == "piqp"
        self._dense = defaults and is_heavy(matrix)
        self._use_qo = (self._dense and not gentle) or (defaults and _is_long_band(matrix))

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        use_qo, self._use_qo = self._use_qo, self._use_qo or self._dense
        if use_qo:
            answer = self._quadratic.solve(cost, lower, upper, monitor)
            if answer.state in (State.OPTIMAL, State.INFEASIBLE):
                return answer
        return self._linear.solve(cost, lower, upper, monitor)


def _is_long_band(matrix: sp.csr_array) -> bool:
    """Whether [[0, A'], [A, 0]] is large and can be ordered into a narrow band, which bounds its factor's fill."""
    if matrix.shape[0] < BANDED_ROWS or is_dense(matrix):
        return False
    graph = sp.block_array([[None, matrix.T], [matrix, None]], format="csr")
    place, entries = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)), graph.tocoo()
    return bool(np.abs(place[entries.row] - place[entries.col]).max(initial=0) <= BAND * len(place) ** 0.5)
