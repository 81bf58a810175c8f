"""A guess at the leader's variables: those that are left over when each pair and equation has been given one.

Nothing that is proved rests on the guess. It only says which products to leave in a cut, and what a heuristic fixes.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_recr.linalg.matching import largest_matching
from pyomo_recr.linalg.semidefinite import dependent_rows
from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.problem import Indices, Mask, Problem


def leaders(problem: Problem) -> Mask:
    """Integers always are. A variable in no pair and no equation is not, as no follower sees it."""
    n, p, (lower, upper) = problem.n, problem.pairs, problem.relaxation
    items = item_rows(problem.magnitudes)
    equations = item_rows(problem.matrix)[np.flatnonzero(lower == upper)]
    equations = abs(equations[np.flatnonzero(~dependent_rows(equations))])
    uses = sp.vstack([items[p.first] + items[p.second], equations], format="csr")
    counts = np.bincount(uses.indices, minlength=n)

    # A follower's variable is likeliest a side of a pair, or else has few bounds of its own and many uses.
    is_side = np.isin(np.arange(n), np.append(p.first, p.second))
    bounds = np.isfinite(problem.lower[:n]) * 1 + np.isfinite(problem.upper[:n])
    ranks = np.where(is_side, 0, 1 + 2 * bounds + (counts == 1))
    is_integer, given = np.isin(np.arange(n), problem.integers), np.full(uses.shape[0], -1)
    free = np.flatnonzero((bounds == 0) & ~is_side & ~is_integer)
    counts[free[dependent_rows(problem.matrix[:, free].T.tocsr())]] = 0  # others stand in for it, as for one angle
    for rank in np.unique(ranks):
        given = _extended(
            given, sp.csr_array(uses @ sp.diags_array((ranks <= rank) & ~is_integer & (counts > 0), dtype=float))
        )
    spare = is_integer | ((counts > 0) & ~np.isin(np.arange(n), given))

    # An equation among bounded variables alone, with one to spare, is the leader's own.
    is_own = (equations @ (is_side | (bounds == 0)) == 0) & (equations @ spare > 0)
    return spare | (is_own @ equations > 0)


def _extended(given: Indices, uses: sp.csr_array) -> Indices:
    """A largest matching that still uses every variable of the given one.

    The two matchings together make paths and cycles. On each, the new one is taken only if it has more edges.
    """
    (m, n), new = uses.shape, largest_matching(uses)
    rows, columns = np.tile(np.arange(m), 2), np.append(given, new)
    edges = rows[columns >= 0], m + columns[columns >= 0]
    label = connected_components(sp.csr_array((np.ones(len(edges[0])), edges), (m + n, m + n)), directed=False)[1][:m]
    gains = np.bincount(label, (new >= 0) * 1.0 - (given >= 0))
    return np.where(gains[label] > 0, new, given)
