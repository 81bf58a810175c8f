"""The problems without pairs that go to a smooth solver: one piece, or Scholtes' relaxation of them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.problem import Indices, Vector


class Smooth:
    """Its variables u are v, and then a slack for each row that is a side of one of the `relaxed` choices.

    Its rows are the problem's own less their slacks, and then the product of the two slacks of each such choice.
    `rows` and `columns` place the entries of their Jacobian. Bounds are given for u and the rows together.
    A `weight` of 0 leaves the objective out.
    """

    def __init__(self, nlp: NonlinearProblem, relaxed: Indices, weight: float = 1.0) -> None:
        problem, layout, choices = nlp.linear, nlp.layout, nlp.linear.choices
        n, m, sides = problem.n, problem.m, choices.item[relaxed]
        self.nlp, self._n, self._m, self._slacked = nlp, n, m, np.unique(sides[sides >= n])
        self.size, self.count = n + len(self._slacked), m + len(relaxed)
        self._factors = np.where(sides < n, sides, n + np.searchsorted(self._slacked, sides))
        self._ends, self._signs = choices.value[relaxed], choices.direction[relaxed].prod(axis=1)
        self._own = layout.starts[m]
        self.rows = np.concatenate([layout.rows[: self._own], self._slacked - n, np.arange(m, self.count).repeat(2)])
        self.columns = np.concatenate([layout.columns[: self._own], np.arange(n, self.size), self._factors.ravel()])
        self._weight = weight
        self._last: Point | None = None

    def start(self, point: Point) -> Vector:
        return np.append(point.v, point.items[self._slacked])

    def bounds(self, lower: Vector, upper: Vector, level: float) -> tuple[Vector, Vector]:
        """From those of the problem's items, and the most that a product may be."""

        def spread(ends: Vector, product: float) -> Vector:
            rows = ends[self._n :].copy()
            rows[self._slacked - self._n] = 0.0
            return np.concatenate([ends[: self._n], ends[self._slacked], rows, np.full(len(self._signs), product)])

        return spread(lower, -np.inf), spread(upper, level)

    def point(self, u: Vector) -> Point:
        if self._last is None or not np.array_equal(self._last.v, u[: self._n]):
            self._last = self.nlp.at(u[: self._n].copy())
        return self._last

    def value(self, u: Vector) -> float:
        return self._weight * self.point(u).value

    def values(self, u: Vector) -> Vector:
        rows = self.point(u).items[self._n :].copy()
        rows[self._slacked - self._n] -= u[self._n :]
        return np.append(rows, self._signs * (u[self._factors] - self._ends).prod(axis=1))

    def gradient(self, u: Vector) -> Vector:
        gradient = np.zeros(self.size)
        gradient[self.nlp.layout.columns[self._own :]] = self.point(u).jacobian[self._own :]
        return gradient if self._weight else np.zeros(self.size)

    def jacobian_entries(self, u: Vector) -> Vector:
        others = self._signs[:, None] * (u[self._factors] - self._ends)[:, ::-1]
        return np.concatenate([self.point(u).jacobian[: self._own], -np.ones(self.size - self._n), others.ravel()])

    def jacobian(self, u: Vector) -> sp.csr_array:
        return sp.csr_array((self.jacobian_entries(u), (self.rows, self.columns)), shape=(self.count, self.size))

    def hessian(self, u: Vector, multipliers: Vector, weight: float = 1.0) -> sp.csr_array:
        """Of weight * objective + multipliers @ rows, but for the products."""
        return self._widened(self.point(u).hessian(np.append(multipliers[: self._m], weight * self._weight)))

    def product_hessian(self, multipliers: Vector) -> sp.csr_array:
        places, entries = (self._factors.ravel(), self._factors[:, ::-1].ravel()), self._signs * multipliers[self._m :]
        return sp.csr_array((entries.repeat(2), places), shape=(self.size, self.size))

    def hessian_pattern(self) -> sp.csr_array:
        own = self._widened(self.nlp.placed(self.nlp.derivatives.hessian_pattern()))
        return own + self.product_hessian(np.append(np.zeros(self._m), self._signs))

    def _widened(self, own: sp.coo_array) -> sp.csr_array:
        return sp.csr_array((own.data, (own.row, own.col)), shape=(self.size, self.size))


class SmoothTask(NamedTuple):
    """`duals` go with the start, if they are known. A row may be missed by the `accuracy`."""

    smooth: Smooth
    lower: Vector
    upper: Vector
    start: Vector
    duals: Vector | None
    accuracy: float
    steps: int


class SmoothAnswer(NamedTuple):
    """Where a smooth solver has ended. A row's dual is positive at its lower bound. Nothing here is trusted."""

    u: Vector
    duals: Vector
    has_converged: bool


SmoothSolver = Callable[[SmoothTask], SmoothAnswer]
