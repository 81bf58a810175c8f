"""Takes out what makes every Newton step singular: equations that others imply, and free variables that others can
stand in for, such as the voltage angles of a network with no reference bus. Only points come back through this.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pyomo_recr.problem import Mask, Problem, Vector

GRAM_ENTRIES = 2e7  # the most products that finding them may take


def independent_bounds(problem: Problem) -> tuple[Vector, Vector] | None:
    """The bounds with the implied equations freed and the spare variables fixed at zero, if there are any."""
    n, A, p = problem.n, problem.matrix, problem.pairs
    lower, upper = (ends.copy() for ends in problem.relaxation)
    unpaired = np.ones(len(lower), bool)
    unpaired[p.first] = unpaired[p.second] = False
    equations = np.flatnonzero((unpaired & (lower == upper))[n:])
    free = np.flatnonzero((unpaired & np.isinf(lower) & np.isinf(upper))[:n])
    implied, spare = n + equations[_dependent(A[equations])], free[_dependent(A[:, free].T.tocsr())]
    lower[implied], upper[implied], lower[spare], upper[spare] = -np.inf, np.inf, 0, 0
    return (lower, upper) if len(implied) + len(spare) else None


def _dependent(rows: sp.csr_array) -> Mask:
    """In the Cholesky factorisation of the rows' Gram matrix, a row that earlier ones imply has a vanishing pivot."""
    count, lengths = rows.shape[0], np.sqrt((rows * rows).sum(axis=1))
    if not count or (np.bincount(rows.indices).astype(float) ** 2).sum() > GRAM_ENTRIES + 20 * rows.nnz:
        return np.zeros(count, bool)
    unit = sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ rows
    gram = sp.csc_array(unit @ unit.T + 1e-14 * sp.eye_array(count))
    try:
        lu = splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return np.zeros(count, bool)
    return np.abs(lu.U.diagonal())[lu.perm_c] < 1e-9
