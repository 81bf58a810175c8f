"""Newton's step on the primal-dual equations: (11) to (13), and Algorithm IC, of Waechter and Biegler (2006).

    [ W + Sigma + delta_w   A' ] [dx]     [ gradient of the barrier + A'y ]
    [ A               -delta_c ] [dy] = - [ c(x)                          ]

Each product's r and multiplier are eliminated first, which leaves a 2 by 2 block on its factors. The shifts make the
matrix quasi-definite, so that LDL' needs no pivoting (Vanderbei, 1995), and the signs of D give the inertia.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import KeptLdl
from pyomo_recr.linalg.work import sparse_fits
from pyomo_recr.nonlinear.interior.barrier_problem import BarrierProblem, Iterate
from pyomo_recr.problem import Vector, scatter

PRIMAL_SHIFT, DUAL_SHIFT = 1e-9, 1e-8  # with less, pivots in a fixed order lose too many digits
FIRST_DELTA, LEAST_DELTA, MOST_DELTA = 1e-4, 1e-12, 1e20  # delta_w
FIRST_GROWTH, GROWTH, DECAY = 100.0, 8.0, 3.0  # its factors, as in the paper
REFINEMENTS, ACCURACY = 3, 1e-10  # of the right-hand side


class NewtonSystem:
    """Its pattern, and the order of elimination, are found once."""

    def __init__(self, problem: BarrierProblem) -> None:
        self._problem, self._primal = problem, len(problem.items)
        size = self._primal + len(problem.rows)
        every, (a, b), (i, j) = np.arange(size), problem.factors.T, problem.hessian_places
        rows = np.concatenate([every, a, i, problem.entry_columns])
        columns = np.concatenate([every, b, j, self._primal + problem.entry_rows])
        keys, self._targets = np.unique(
            np.maximum(rows, columns) * size + np.minimum(rows, columns), return_inverse=True
        )
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sp.csc_matrix((np.ones(len(keys)), keys % size, starts), (size, size))
        self._lower, self._diagonal = self._upper.T, starts[1:] - 1
        self._shifts = np.where(every < self._primal, PRIMAL_SHIFT, -DUAL_SHIFT)
        self._shares = 1 / np.bincount(problem.factors.ravel(), minlength=size)[problem.factors]
        self._ldl = KeptLdl()
        self._fits, self._last_delta = size > 0 and sparse_fits(sp.csc_array(self._upper), pivots=False), 0.0

    def factor(self, here: Iterate, sigma: Vector, hessian: Vector, bends: Vector, softness: float = 0.0) -> bool:
        """False if no delta_w corrects the inertia. `bends` are the products' multipliers; `softness` is delta_c."""
        p, self._here, self._sigma_r = self._problem, here, sigma[self._primal :]
        self._weights = 1 / (1 / self._sigma_r + softness)
        slopes = here.product_slopes
        squares = self._weights[:, None] * slopes**2
        diagonal = sigma[: self._primal] + scatter(p.factors.ravel(), squares.ravel(), self._primal)
        cross = p.product_bends * (bends + p.product_signs * self._weights * slopes[:, 0] * slopes[:, 1])

        def has_inertia(cross: Vector, delta: float) -> bool:
            parts = [diagonal + delta, np.full(len(p.rows), -softness), cross, hessian, here.jacobian]
            return self._has_inertia(scatter(self._targets, np.concatenate(parts), self._upper.nnz))

        if not self._fits or has_inertia(cross, 0.0):
            return self._fits
        most = np.sqrt((squares + sigma[p.factors] * self._shares).prod(axis=1))
        if (np.abs(cross) > most).any() and has_inertia(cross := np.clip(cross, -most, most), 0.0):
            return True  # it was enough to make each product's own block semidefinite
        delta = max(LEAST_DELTA, self._last_delta / DECAY) if self._last_delta else FIRST_DELTA
        while not has_inertia(cross, delta):
            if (delta := delta * (GROWTH if self._last_delta else FIRST_GROWTH)) > MOST_DELTA:
                return False
        self._last_delta = delta
        return True

    def solve(self, dual: Vector, primal: Vector) -> tuple[Vector, Vector]:
        """dx and dy, for these two residuals."""
        p, n, m, slopes = self._problem, self._primal, len(self._problem.rows), self._here.product_slopes
        misses = primal[m:] - dual[n:] / self._sigma_r
        forces = scatter(p.factors.ravel(), (slopes * (self._weights * misses)[:, None]).ravel(), n)
        found = self._refined(-np.append(dual[:n] + forces, primal[:m]))
        dy = self._weights * (misses + (slopes * found[p.factors]).sum(axis=1))
        return np.append(found[:n], -(dual[n:] + dy) / self._sigma_r), np.append(found[n:], dy)

    def _has_inertia(self, entries: Vector) -> bool:
        entries[self._diagonal] += self._shifts
        self._upper.data[:] = entries
        if not self._ldl.factor(self._upper):
            return False
        pivots = self._ldl.pivots()
        return bool(np.count_nonzero(pivots > 0) == self._primal and np.isfinite(pivots).all() and pivots.all())

    def _refined(self, b: Vector) -> Vector:
        """Iterative refinement, which also takes the shifts out again where the system has a solution without them."""
        twice = self._upper.data[self._diagonal] + self._shifts

        def missed(x: Vector) -> Vector:
            return b - self._upper @ x - self._lower @ x + twice * x

        x, goal = self._ldl.solve(b), ACCURACY * np.abs(b).max()
        size = np.abs(error := missed(x)).max()
        for _ in range(REFINEMENTS if size > goal else 0):
            better = x + self._ldl.solve(error)
            before, size = size, np.abs(error := missed(better)).max()
            x = better if size < before else x
            if not goal < size < before / 2:
                break
        return x
