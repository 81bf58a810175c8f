"""Writes linear functions in the items that have bounds, by eliminating the variables that have none."""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Indices, Mask
from pyomo_recr.reductions.pair_sum.multiples import MOST_FILL, pivots, without_noise


def in_usable_items(Y: sp.csr_array, matrix: sp.csr_array, usable: list[Mask], monitor: Monitor) -> sp.csr_array:
    """Each row of Y as a combination of the items in the first mask that will do. The last may leave a rest out."""
    (m, n), result = matrix.shape, sp.csr_array((Y.shape[0], sum(matrix.shape)))
    Y, relations = sp.hstack([Y, sp.csr_array((Y.shape[0], m))], "csr"), sp.hstack([matrix, -sp.eye_array(m)], "csr")
    for mask in usable:
        cleared = _cleared(Y, relations[np.flatnonzero(mask[n:])], sp.diags_array(~mask * 1.0), monitor)
        is_done = (abs(cleared) @ ~mask == 0) | (mask is usable[-1])
        result = result + sp.diags_array(is_done * 1.0) @ cleared @ sp.diags_array(mask * 1.0)
        Y = sp.csr_array(sp.diags_array(~is_done * 1.0) @ Y)
    return sp.csr_array(result)


def _cleared(Y: sp.csr_array, relations: sp.csr_array, unusable: sp.dia_array, monitor: Monitor) -> sp.csr_array:
    """Elimination of the unusable columns. The lightest rows with just one go first, as that keeps Y short."""
    rng, nothing = np.random.default_rng(0), sp.csr_array(unusable.shape)
    while (Y @ unusable).nnz and (part := sp.csr_array(relations @ unusable)).nnz and relations.nnz < MOST_FILL:
        monitor.check()
        counts = np.diff(part.indptr)
        rows: Indices = np.flatnonzero(counts == 1)
        if len(rows):
            rows = rows[np.argsort(abs(relations[rows]).sum(axis=1) / np.abs(part.data[part.indptr[rows]]))]
            columns, first = np.unique(part.indices[part.indptr[rows]], return_index=True)
            rows = rows[first]
        else:
            rows, columns = pivots(nothing, part, rng)
        unit = sp.diags_array(1 / np.asarray(part[rows, columns]).ravel()) @ relations[rows]
        others = relations[np.setdiff1d(np.flatnonzero(counts), rows)]
        Y, relations = (
            without_noise(X - X[:, columns] @ unit, abs(X) + abs(X[:, columns]) @ abs(unit)) for X in (Y, others)
        )
    return Y
