"""Which sub-solver takes the LOs of the paper's methods."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_recr.linalg.storage import LARGE, is_dense
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.protocol import Answer, Factory, State

BANDED_ROWS = 5_000
BAND = 5  # times the square root of the order: the width of a plane mesh, with room to spare


class LinearSolver:
    """The LO solver, except that with the default sub-solvers the QO solver takes the LOs that suit it better.

    A rectified cost moves the optimum so far that a warm start saves few pivots, and on a large dense
    matrix an interior-point method is then over ten times quicker. On a long band it is quicker from the
    start, as simplex takes quadratic time. `gentle` says that the first cost is step 0's, which
    simplex often settles in a few pivots.
    """

    def __init__(self, matrix: sp.csr_array, options: Options, lo: Factory, qo: Factory, gentle: bool = True) -> None:
        self._linear, self._quadratic = Guarded(lo, matrix), Guarded(qo, matrix)
        defaults = (options.lo_solver, options.qo_solver) == (Options.lo_solver, Options.qo_solver)
        self._dense = defaults and matrix.nnz > LARGE and is_dense(matrix)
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
