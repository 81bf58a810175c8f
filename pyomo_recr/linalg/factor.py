"""Linear systems: LAPACK for arrays, SuperLU for sparse matrices. Singular systems get a nearby answer."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from pyomo_recr.linalg.compensated import Compensated
from pyomo_recr.linalg.matching import is_structurally_singular
from pyomo_recr.linalg.storage import Indices, Matrix, Vector, dense, suits_lapack
from pyomo_recr.linalg.work import CALL, FILL, FLOP, charge, dense_fits, sparse_fits

Solve = Callable[[Vector], Vector]

DENSE_SHIFT, SPARSE_SHIFT = 1e-11, 1e-9  # added to the diagonal of a scaled matrix; refinement takes it out again
SHARP_SHIFT = 1e-15
LEAST_DAMPING = 1e-8  # well above the shifts, which would otherwise cancel it
NOISE = 1e-13  # of a refined solution's largest entry
TALL, FEW_COLUMNS = 10, 2500  # rows for each column, and the order up to which a dense Gram matrix is small
MANY_ROWS, SHORT_ROWS = 40_000, 10  # the order, and the entries in a row on average
SUPERNODES = {"relax": 4, "panel_size": 8}  # small ones suit factors with little fill


class Ordering:
    """Keeps the order of elimination for matrices of one pattern. Finding it can take longer than the factorisation."""

    def __init__(self, order: Indices | None = None) -> None:
        self._places: Indices = np.arange(0) if order is None else np.argsort(order)
        self._entries: float = -1 if order is None else np.inf

    def on_diagonal(self, matrix: sp.csr_array) -> Solve | None:
        """By pivots on the diagonal. None if one is zero."""
        if matrix.nnz <= self._entries:
            places, order = self._places, np.argsort(self._places)
            lu = symmetric_lu(matrix[order][:, order].T, "NATURAL", **SUPERNODES)
            return None if lu is None else lambda b: lu.solve(b[order], "T")[places]
        longest = max(np.diff(matrix.indptr).max(), np.bincount(matrix.indices, minlength=1).max())
        method = "MMD_AT_PLUS_A" if longest < 2000 else "COLAMD"  # minimum degree is quadratic in a dense row
        if (lu := symmetric_lu(matrix.T, method, **SUPERNODES)) is None:
            return None
        self._places, self._entries = lu.perm_c.copy(), matrix.nnz
        return lambda b: lu.solve(b, "T")


def factor(matrix: Matrix) -> Solve:
    """Solve matrix @ x = b; in the least-squares sense if the matrix is not square, or is badly singular."""
    rows, columns = matrix.shape
    if not rows or not columns:
        return lambda b: np.zeros(columns)
    # SuperLU goes on past a zero pivot, and may then crash. A shift does not prevent one in a singular pattern.
    suits_lu = rows == columns and (isinstance(matrix, np.ndarray) or not is_structurally_singular(matrix))
    solve = _lu(matrix, 0.0) if suits_lu else None
    # The shift tames a singular matrix only if its null rows and null columns meet on the diagonal.
    if solve is None or not np.abs(solve(matrix @ np.cos(np.arange(rows)))).max() < 1e3:
        solve = _least_squares(matrix)
    return _refined(solve, lambda x: matrix @ x)


def factor_sharply(matrix: Matrix) -> Solve:
    """For a saddle-point matrix that may be nearly singular: with row pivoting, and a shift no larger than rounding."""
    if not matrix.shape[0]:
        return lambda b: b
    diagonal = matrix.diagonal()
    shift = sp.diags_array(SHARP_SHIFT * np.where(diagonal > 0, diagonal, 1.0))
    lu = _superlu(sp.csc_array(sp.csr_array(matrix) + shift))
    return lambda b: np.full(len(b), np.nan) if lu is None else lu.solve(b)


def solve_many(matrix: sp.csr_array, sides: Vector) -> Vector:
    """A solution for each column, refined by precise residuals, with its noise set to zero. NaN if it is singular."""
    if is_structurally_singular(matrix) or (lu := _superlu(sp.csc_array(matrix))) is None:
        return np.full(sides.shape, np.nan)
    x, rows = lu.solve(sides), Compensated(matrix)
    x += lu.solve(np.reshape(list(map(rows.precisely, -x.T, sides.T)), x.T.shape).T)
    return np.where(np.abs(x) > NOISE * np.abs(x).max(axis=0, initial=0), x, 0.0)


def factor_plus(matrix: Matrix, diagonal: Vector, kept: Ordering | None = None) -> Solve:
    """Solve (matrix + diag(diagonal)) x = b."""
    return _refined(_lu(matrix, diagonal, kept), lambda x: matrix @ x + diagonal * x)


def _lu(matrix: Matrix, diagonal: Vector | float, kept: Ordering | None = None) -> Solve:
    size = matrix.shape[0]
    if not isinstance(matrix, np.ndarray):
        return sparse_lu((matrix + sp.diags_array(np.full(size, SPARSE_SHIFT) + diagonal)).tocsr(), kept)
    if not dense_fits(size):
        return lambda b: np.full(size, np.nan)
    charge(2 * CALL + FLOP * size**3)
    shifted = matrix.copy()
    shifted.flat[:: size + 1] += diagonal + DENSE_SHIFT
    lu, pivots, _ = lapack.dgetrf(shifted.T, overwrite_a=True)
    return lambda b: lapack.dgetrs(lu, pivots, b, trans=1)[0]


class LastFactor:
    """Keeps the latest factorisation, for when the same matrix comes again."""

    def __init__(self) -> None:
        self._last: tuple[Matrix, Solve] | None = None

    def factor(self, matrix: Matrix) -> Solve:
        if self._last is None or not _equal(self._last[0], matrix):
            self._last = None  # frees the old factors before the new ones are made
            self._last = matrix, factor(matrix)
        return self._last[1]


class KeptLdl:
    """LDL' of matrices of one pattern, with no pivoting. The order of elimination is found once."""

    def __init__(self) -> None:
        self._solver: Any = None

    def factor(self, upper: sp.csc_matrix) -> bool:
        """From the upper triangle, in place of the last factors. False if qdldl refuses it, as for a zero pivot."""
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(upper, upper=True)
            else:
                self._solver.update(upper, upper=True)
        except RuntimeError:
            return False
        return True

    def solve(self, b: Vector) -> Vector:
        return self._solver.solve(b)

    def pivots(self) -> Vector:
        return self._solver.factors()[1]


def _equal(a: Matrix, b: Matrix) -> bool:
    if a.shape != b.shape or type(a) is not type(b):
        return False
    return np.array_equal(a, b) if isinstance(a, np.ndarray) else a.size == b.size and not (a != b).sum()


def sparse_lu(matrix: sp.csr_array, kept: Ordering | None = None) -> Solve:
    """Pivot on the diagonal, which keeps the fill least, and pivot for stability only if that goes wrong."""
    size, solve = matrix.shape[0], (kept or Ordering()).on_diagonal(matrix)
    if solve is not None and is_sound(solve, lambda x: matrix @ x, size):
        return solve
    del solve
    return pivoted_lu(matrix)


def pivoted_lu(matrix: sp.csr_array) -> Solve:
    lu = _superlu(matrix.T, **SUPERNODES)
    return lambda b: np.full(len(b), np.nan) if lu is None else lu.solve(b, "T")


def is_sound(solve: Solve, multiply: Solve, size: int) -> bool:
    """Whether factors that were made with no regard to stability are good enough to refine from."""
    sample = multiply(np.cos(np.arange(size)))
    return bool((np.abs(multiply(solve(sample)) - sample) < 1e-4 * (1 + np.abs(sample))).all())


def symmetric_lu(matrix: sp.csc_array, ordering: str = "MMD_AT_PLUS_A", **settings: int) -> Any:
    """SuperLU's factors with the pivots on the diagonal, or None."""
    return _superlu(matrix, permc_spec=ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True}, **settings)


def _superlu(matrix: sp.csc_array, **settings: Any) -> Any:
    """None if the matrix is exactly singular, or its factors would not be ready within the time limit."""
    if sparse_fits(matrix, pivots="diag_pivot_thresh" not in settings):
        with suppress(RuntimeError):
            lu = splu(matrix, **settings)
            charge(10 * CALL + 2 * FILL * lu.nnz)
            return lu


def _least_squares(matrix: Matrix, dense_shift: float = DENSE_SHIFT, sparse_shift: float = SPARSE_SHIFT) -> Solve:
    rows, columns = matrix.shape
    if isinstance(matrix, np.ndarray):
        wide = rows < columns
        solve = with_lower_factor(_lower_factor(matrix @ matrix.T if wide else matrix.T @ matrix, dense_shift))
        return lambda b: matrix.T @ solve(b) if wide else solve(matrix.T @ b)
    if rows > TALL * columns and columns <= FEW_COLUMNS:  # its columns are long, and would fill a saddle's factors
        solve = with_lower_factor(_lower_factor((matrix.T @ matrix).toarray(), sparse_shift))
        return lambda b: solve(matrix.T @ b)
    solve = saddle(matrix, np.full(rows, sparse_shift))
    return lambda b: matrix.T @ solve(b)


def with_lower_factor(lower: Vector) -> Solve:
    return lambda b: lapack.dpotrs(lower, b, lower=True)[0]


def inverse(gram: Vector, diagonal: Vector) -> Solve:
    """Solve (gram + diag(diagonal)) x = b for many b, overwriting `gram`: a product beats two triangular solves."""
    lower = lapack.dpotri(_lower_factor(gram, diagonal), lower=True, overwrite_c=True)[0]
    return lambda b: blas.dsymv(1.0, lower, b, lower=True)


def _lower_factor(gram: Vector, diagonal: Vector | float) -> Vector:
    charge(2 * CALL + 2 * FLOP * len(gram) ** 3)
    gram.flat[:: len(gram) + 1] += diagonal
    return lapack.dpotrf(gram.T, lower=True, overwrite_a=True, clean=False)[0]


def least_squares(matrix: Matrix, b: Vector) -> Vector:
    """The shortest x that brings matrix @ x nearest b, for entries of size 1 or less. It ignores weak directions."""
    rows, columns = matrix.shape
    if not rows or not columns:
        return np.zeros(columns)
    matrix = matrix if isinstance(matrix, np.ndarray) else sp.csr_array(matrix)
    return _refined(_least_squares(matrix, 1e-13, 1e-11), lambda x: matrix @ x)(b)


def damped_least_squares(matrix: Matrix, b: Vector, damping: float, kept: Ordering | None = None) -> Vector:
    """Minimise |matrix @ x - b|^2 + |damping * x|^2, without the normal equations, which would square the condition."""
    (rows, columns), system = matrix.shape, _augmented(matrix, max(damping, LEAST_DAMPING))
    return factor_plus(system, np.zeros(rows + columns), kept)(np.append(b, np.zeros(columns)))[rows:]


def sharp_least_squares(matrix: Matrix, b: Vector, damping: float) -> Vector:
    """The same with no shift, and pivots for stability, so that the damping may be as small as rounding."""
    rows, columns = matrix.shape
    if not (columns and b.any()):
        return np.zeros(columns)
    system, side = _augmented(matrix, damping), np.append(b, np.zeros(columns))
    if isinstance(system, np.ndarray):
        return lapack.dgesv(system.T, side, overwrite_a=True)[2][rows:]
    return pivoted_lu(system)(side)[rows:]


def _augmented(matrix: Matrix, damping: float) -> Matrix:
    (rows, columns), entries = matrix.shape, np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz
    diagonal = np.repeat([damping, -damping], matrix.shape)
    if not suits_lapack((rows + columns) ** 2, 2 * entries + rows + columns):
        matrix = sp.csr_array(matrix)
        return sp.block_array([[None, matrix], [matrix.T, None]], format="csr") + sp.diags_array(diagonal, format="csr")
    system = np.diag(diagonal)
    system[:rows, rows:] = dense(matrix)
    system[rows:, :rows] = system[:rows, rows:].T
    return system


def saddle(matrix: sp.csr_array, diagonal: Vector) -> Solve:
    """Solve (matrix @ matrix.T + diag(diagonal)) x = b without forming the product, which may be dense."""
    columns = matrix.shape[1]
    system = sp.block_array([[-sp.eye_array(columns), matrix.T], [matrix, sp.diags_array(diagonal)]]).tocsr()
    solve = _quasi_definite(system) or sparse_lu(system)
    return lambda b: solve(np.concatenate([np.zeros(columns), b]))[columns:]


def _quasi_definite(matrix: sp.csr_array) -> Solve | None:
    """By LDL'. Its approximate minimum degree takes a tenth of SuperLU's ordering on a large matrix with short rows,
    but it is the less accurate, as it never pivots.
    """
    size = matrix.shape[0]
    if size >= MANY_ROWS and matrix.nnz <= SHORT_ROWS * size and sparse_fits(matrix.T, pivots=False):
        with suppress(RuntimeError):
            factors = qdldl.Solver(sp.csc_matrix(sp.triu(matrix)), upper=True)
            charge(10 * CALL + 4 * FILL * factors.factors()[0].nnz)
            solve = _refined(factors.solve, lambda x: matrix @ x)
            return solve if is_sound(solve, lambda x: matrix @ x, size) else None
    return None


def _refined(solve: Solve, multiply: Solve) -> Solve:
    def refined(b: Vector) -> Vector:
        x, size = solve(b), np.abs(b).max()
        goal = 1e-14 * size
        for _ in range(4):
            error = b - multiply(x)
            before, size = size, np.abs(error).max()
            if not goal < size < before / 2:
                break
            x += solve(error)
        return x

    return refined
