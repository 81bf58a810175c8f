"""Checks the vectors and matrices that a user gives, and brings them to one form. It never changes them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_recr.errors import ModelError
from pyomo_recr.linalg.storage import Matrix, Vector, dense


def read_vector(name: str, given: Any, size: int, reason: str, *, allow_nan: bool = False) -> Vector:
    """A new flat array of floats, from a list, a row or a column. `reason` says why it needs `size` entries."""
    values = _sparse(name, given).toarray() if sp.issparse(given) else _dense(name, given)
    if sum(length > 1 for length in values.shape) > 1 or values.size != size:
        raise ModelError(f"{name} has shape {values.shape}, but must be a vector of length {size}: {reason}.")
    values = values.flatten()
    wrong = np.isinf(values) if allow_nan else ~np.isfinite(values)
    if wrong.any():
        raise _not_finite(name, values[wrong.argmax()], wrong.argmax())
    return values


def read_matrix(name: str, given: Any) -> Matrix | None:
    """A dense or canonical CSR matrix of floats, which may share the given memory. None for None or []."""
    if given is None:
        return None
    matrix = _sparse(name, given) if sp.issparse(given) else _dense(name, given)
    if matrix.shape == (0,):
        return None
    if matrix.ndim != 2:
        raise ModelError(f"{name} has shape {matrix.shape}, but must be a matrix, with two dimensions.")
    if not np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all():
        entries = sp.coo_array(matrix)
        k = np.isfinite(entries.data).argmin()
        raise _not_finite(name, entries.data[k], entries.row[k], entries.col[k])
    return matrix


def join(blocks: list[list[Matrix | None]], heights: list[int], widths: list[int]) -> sp.csr_array:
    """The block matrix as canonical CSR. A missing block is zero."""
    given = [block for row in blocks for block in row if block is not None and min(block.shape)]
    shape = sum(heights), sum(widths)
    if len(given) == 1 and given[0].shape == shape:
        return _compressed(given[0])
    mostly_dense = sum(block.size for block in given if isinstance(block, np.ndarray)) >= shape[0] * shape[1] / 2

    def filled(block: Matrix | None, size: tuple[int, int]) -> Matrix:
        if block is None:
            return np.zeros(size) if mostly_dense else sp.csr_array(size)
        return dense(block) if mostly_dense else _compressed(block)

    grid = [[filled(blocks[i][j], (m, n)) for j, n in enumerate(widths)] for i, m in enumerate(heights)]
    return _compressed(np.block(grid) if mostly_dense else sp.block_array(grid, format="csr"))


def _dense(name: str, given: Any) -> Vector:
    try:
        values = np.asarray(given)
        if values.dtype.kind in "biufO":
            values = values.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{name} must be an array of real numbers, with rows of one length ({error}).") from None
    _require_real(name, values)
    return np.where(given.mask, np.nan, values) if np.ma.is_masked(given) else values


def _sparse(name: str, given: Any) -> sp.csr_array:
    """SciPy's own `astype` and `sum_duplicates` would rearrange the user's matrix in place."""
    _require_real(name, given)
    if given.format == "coo":  # duplicates are added up as floats, where they cannot overflow
        given = sp.coo_array((given.data.astype(float, copy=False), given.coords), given.shape)
    if given.ndim > 2:
        raise ModelError(f"{name} has shape {given.shape}, but must have at most two dimensions.")
    rows = given.tocsr()
    matrix = sp.csr_array((rows.data.astype(float, copy=False), rows.indices, rows.indptr), rows.shape)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _compressed(matrix: Matrix) -> sp.csr_array:
    """CSR with the narrowest indices. SciPy's conversion of a dense matrix takes as long as factorising it."""
    index = np.int32 if max(matrix.size, *matrix.shape) < 2**31 else np.int64
    if isinstance(matrix, np.ndarray):
        (height, width), nonzero = matrix.shape, matrix != 0
        columns = np.arange(width, dtype=index)
        if nonzero.all():
            parts = matrix.flatten(), np.tile(columns, height), np.arange(height + 1) * width
        else:
            starts = np.append(0, np.count_nonzero(nonzero, axis=1).cumsum())
            parts = matrix[nonzero], np.broadcast_to(columns, matrix.shape)[nonzero], starts
    else:
        parts = matrix.data, matrix.indices, matrix.indptr
    data, indices, indptr = parts
    return sp.csr_array((data, indices.astype(index, copy=False), indptr.astype(index, copy=False)), matrix.shape)


def _require_real(name: str, values: Any) -> None:
    if values.dtype.kind not in "biuf":
        raise ModelError(f"{name} must hold real numbers, not entries of type {values.dtype}.")


def _not_finite(name: str, value: float, *position: Any) -> ModelError:
    return ModelError(f"{name}[{', '.join(map(str, position))}] is {value}. Every entry must be a finite number.")
