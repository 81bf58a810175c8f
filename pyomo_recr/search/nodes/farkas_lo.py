"""The Farkas system as a linear problem of its own. Minimising the sum of the multipliers gives a sparse ray.

With the variables measured from a bound, and one multiplier y >= 0 per finite bound s * row >= s * b:

    minimise sum(y)  subject to  y @ (s * b) - mu @ widths >= 1,  y @ (s * A) <= mu,

where mu >= 0 is there only for variables with two bounds, and a free variable's column must cancel.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import stored
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Problem, Vector, scatter
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import with_pivots
from pyomo_recr.subsolvers.protocol import Factory

IGNORED = 1e9  # a scaled bound beyond this is left out


class FarkasLo:
    def __init__(self, problem: Problem, lower: Vector, upper: Vector, lo: Factory) -> None:
        n, A = problem.n, problem.matrix
        below, above = lower > -IGNORED, upper < IGNORED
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
        from_above = (above & ~below)[:n]
        self._upper = np.concatenate([np.full(count, np.inf), np.where(from_above, np.inf, 0.0)[moving], [1.0]])
        self._matrix, self._solver = matrix, Guarded(lo, matrix)

    def rays(self, monitor: Monitor) -> Iterator[Vector]:
        """Multipliers on the rows, if any are found; then the same with their error solved for and taken out."""
        y, error, lower, upper = np.zeros(len(self._cost)), 1.0, self._lower, self._upper
        for _ in range(3):
            step = self._solver.solve(self._cost, lower, upper, monitor).point
            if step is None:
                return
            y = np.maximum(y + error * step, 0)
            yield scatter(self._rows, self._signs * y[: len(self._rows)], self._m)
            items = np.append(y, self._matrix @ y)
            error = np.maximum(self._lower - items, items - self._upper).max() + 1e-15 * y.max()
            lower = np.maximum((self._lower - items) / error, -1e7)
            upper = np.minimum((self._upper - items) / error, 1e7)


def sparse_rays(problem: Problem, lower: Vector, upper: Vector, lo: Factory, monitor: Monitor) -> Iterator[Vector]:
    """Rays on the few rows that stay most violated under least squares: first 8 of them, then 32, then 128."""
    n, errors = problem.n, _least_squares_errors(problem, lower, upper, monitor)
    suspects, lower, upper = np.argsort(-np.abs(errors)), lower.copy(), upper.copy()
    lower[n:][errors > 0], upper[n:][errors < 0] = -np.inf, np.inf  # only the violated end can be to blame
    for count in 8, 32, 128:
        rows = np.sort(suspects[:count])
        items = np.append(np.arange(n), n + rows)
        few = problem.restricted(items, rows[:0])
        for y in FarkasLo(few, lower[items], upper[items], with_pivots(lo, 5 * count)).rays(monitor):
            yield scatter(rows, y, problem.m)
        if count >= problem.m:
            return


def _least_squares_errors(problem: Problem, lower: Vector, upper: Vector, monitor: Monitor) -> Vector:
    """Projected gradient steps, of Barzilai and Borwein's length, on the rows' squared violations."""
    n, A = problem.n, stored(problem.matrix)
    v, move, gradient, total = np.clip(0.0, lower[:n], upper[:n]), np.zeros(n), np.zeros(n), np.zeros(problem.m)
    for _ in range(40):
        monitor.check()
        rows = A @ v
        errors = rows - np.clip(rows, lower[n:], upper[n:])
        before, gradient, total = gradient, errors @ A, errors + 0.7 * total
        curvature = move @ (gradient - before)
        move = np.clip(v - gradient * (move @ move / curvature if curvature > 0 else 0.1), lower[:n], upper[:n]) - v
        v = v + move
    return total
