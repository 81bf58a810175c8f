"""The types of arrays, and the one choice between dense and sparse storage."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Matrix: TypeAlias = Vector | sp.csr_array

LARGE = 50_000  # entries, from which one linear problem on a matrix can take seconds


def is_dense(matrix: sp.csr_array) -> bool:
    rows, columns = matrix.shape
    return suits_lapack(rows * columns, matrix.nnz)


def suits_lapack(places: int, entries: int) -> bool:
    """Whether LAPACK beats sparse code here. A dense copy is then small, or at most 8 times the sparse one."""
    return bool(places <= max(200**2, 12 * entries))


def is_heavy(matrix: sp.csr_array) -> bool:
    """Whether it is both large and dense."""
    return matrix.nnz > LARGE and is_dense(matrix)


def item_rows(matrix: sp.csr_array) -> sp.csr_array:
    """A row for each variable, and then the matrix's own."""
    return sp.vstack([sp.eye_array(matrix.shape[1]), matrix], format="csr")


def padded(square: sp.csr_array | None, size: int) -> sp.csr_array | None:
    """With rows and columns of zeros up to this size."""
    if square is None:
        return None
    square = square.copy()
    square.resize((size, size))
    return square


def stored(matrix: Matrix) -> Matrix:
    """The matrix as an array, if that suits it."""
    return matrix if isinstance(matrix, np.ndarray) or not is_dense(matrix) else matrix.toarray()


def dense(matrix: Matrix) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def assembled(blocks: list[list[Matrix]]) -> Matrix:
    """The block matrix: an array if every block is one."""
    if all(isinstance(block, np.ndarray) for row in blocks for block in row):
        return np.block(blocks)
    return stored(sp.block_array([[sp.csr_array(block) for block in row] for row in blocks], format="csr"))


def submatrix(matrix: Matrix, rows: Indices, columns: Indices) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix.take(rows, axis=0).take(columns, axis=1)
    return stored(matrix[rows][:, columns])
