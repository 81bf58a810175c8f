"""Matches the rows of a sparse matrix with its columns, through its stored entries."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from pyomo_recr.linalg.storage import Indices


def largest_matching(matrix: sp.csr_array) -> Indices:
    """For each row its column, or -1. It is found as a flow: SciPy's own matching takes exponential time on a grid."""
    m, n = matrix.shape
    source, sink = m + n, m + n + 1  # the nodes before them are the rows, and then the columns
    heads = np.concatenate([m + matrix.indices, np.full(n, sink), np.arange(m)]).astype(np.int32)
    starts = np.concatenate([matrix.indptr, matrix.nnz + 1 + np.arange(n), [len(heads)] * 2]).astype(np.int32)
    network = sp.csr_array((np.ones(len(heads), np.int32), heads, starts), (sink + 1, sink + 1))
    flow = maximum_flow(network, source, sink).flow.tocoo()
    is_matched, columns = (flow.data > 0) & (flow.row < m), np.full(m, -1)
    columns[flow.row[is_matched]] = flow.col[is_matched] - m
    return columns


def is_structurally_singular(matrix: sp.csr_array) -> bool:
    """Whether a square matrix is singular whatever the values of its entries."""
    return not matrix.diagonal().all() and bool((largest_matching(matrix) < 0).any())
