"""Linear envelopes. Each product sign * x * y gets a variable z, and each kink max(-f, 0) a variable s.

With X an end of the range of x, and Y the end of the range of y for which sign * (x - X)(y - Y) >= 0, McCormick has

    z >= sign * (Y x + X y - X Y).

There are two such corners, and one with an infinite end gives no row. A product only ever has a positive weight, in a
function that is minimised or held below a bound, so it needs no envelope from above. The rows are exact once either
factor is fixed. A kink is exact once the sign of its f is known.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.linalg.sums import EPS
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.pair_sum.identity import Quadratics

FAR = 1e8  # a scaled end beyond this would only spoil its row, and counts as infinite


class Envelopes:
    """`functions` are the given ones as rows on (v, z, s), plus their `constants`."""

    def __init__(self, problem: Problem, functions: Quadratics) -> None:
        n, f, self.problem = problem.n, functions, problem
        is_product, is_constant = f.right < n, f.left == n
        keys = np.array([f.left, f.right, np.sign(f.coefficient).astype(int)])
        keys, product = np.unique(keys[:, is_product], axis=1, return_inverse=True)
        self.left, self.right, self.sign = keys
        self.kinked = np.unique(f.kinks.indices)
        self._pairs = problem.pairs.take(self.kinked)
        column, weight = f.left.copy(), np.where(is_product, np.abs(f.coefficient), f.coefficient)
        column[is_product] = n + product.ravel()
        entries = weight[~is_constant], (f.function[~is_constant], column[~is_constant])
        self.functions = sp.hstack([sp.csr_array(entries, (len(f), n + len(self))), f.kinks[:, self.kinked]], "csr")
        self.constants = np.bincount(f.function[is_constant], f.coefficient[is_constant], len(f))

    def __len__(self) -> int:
        """The number of products."""
        return len(self.sign)

    def corners(self, lower: Vector, upper: Vector) -> Vector:
        """X and Y for each row, from the variables' ranges; NaN where there is no row."""
        ends = np.array([lower, upper])
        ends = np.where(np.abs(ends) < FAR, ends, np.nan)
        X, Y = ends[:, self.left], np.where(self.sign > 0, ends[:, self.right], ends[::-1, self.right])
        is_fixed, is_square = lower == upper, (self.left == self.right) & (self.sign > 0)
        any_will_do = np.array([[-1.0], [1.0]])  # as for a tangent, or beside a factor that is fixed
        X = np.where(np.isnan(X) & (is_square | is_fixed[self.right]), any_will_do, X)
        Y = np.where(np.isnan(Y) & (is_square | is_fixed[self.left]), any_will_do, Y)
        return np.where(np.isnan(X + Y), np.nan, [X, Y]).reshape(2, -1)

    def rows(self, corners: Vector) -> tuple[sp.csr_array, Vector]:
        """The rows on (v, z, s), each scaled by a power of two, and their lower bounds."""
        (X, Y), count = np.nan_to_num(corners), 2 * len(self)
        left, right, sign = (np.tile(part, 2) for part in (self.left, self.right, self.sign))
        scale = np.ldexp(1.0, 1 - np.frexp(np.maximum(1, np.maximum(np.abs(X), np.abs(Y))))[1])
        data = np.array([-sign * Y, -sign * X, np.ones(count)]) * scale
        columns = np.array([left, right, self.problem.n + np.tile(np.arange(len(self)), 2)])
        shape = count, self.functions.shape[1]
        matrix = sp.csr_array((data.T.ravel(), columns.T.ravel(), 3 * np.arange(count + 1)), shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        least = -sign * X * Y - 2 * EPS * np.abs(X * Y)
        return matrix, np.where(np.isnan(corners[0]), -np.inf, least * scale)

    def least(self, lower: Vector, upper: Vector) -> Vector:
        """The least value of each product within the bounds."""
        ends = np.array([lower, upper])
        x, y = ends[:, None, self.left], ends[None, :, self.right]
        values = self.sign * np.where((x == 0) | (y == 0), 0.0, x * y)
        least = values.min(axis=(0, 1))
        least = np.where((self.left == self.right) & (self.sign > 0), np.maximum(least, 0), least)
        return np.where(np.abs(least) < FAR**2, least - 2 * EPS * np.abs(least), -np.inf)

    def kink_rows(self) -> sp.csr_array:
        """f + s, less the constant of f."""
        problem, count = self.problem, len(self.kinked)
        items = item_rows(problem.matrix)
        sides = sp.diags_array(self._pairs.sign) @ items[self._pairs.second]
        return sp.hstack([sides, sp.csr_array((count, len(self))), sp.eye_array(count)], format="csr")

    def kink_bounds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector, Vector]:
        """The most that s can be, and the bounds on its row: s = 0 if f >= 0, and f + s = 0 if f <= 0."""
        p = self._pairs
        ends = p.sign * (np.array([lower[p.second], upper[p.second]]) - p.offset)
        positive = (ends.min(axis=0) >= 0) | (upper[p.first] < p.upper)
        negative = (ends.max(axis=0) <= 0) | (lower[p.first] > p.lower)
        origin = p.sign * p.offset
        return np.where(positive, 0.0, np.inf), origin, np.where(negative, origin, np.inf)

    def values(self, items: Vector) -> Vector:
        """The true value of each product and kink."""
        return np.append(self.sign * items[self.left] * items[self.right], np.maximum(-self._pairs.sides(items)[1], 0))
