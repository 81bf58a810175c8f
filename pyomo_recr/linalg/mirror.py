"""Finds the variable that each equation belongs to, and the signs and scales that make the system symmetric.

In optimality conditions, a constraint's row has entries where its multiplier's column has them: each is the mirror
image of the other. A model says so only for its pairs. The rest follows from those by colour refinement (Weisfeiler and
Leman, 1968). Nothing that is proved rests on any of this: a poor match only makes a factorisation slower.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_recr.linalg.matching import largest_matching
from pyomo_recr.linalg.storage import Indices, Vector

ROUNDS = 100  # each reaches one step further from the pairs
COLOURS = 2**40  # so that sums of them are distinct, and do not overflow
DECADES = 100  # of a factor at most: on a chain with a drift they grow until they overflow
ALIKE = 1e-11  # entries that differ by this share are equal but for the rounding along the forest's paths


def mirrored_rows(matrix: sp.csr_array, known: int) -> tuple[Indices, Vector]:
    """The order and the signs of a square matrix's rows that make it monotone, if any do. The first `known` stay.

    A monotone matrix has no negative entry on its diagonal, and a row with a zero there is minus its column.
    """
    if known == matrix.shape[0]:
        return np.arange(known), np.ones(known)
    order = np.argsort(completed(matrix, mirror_columns(matrix, known)))
    matrix = matrix[order]
    diagonal, is_known = matrix.diagonal(), np.arange(len(order)) < known
    signs = np.where((diagonal < 0) & ~is_known, -1.0, 1.0)
    turned = sp.diags_array(signs) @ matrix.sign()
    return order, signs * _along_forest(sp.csr_array(-turned * turned.T), np.flatnonzero(is_known | (diagonal != 0)))


def symmetrising(matrix: sp.csr_array) -> Vector | None:
    """Factors on the rows that make the matrix symmetric, if there are any. They are negative on the dual side."""
    matrix, mirror = matrix.sorted_indices(), matrix.T.tocsr()
    if not (np.array_equal(matrix.indptr, mirror.indptr) and np.array_equal(matrix.indices, mirror.indices)):
        return None
    ratios = sp.csr_array((matrix.data / mirror.data, matrix.indices, matrix.indptr), matrix.shape)
    factors = _along_forest(ratios, np.arange(0))
    if not (np.abs(np.log10(np.abs(factors))) < DECADES).all():
        return None
    errors = np.repeat(factors, np.diff(matrix.indptr)) * ratios.data / factors[matrix.indices] - 1
    return factors if (np.abs(errors) < ALIKE).all() else None


def mirror_columns(matrix: sp.csr_array, known: int) -> Indices:
    """For each row the column that mirrors it, or -1. Each of the first `known` rows has the column of its number."""
    (m, n), rng = matrix.shape, np.random.default_rng(0)
    by_row = sp.csr_array((np.ones(matrix.nnz, np.int64), matrix.indices, matrix.indptr), (m, n))
    by_column, colours = by_row.T.tocsr(), rng.integers(1, COLOURS, m)
    match, unknown = np.where(np.arange(m) < known, np.arange(m), -1), rng.integers(1, COLOURS)
    for _ in range(ROUNDS):
        of_rows, of_columns = np.where(match >= 0, colours, 0), np.zeros(n, np.int64)
        of_columns[match[match >= 0]] = colours[match >= 0]
        rows, columns = np.flatnonzero(of_rows == 0), np.flatnonzero(of_columns == 0)
        seen = by_row[rows] @ of_columns, by_column[columns] @ of_rows
        rows, columns, seen = rows[seen[0] > 0], columns[seen[1] > 0], (seen[0][seen[0] > 0], seen[1][seen[1] > 0])
        lengths = np.diff(by_row.indptr)[rows], np.diff(by_column.indptr)[columns]
        whole = seen[0] + unknown * lengths[0], seen[1] + unknown * lengths[1]
        for keys, breaks_ties in (whole, False), (seen, False), (whole, True):
            i, j = _equal_keys(*keys, breaks_ties)
            if len(i):
                break
        else:
            break
        match[rows[i]] = columns[j]
    return match


def _equal_keys(a: Indices, b: Indices, breaks_ties: bool) -> tuple[Indices, Indices]:
    """The places in a and in b of the keys that each has once. Or else of all that they share, in their order."""
    i, j = np.argsort(a, kind="stable"), np.argsort(b, kind="stable")
    a, b = a[i], b[j]
    own, first, last = np.searchsorted(a, a), np.searchsorted(b, a), np.searchsorted(b, a, "right")
    place = first + np.arange(len(a)) - own
    is_met = place < last if breaks_ties else (last - first == 1) & (np.searchsorted(a, a, "right") - own == 1)
    return i[is_met], j[place[is_met]]


def completed(matrix: sp.csr_array, match: Indices) -> Indices:
    """The rows that have no column get those that are left, with an entry in them where that can be."""
    rows, columns = np.flatnonzero(match < 0), np.setdiff1d(np.arange(matrix.shape[1]), match)
    own, match = largest_matching(matrix[rows][:, columns]), match.copy()
    unmet, spare = np.flatnonzero(own < 0), np.setdiff1d(np.arange(len(columns)), own)
    own[unmet[: len(spare)]] = spare[: len(unmet)]
    match[rows[own >= 0]] = columns[own[own >= 0]]
    return match


def _along_forest(links: sp.csr_array, roots: Indices) -> Vector:
    """Factors d with d[j] = d[i] * links[i, j] on a spanning forest, which grows from the roots where there are any."""
    size = links.shape[0]
    labels = connected_components(links, directed=False)[1]
    firsts = np.unique(labels, return_index=True)[1]
    roots = np.append(roots, firsts[~np.isin(labels[firsts], labels[roots])])
    top = sp.csr_array((np.ones(len(roots)), roots, [0, len(roots)]), (1, size + 1))
    graph = sp.vstack([sp.csr_array((links.data, links.indices, links.indptr), (size, size + 1)), top], format="csr")
    parents = breadth_first_order(graph, size, return_predecessors=True)[1]
    parents[size] = size
    factors = np.append(graph[parents[:size], np.arange(size)], 1.0)
    while (parents != size).any():  # each pass doubles the length of the paths that have been multiplied out
        factors, parents = factors * factors[parents], parents[parents]
    return factors[:size]
