"""For a symmetric G that vanishes on the null space of E, a sparse Y with G + Y'E + E'Y = 0.

It is Gaussian elimination on E. An equation with the pivot v[j] takes row and column j out of G, by the multiple

    y = -(G[j] - G[j, j] E[i] / 2) / E[i, j],    with E[i] divided by its pivot inside the brackets.

Pivots that share no entry of E or G are taken together, in rounds. Nothing here is trusted: see `identity.py`.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Indices, Mask
from pyomo_recr.reductions.pair_sum.identity import NEARLY_CANCELLED

STABLE = 0.01  # the least pivot, as a share of the largest entry in its row
MOST_FILL = 5_000_000  # products in one round


def equation_multiples(G: sp.csr_array, E: sp.csr_array, monitor: Monitor) -> sp.csr_array:
    Y, rng = sp.csr_array(E.shape), np.random.default_rng(0)
    origins = sp.eye_array(E.shape[0], format="csr")  # each row of E, as a combination of the first equations
    while G.nnz and E.nnz:
        monitor.check()
        rows, columns = _pivots(G, E, rng)
        inverse = sp.diags_array(1 / np.asarray(E[rows, columns]).ravel())
        unit, source = sp.csr_array(inverse @ E[rows]), inverse @ origins[rows]
        halves = sp.diags_array(G.diagonal()[columns] / 2) @ unit
        y = without_noise(halves - G[columns], abs(halves) + abs(G[columns]))
        if np.diff(y.indptr).astype(np.int64) @ np.diff(unit.indptr) > MOST_FILL:
            break
        change, sizes = y.T @ unit, abs(y).T @ abs(unit)
        G = without_noise(G + change + change.T, abs(G) + sizes + sizes.T)
        Y = without_noise(Y + source.T @ y, abs(Y) + abs(source).T @ abs(y))
        others = np.delete(np.arange(E.shape[0]), rows)
        shares = E[others][:, columns]
        E = without_noise(E[others] - shares @ unit, abs(E[others]) + abs(shares) @ abs(unit))
        origins = sp.csr_array(origins[others] - shares @ source)
    return Y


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
            rows, columns = _pivots(nothing, part, rng)
        unit = sp.diags_array(1 / np.asarray(part[rows, columns]).ravel()) @ relations[rows]
        others = relations[np.setdiff1d(np.flatnonzero(counts), rows)]
        Y, relations = (
            without_noise(X - X[:, columns] @ unit, abs(X) + abs(X[:, columns]) @ abs(unit)) for X in (Y, others)
        )
    return Y


def without_noise(sums: sp.csr_array, terms: sp.csr_array) -> sp.csr_array:
    """Without the entries that have nearly cancelled."""
    return sp.csr_array(sums * (abs(sums) > NEARLY_CANCELLED * terms))


def _pivots(G: sp.csr_array, E: sp.csr_array, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """Each row's best, unless it clashes with a better one. A variable in few products and few equations is best: in
    a follower's conditions that is a bound's multiplier, and Y comes out as the matching that a modeller would write.
    """
    entries = E.tocoo()
    stable = np.abs(entries.data) >= STABLE * abs(E).max(axis=1).toarray()[entries.row]
    rows, columns = entries.row[stable], entries.col[stable]
    costs = np.bincount(E.indices, minlength=E.shape[1]) * (1 + np.diff(G.indptr))
    order = np.argsort(costs[columns] + rng.random(len(rows)))
    best = order[np.sort(np.unique(rows[order], return_index=True)[1])]  # still from the best to the worst
    rows, columns = rows[best], columns[best]
    first, second = (abs(E[rows][:, columns]) + abs(G[columns][:, columns])).nonzero()
    beaten = np.maximum(first, second)[first != second]
    return np.delete(rows, beaten), np.delete(columns, beaten)
