"""Semidefinite matrices: the test for one, its rank, and the convex part of any symmetric matrix."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg import lapack

from pyomo_recr.linalg.factor import Solve, sparse_lu, symmetric_lu, with_lower_factor
from pyomo_recr.linalg.storage import Indices, Mask, Matrix, Vector, is_dense, stored, submatrix
from pyomo_recr.linalg.sums import Sums

NOISE = 1e-13  # the share of the largest eigenvalue, or of a row's sum, that is put down to rounding
GRAM_ENTRIES = 2e7  # the most products that finding dependent rows may take


def is_semidefinite(matrix: sp.csr_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, to the rounding of its own entries."""
    used = np.flatnonzero(np.diff(matrix.indptr))
    if (matrix.diagonal()[used] <= 0).any():
        return False
    block, noise = _unit_diagonal(submatrix(stored(matrix), used, used))
    if isinstance(block, np.ndarray):
        return bool(lapack.dpotrf(block + np.diag(noise))[1] == 0)
    return bool((_pivots(block + sp.diags_array(noise)) > 0).all())


def spanning_columns(matrix: Matrix) -> tuple[Indices, Solve]:
    """Columns of a semidefinite matrix that span the others to rounding, and how to solve with their own block."""
    used = np.flatnonzero(matrix.diagonal() > 0)
    block, noise = _unit_diagonal(submatrix(matrix, used, used))
    if isinstance(block, np.ndarray):
        lower, order, rank, _ = lapack.dpstrf(block, noise.max(), lower=True)
        kept, solve = order[:rank] - 1, with_lower_factor(np.asfortranarray(lower[:rank, :rank]))
    else:  # the pivot of a dependent column is made by the shift alone, and so grows with it
        little, more = (_pivots(block + sp.diags_array(shift)) for shift in (noise, 4 * noise))
        kept = np.flatnonzero(more < 2 * little)
        solve = sparse_lu(block[kept][:, kept])
    scale = matrix.diagonal()[used[kept]] ** -0.5
    return used[kept], lambda b: scale * solve(scale * b)


def dependent_rows(rows: sp.csr_array) -> Mask:
    """In the Cholesky factorisation of the rows' Gram matrix, a row that earlier ones imply has a vanishing pivot."""
    count, lengths = rows.shape[0], np.sqrt((rows * rows).sum(axis=1))
    if not count or (np.bincount(rows.indices).astype(float) ** 2).sum() > GRAM_ENTRIES + 20 * rows.nnz:
        return np.zeros(count, bool)
    unit = sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ rows
    return np.abs(_pivots(unit @ unit.T + 1e-14 * sp.eye_array(count))) < 1e-9


def convex_split(hessian: sp.csr_array) -> sp.csr_array:
    """A positive semidefinite P such that P - hessian is positive semidefinite too.

    Where the rows in use form a small or dense block, P keeps its positive eigenvalues. Otherwise P is
    the Hessian with its diagonal raised until it dominates, which adds no other entry.
    """
    shortfall, used = diagonal_shortfall(hessian), np.flatnonzero(np.diff(hessian.indptr))
    if not shortfall.any():
        return hessian
    block = hessian[used][:, used]
    if not is_dense(block):
        return sp.csr_array(hessian + sp.diags_array(shortfall))
    values, vectors = scipy.linalg.eigh(block.toarray(), driver="evd", overwrite_a=True, check_finite=False)
    noise = NOISE * np.abs(values).max()
    if values[0] >= -noise:
        return hessian
    root = vectors[:, values > noise] * np.sqrt(values[values > noise])
    part = sp.coo_array(root @ root.T)
    return sp.csr_array((part.data, (used[part.row], used[part.col])), hessian.shape)


def diagonal_shortfall(hessian: sp.csr_array) -> Vector:
    """What each diagonal entry lacks to dominate its row. With none lacking, the matrix is semidefinite."""
    diagonal, sums = hessian.diagonal(), abs(hessian).sum(axis=1)
    lacking = sums - np.abs(diagonal) - diagonal
    return np.where(lacking > NOISE * sums, lacking, 0.0)


def _unit_diagonal(matrix: Matrix) -> tuple[Matrix, Vector]:
    """A symmetric matrix scaled to a unit diagonal, and for each row how far rounding can move an eigenvalue."""
    scale = matrix.diagonal() ** -0.5
    block = matrix * scale * scale[:, None]
    block = block if isinstance(block, np.ndarray) else block.tocsr()
    return block, 4 * np.finfo(float).eps * abs(block).sum(axis=1)


def _pivots(matrix: sp.csr_array) -> Vector:
    """Each row's pivot in an elimination along the diagonal, or NaN if that breaks down."""
    lu = symmetric_lu(sp.csc_array(matrix))
    if lu is None or (lu.perm_r != lu.perm_c).any():
        return np.full(matrix.shape[0], np.nan)
    return lu.U.diagonal()[lu.perm_c]


class Curvature:
    """For each v there is one p on the `basis` with Hp = Hv, and then v'Hv = p'Hp.

    A point can lie far out along a flat direction of H, where the rounding of Hv would swamp the costs. Its p cannot.
    """

    def __init__(self, hessian: sp.csr_array) -> None:
        self.hessian, self.matrix = hessian, stored(hessian)
        self.sizes = abs(self.matrix)
        self.basis, self.solve = spanning_columns(self.matrix)
        self.columns = Sums(self.matrix[:, self.basis])
        self.block = Sums(submatrix(self.matrix, self.basis, self.basis))
        dependent = np.diff(hessian.indptr) > 0
        dependent[self.basis] = False
        self._others = np.flatnonzero(dependent)
        self._coupling = submatrix(self.matrix, self.basis, self._others)

    def anchor(self, v: Vector) -> Vector:
        """p, on the basis."""
        if not len(self._others):
            return v[self.basis]
        return v[self.basis] + self.solve(self._coupling @ v[self._others])

    def half_square(self, p: Vector) -> tuple[float, float]:
        """p'Hp / 2, and the sum of the sizes of its terms."""
        slope, terms = self.block.at(p)
        return float(p @ slope) / 2, float(np.abs(p) @ terms) / 2
