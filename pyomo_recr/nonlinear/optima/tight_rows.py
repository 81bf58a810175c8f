"""The rows that must stay tight near a solution: whether they leave it any freedom, and which follow from the rest."""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import damped_least_squares
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.problem import Indices, Vector

CLEAR = 1e3  # times the tolerance: a side of a pair with a larger slack cannot become tight nearby
DAMPING = 1e-8  # a direction that changes the scaled rows by no more than about this counts as changing none
SLIGHT = 1e-3  # of a random vector whose entries are about 1
STILL = 1e-8  # of such a random vector: a variable that moves less, beside others that do move, does so by rounding
MOST_REDUNDANT = 8  # each costs a factorisation


class TightRows:
    """Their Jacobian by the variables that can move, with rows and columns scaled."""

    def __init__(self, point: Point, tolerance: float) -> None:
        problem, n = point.nlp.linear, len(point.v)
        choices, (lower, upper) = problem.choices, (ends.copy() for ends in problem.relaxation)
        choices.rule_out(choices.slacks(point.items) > CLEAR * tolerance, lower, upper)
        free, self._rows = np.flatnonzero((lower < upper)[:n]), np.flatnonzero((lower >= upper)[n:])
        self._is_equation = (problem.lower >= problem.upper)[n + self._rows]
        self._count, self._is_smooth = problem.m, bool(np.isfinite(point.jacobian).all())

        sizes = np.where(point.v == 0, 1.0, np.abs(point.v))[free]
        jacobian = point.nlp.layout.matrix(np.nan_to_num(point.jacobian))[:, free] @ sp.diags_array(sizes)
        self._units = point.sizes[n + self._rows] + abs(jacobian[self._rows]).sum(axis=1) + 1e-300
        matrix = sp.diags_array(1 / self._units) @ jacobian[self._rows]
        widths = np.minimum(1 / (abs(matrix).sum(axis=0) + 1e-300), np.maximum(1 / sizes, 1.0))
        self._matrix = sp.csr_array(matrix @ sp.diags_array(widths))
        self._gradient = jacobian[[-1]].toarray()[0] * widths
        layout = point.nlp.layout
        self._matters = np.isin(free, np.append(point.nlp.columns, layout.columns[layout.rows == problem.m]))

    def duals_if_isolated(self) -> Vector | None:
        """If the null space moves no variable of the objective or of a nonlinear term, then every solution nearby has
        this one's value. So it is a local optimum.
        """
        (rows, columns), duals = self._matrix.shape, np.zeros(self._count)
        if rows < self._matters.sum() or not self._is_smooth:
            return None
        if not columns:
            return duals
        lost = np.abs(_lost(self._matrix)) if rows else np.ones(columns)
        if not (lost.max() <= SLIGHT or lost[self._matters].max(initial=0) <= STILL):
            return None
        duals[self._rows] = damped_least_squares(sp.csr_array(self._matrix.T), self._gradient, DAMPING) / self._units
        return duals

    def redundant(self) -> Indices:
        """Equations that follow from others here, as one market does by Walras' law.

        A little way off, the tangent of such a row is a new condition, which blocks every step along the solutions.
        """
        kept = np.arange(len(self._rows))
        for _ in range(MOST_REDUNDANT if self._is_smooth and self._matrix.shape[1] else 0):
            shares = np.abs(_lost(sp.csr_array(self._matrix[kept].T))) * self._is_equation[kept] if len(kept) else kept
            if not shares.max(initial=0) > SLIGHT:
                break
            kept = np.delete(kept, shares.argmax())
        return np.delete(self._rows, kept)


def _lost(matrix: sp.csr_array) -> Vector:
    """The part of a random vector that lies in the null space."""
    sample = np.random.default_rng(0).normal(size=matrix.shape[1])
    return sample - damped_least_squares(matrix, matrix @ sample, DAMPING)
