"""Solves linear systems of any shape and rank, with one factorisation.

Rows and columns with a single entry are peeled off. For the rest, the least-squares solution of least norm comes from
iterated Tikhonov regularisation, on the augmented system (Saunders, 1995).
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr, splu

from pyomo_recr.linalg.storage import Indices, Mask, Vector

SHIFT = 1e-8  # a smaller singular value counts as zero; about the root of eps, which keeps rounding out of the solution
LEAST_PIVOT = 1e-3
WORTHWHILE = 0.05  # of the rows, for a peel: each costs a pass over every right-hand side
REFINEMENTS, SETTLED = 5, 1e-6  # a step this small leaves an error of about its square
PASSES = 4  # of Ruiz's
FIT_STEPS, DAMPING = 25, 0.05  # of the fit of logarithms: the damping keeps a long chain of ratios from multiplying up
SAMPLES = 3  # random vectors, so that no entry is small by chance
STILL = 1e-7  # of its terms: a smaller move along a null vector of normal entries is rounding


def equilibration(matrix: sp.csr_array) -> tuple[Vector, Vector]:
    """Factors on the rows and on the columns. They fit all entries to 1 (Curtis and Reid, 1972), which makes up for any
    units, and then bring the largest of each to 1 (Ruiz, 2001).
    """
    entries, (m, n) = matrix.tocoo(), matrix.shape
    sizes, rows, columns = (part[entries.data != 0] for part in (np.abs(entries.data), entries.row, m + entries.col))
    ends, count = np.column_stack([rows, columns]).ravel(), len(sizes)
    incidence = sp.csr_array((np.ones(2 * count), ends, 2 * np.arange(count + 1)), (count, m + n))
    factors = np.exp(lsqr(incidence, -np.log(sizes), DAMPING, iter_lim=FIT_STEPS)[0] if count else np.zeros(m + n))
    for _ in range(PASSES):
        np.maximum.at(largest := np.zeros(m + n), ends, np.repeat(sizes * factors[rows] * factors[columns], 2))
        factors /= np.sqrt(largest + (largest == 0))
    return factors[:m], factors[m:]


class GeneralisedInverse:
    """A matrix G with A G A = A, for an equilibrated A. So G b solves A x = b whenever anything does."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix, self._inner = matrix, _inverse(matrix)

    def times(self, b: Vector, is_transposed: bool = False) -> Vector:
        """For right-hand sides in columns."""
        return self._inner.times(b, is_transposed)

    def null_vectors(self, count: int, rng: np.random.Generator, is_transposed: bool = False) -> Vector:
        """Random ones, in columns."""
        matrix = self.matrix.T if is_transposed else self.matrix
        found = rng.normal(size=(matrix.shape[1], count))
        return found - self.times(matrix @ found, is_transposed)


def moves(rows: sp.csr_array, effects: Vector) -> Mask:
    """Which rows change, given their products with some null vectors."""
    return np.abs(effects).max(axis=1, initial=0.0) > STILL * (abs(rows) @ np.ones(rows.shape[1]))


def _inverse(matrix: sp.csr_array) -> "_Peeled | _Regularised":
    for is_transposed in False, True:
        own = sp.csr_array(matrix.T) if is_transposed else matrix
        single = np.flatnonzero(np.diff(own.indptr) == 1)
        if len(single := single[np.abs(own.data[own.indptr[single]]) > LEAST_PIVOT]) > WORTHWHILE * own.shape[0]:
            return _Peeled(own, single, is_transposed)
    return _Regularised(matrix)


class _Peeled:
    """These rows each give one variable. If the matrix `is_transposed`, this stands for the inverse of the other."""

    def __init__(self, matrix: sp.csr_array, single: Indices, is_transposed: bool) -> None:
        self._columns, first = np.unique(matrix.indices[matrix.indptr[single]], return_index=True)
        self._rows, self._shape, self._is_transposed = single[first], matrix.shape, is_transposed
        self._pivots = matrix.data[matrix.indptr[self._rows], None]
        self._other_rows = np.delete(np.arange(matrix.shape[0]), self._rows)
        self._other_columns = np.delete(np.arange(matrix.shape[1]), self._columns)
        rest = matrix[self._other_rows]
        self._coupling, self._rest = rest[:, self._columns], _inverse(rest[:, self._other_columns])

    def times(self, b: Vector, is_transposed: bool) -> Vector:
        if is_transposed != self._is_transposed:
            y = np.empty((self._shape[0], b.shape[1]))
            y[self._other_rows] = rest = self._rest.times(b[self._other_columns], True)
            y[self._rows] = (b[self._columns] - self._coupling.T @ rest) / self._pivots
            return y
        x = np.empty((self._shape[1], b.shape[1]))
        x[self._columns] = own = b[self._rows] / self._pivots
        x[self._other_columns] = self._rest.times(b[self._other_rows] - self._coupling @ own, False)
        return x


class _Regularised:
    def __init__(self, matrix: sp.csr_array) -> None:
        self._matrix, (m, n) = matrix, matrix.shape
        blocks = [[SHIFT * sp.eye_array(m), matrix], [matrix.T, -SHIFT * sp.eye_array(n)]]
        self._lu = splu(sp.block_array(blocks, format="csc")) if matrix.nnz else None

    def times(self, b: Vector, is_transposed: bool) -> Vector:
        matrix, m = self._matrix.T if is_transposed else self._matrix, self._matrix.shape[0]
        given, found = (slice(m, None), slice(m)) if is_transposed else (slice(m), slice(m, None))
        x, padded = np.zeros((matrix.shape[1], b.shape[1])), np.zeros((sum(matrix.shape), b.shape[1]))
        if self._lu is None:
            return x
        for _ in range(REFINEMENTS):
            padded[given] = b - matrix @ x
            x += (step := self._lu.solve(padded)[found])
            if (np.abs(matrix @ step).max(axis=0) <= SETTLED * np.abs(b).max(axis=0)).all():
                break
        return x
