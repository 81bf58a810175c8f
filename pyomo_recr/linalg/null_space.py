"""Whether a quadratic form is convex on the null space of some equations."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_recr.linalg.semidefinite import NOISE, is_semidefinite

ROUNDS = 10  # of substitution: enough to pass through a few definitions
LARGEST = 1500  # variables for a dense null space, which then takes about a second


def is_semidefinite_on(hessian: sp.csr_array, equations: sp.csr_array) -> bool | None:
    """None if that would need too large a dense basis."""
    for _ in range(ROUNDS):
        if is_semidefinite(hessian):
            return True
        if (smaller := _substituted(hessian, equations)) is None:
            break
        hessian, equations = smaller
    if not equations.nnz:
        return is_semidefinite(hessian)
    links = sp.block_array([[hessian, None], [equations, sp.csr_array((equations.shape[0],) * 2)]])
    labels, is_sure = connected_components(links, directed=False)[1], True
    of_columns, of_rows = np.split(labels, [hessian.shape[0]])
    for label in np.unique(of_columns[hessian.indices]):
        columns = np.flatnonzero(of_columns == label)
        if is_semidefinite(block := hessian[columns][:, columns]):
            continue
        if len(columns) > LARGEST:
            is_sure = False
            continue
        rows = equations[np.flatnonzero(of_rows == label)][:, columns].toarray()
        basis = scipy.linalg.null_space(rows / np.abs(rows).max(axis=1, keepdims=True)) if len(rows) else None
        if basis is None or np.linalg.eigvalsh(basis.T @ block @ basis).min(initial=0) < -NOISE * abs(block).max():
            return False
    return is_sure or None


def _substituted(hessian: sp.csr_array, equations: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array] | None:
    """Each equation that has a variable to itself is solved for that variable. None if there is no such equation."""
    entries, n = equations.tocoo(), hessian.shape[0]
    alone = np.flatnonzero(np.bincount(entries.col, minlength=n)[entries.col] == 1)
    if not len(alone):
        return None
    rows, first = np.unique(entries.row[alone], return_index=True)
    pivots, columns = entries.data[alone[first]], entries.col[alone[first]]
    solved = sp.csr_array((1 / pivots, (columns, rows)), (n, equations.shape[0])) @ equations
    basis = (sp.eye_array(n) - solved) @ sp.diags_array(1.0 - np.isin(np.arange(n), columns))
    reduced = sp.csr_array(basis.T @ hessian @ basis)
    reduced = sp.csr_array((reduced + reduced.T) / 2)
    return reduced, equations[np.setdiff1d(np.arange(equations.shape[0]), rows)]
