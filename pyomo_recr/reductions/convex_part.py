"""Splits a nonconvex Hessian into a convex part, which a node minimises as it is, and products, which it relaxes.

Completing a square moves all of a variable's products into the convex part: with a > 0,

    a x^2 + 2 x b'y = a (x + b'y / a)^2 - (b'y)^2 / a.

So a nearly convex objective keeps few products, and a free variable whose square is positive keeps none.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Indices, Mask, Vector

DOMINANT = 0.5  # a bounded variable's square is completed if it is this share of its largest product
FEWER = 4  # times: a completed square's products are not exact once its variable is fixed, so they must be much fewer
ROUNDS, MOST_ENTRIES = 200, 250_000  # the work that completing squares may take


def products_of(hessian: sp.csr_array, lower: Vector, upper: Vector) -> sp.csr_array:
    """An R with no positive diagonal entry, such that hessian - R is semidefinite. The bounds are the variables'."""
    plain, completed = _without_squares(hessian), _without_squares(_completed(hessian, np.isinf(upper - lower)))
    is_better = (_endless(completed, lower, upper), FEWER * completed.nnz) < (_endless(plain, lower, upper), plain.nnz)
    return completed if is_better and is_semidefinite(sp.csr_array(hessian - completed)) else plain


def products_with(hessian: sp.csr_array, leaders: Mask) -> sp.csr_array:
    """The same with every other variable's square completed, for a Hessian that is semidefinite in those."""
    completed = _without_squares(_completed(hessian, ~leaders))
    return completed if is_semidefinite(sp.csr_array(hessian - completed)) else _with_a_factor_in(hessian, leaders)


def _with_a_factor_in(hessian: sp.csr_array, leaders: Mask) -> sp.csr_array:
    others = sp.diags_array(~leaders * 1.0)
    return _without_squares(sp.csr_array(hessian - others @ hessian @ others))


def _without_squares(hessian: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(hessian - sp.diags_array(np.maximum(hessian.diagonal(), 0)))


def _completed(R: sp.csr_array, is_unbounded: Mask) -> sp.csr_array:
    """What is left of the matrix. Squares that share no product are completed together."""
    terms = abs(R)
    for _ in range(ROUNDS):
        if R.nnz > MOST_ENTRIES or not len(pivots := _pivots(R, is_unbounded)):
            break
        rows, others = R[pivots], sp.diags_array(np.isin(np.arange(R.shape[0]), pivots, invert=True), dtype=float)
        roots = sp.diags_array(R.diagonal()[pivots] ** -0.5) @ rows
        R, terms = others @ (R - roots.T @ roots) @ others, terms + abs(roots).T @ abs(roots)
        R = sp.csr_array(R * (abs(R) > FEW_EPS * terms))
    return sp.csr_array((R + R.T) / 2)


def _pivots(R: sp.csr_array, is_unbounded: Mask) -> Indices:
    """Unbounded variables come first, and then the larger squares."""
    squares, largest = R.diagonal(), abs(R).max(axis=1).toarray()
    fit = np.flatnonzero((squares > 0) & (is_unbounded | (squares >= DOMINANT * largest)))
    fit = fit[np.lexsort((-squares[fit], ~is_unbounded[fit]))]
    first, second = R[fit][:, fit].nonzero()
    return np.delete(fit, np.maximum(first, second)[first != second])


def _endless(R: sp.csr_array, lower: Vector, upper: Vector) -> int:
    """How many products can fall quadratically, as both factors run off."""
    entries, rises, falls = R.tocoo(), np.isinf(upper), np.isinf(lower)
    i, j = entries.row, entries.col
    together, apart = rises[i] & rises[j] | falls[i] & falls[j], rises[i] & falls[j] | falls[i] & rises[j]
    return int(np.count_nonzero(np.where(entries.data < 0, together, apart)))
