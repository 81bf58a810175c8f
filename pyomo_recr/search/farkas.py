"""The Farkas system as a linear problem of its own. Minimising the sum of the multipliers gives a sparse ray.

With the variables measured from a bound, and one multiplier y >= 0 per finite bound s * row >= s * b:

    minimise sum(y)  subject to  y @ (s * b) - mu @ widths >= 1,  y @ (s * A) <= mu,

where mu >= 0 is there only for variables with two bounds, and a free variable's column must cancel.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.subsolvers.highs import Highs

DISTANT = 1e9  # a scaled bound beyond this is left out


class FarkasLo:
    def __init__(self, problem: Problem, lower: Vector, upper: Vector, pivots: int | None = None) -> None:
        n, A = problem.n, problem.matrix
        below, above = lower > -DISTANT, upper < DISTANT
        origin = np.where(below, lower, np.where(above, upper, 0.0))[:n]
        side, self._rows = np.array([below[n:], above[n:]]).nonzero()
        self._signs, self._m = 1.0 - 2 * side, problem.m
        needs = np.where(side, upper[n + self._rows], lower[n + self._rows]) - (A @ origin)[self._rows]
        moving = (lower < upper)[:n]
        boxed = (below[:n] & above[:n] & moving).nonzero()[0]
        widths = sp.csr_array((upper - lower)[None, boxed])
        ys = sp.hstack([A[self._rows], sp.csr_array(needs[:, None])], format="csr")
        ys.data *= np.repeat(self._signs, np.diff(ys.indptr))
        mus = sp.hstack([sp.eye_array(n, format="csr")[boxed], widths.T], format="csr")
        matrix = sp.vstack([ys, -mus], format="csr").T.tocsr()[np.append(moving, True)]
        count = matrix.shape[1]
        self._cost = np.append(np.ones(len(side)), np.zeros(len(boxed)))
        self._lower = np.concatenate([np.zeros(count), np.where(below[:n], -np.inf, 0.0)[moving], [1.0]])
        self._upper = np.concatenate([np.full(count, np.inf), np.where((above & ~below)[:n], np.inf, 0.0)[moving], [1.0]])
        self._highs = Highs(matrix, pivots=pivots)

    def ray(self, monitor: Monitor) -> Vector | None:
        """Multipliers on the rows, if there are any and they were found within the pivots."""
        y = self._highs.solve(self._cost, self._lower, self._upper, monitor).point
        return None if y is None else np.bincount(self._rows, self._signs * y[: len(self._rows)], self._m)
