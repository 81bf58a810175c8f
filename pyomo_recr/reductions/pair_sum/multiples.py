"""For a symmetric G that vanishes on the null space of E, a sparse Y with G + Y'E + E'Y = 0.

It is Gaussian elimination on E. An equation with the pivot v[j] takes row and column j out of G, by the multiple

    y = -(G[j] - G[j, j] E[i] / 2) / E[i, j],    with E[i] divided by its pivot inside the brackets.

Pivots that share no entry of E or G are taken together, in rounds. Nothing here is trusted: see `identity.py`.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.linalg.work import CALL, charge
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Indices
from pyomo_recr.reductions.pair_sum.identity import NEARLY_CANCELLED

STABLE = 0.01  # the least pivot, as a share of the largest entry in its row
MOST_FILL = 5_000_000  # products in one round


def equation_multiples(G: sp.csr_array, E: sp.csr_array, monitor: Monitor, keeps_squares: bool = False) -> sp.csr_array:
    """If it `keeps_squares`, a pivot loses only its products, so that its square is not spread over its equation."""
    Y, rng = sp.csr_array(E.shape), np.random.default_rng(0)
    origins = sp.eye_array(E.shape[0], format="csr")  # each row of E, as a combination of the first equations
    while G.nnz and E.nnz:
        monitor.check()
        if keeps_squares:
            G = sp.csr_array(G - sp.diags_array(np.maximum(G.diagonal(), 0)))
        rows, columns = pivots(G, E, rng)
        inverse = sp.diags_array(1 / np.asarray(E[rows, columns]).ravel())
        unit, source = sp.csr_array(inverse @ E[rows]), inverse @ origins[rows]
        halves = sp.diags_array(G.diagonal()[columns] / 2) @ unit
        y = without_noise(halves - G[columns], abs(halves) + abs(G[columns]))
        if np.diff(y.indptr).astype(np.int64) @ np.diff(unit.indptr) > MOST_FILL:
            break
        G = with_multiples(G, y, unit)
        Y = without_noise(Y + source.T @ y, abs(Y) + abs(source).T @ abs(y))
        others = np.delete(np.arange(E.shape[0]), rows)
        shares = E[others][:, columns]
        E = without_noise(E[others] - shares @ unit, abs(E[others]) + abs(shares) @ abs(unit))
        origins = sp.csr_array(origins[others] - shares @ source)
    return Y


def fewest_multiples(G: sp.csr_array, E: sp.csr_array, monitor: Monitor) -> sp.csr_array:
    """For a G that need only become semidefinite: the first way that does it, from the simplest on.

    An equation is left out, as a target should be, unless it has a variable that is multiplied by one with no square.
    """
    is_needed = abs(E) @ (abs(G) @ (G.diagonal() <= 0)) > 0
    needed = sp.csr_array(sp.diags_array(is_needed * 1.0) @ E)
    for equations, keeps_squares in [(needed, True), *[(needed, False)] * (needed.nnz < E.nnz)]:
        Y = equation_multiples(G, equations, monitor, keeps_squares)
        if not (left := with_multiples(G, Y, E)).nnz or is_semidefinite(left):
            return Y
    return equation_multiples(G, E, monitor)


def with_multiples(G: sp.csr_array, Y: sp.csr_array, E: sp.csr_array) -> sp.csr_array:
    change, sizes = Y.T @ E, abs(Y).T @ abs(E)
    return without_noise(G + change + change.T, abs(G) + sizes + sizes.T)


def without_noise(sums: sp.csr_array, terms: sp.csr_array) -> sp.csr_array:
    """Without the entries that have nearly cancelled."""
    return sp.csr_array(sums * (abs(sums) > NEARLY_CANCELLED * terms))


def pivots(G: sp.csr_array, E: sp.csr_array, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """Each row's best, unless it clashes with a better one. A variable in few products and few equations is best: in
    a follower's conditions that is a bound's multiplier, and Y comes out as the matching that a modeller would write.
    """
    charge(60 * CALL + (G.nnz + E.nnz) / 4)  # with the round of elimination that follows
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
