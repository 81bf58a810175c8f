"""The ranges that single rows imply for the variables, rounded outward, so that a bound may rest on them."""

import numpy as np

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.problem import Problem, Vector

ROUNDS = 6  # enough to pass through a few definitions


def implied_ranges(problem: Problem) -> Vector:
    """The lower ends, and then the upper ones."""
    n, A, ends = problem.n, problem.matrix.tocoo(), np.array(problem.relaxation)
    is_negative, counts = (A.data < 0).astype(int), np.diff(problem.matrix.indptr)[A.row]
    is_exact = (counts == 1) & (np.abs(np.frexp(A.data)[0]) == 0.5)
    for _ in range(ROUNDS):
        for end in 0, 1:
            terms = A.data * ends[(1 - end) ^ is_negative, A.col]  # as far from this end of the row as each can be
            is_endless, finite = np.isinf(terms), np.nan_to_num(terms, posinf=0, neginf=0)
            others = np.bincount(A.row, finite)[A.row] - finite
            is_limited = np.bincount(A.row, is_endless)[A.row] == is_endless
            sizes = np.abs(ends[end, n + A.row]) + np.bincount(A.row, np.abs(finite))[A.row] * (counts > 1)
            rounding = np.where(is_exact, 0.0, (2 * end - 1) * (counts + 2) * EPS * sizes)
            limits = (ends[end, n + A.row] - others + rounding) / A.data
            for own, tighten in enumerate([np.maximum, np.minimum]):
                at = is_limited & ((end ^ is_negative) == own)
                tighten.at(ends[own], A.col[at], limits[at])
    return ends[:, :n]
