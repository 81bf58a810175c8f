"""The ranges that single rows imply for the variables. They guide choices, and no bound or proof rests on them."""

import numpy as np

from pyomo_recr.problem import Problem, Vector

ROUNDS = 6  # enough to pass through a few definitions; only the order of size matters


def implied_ranges(problem: Problem) -> Vector:
    """The lower ends, and then the upper ones."""
    n, A, ends = problem.n, problem.matrix.tocoo(), np.array(problem.relaxation)
    is_negative = (A.data < 0).astype(int)
    for _ in range(ROUNDS):
        for end in 0, 1:
            terms = A.data * ends[(1 - end) ^ is_negative, A.col]  # as far from this end of the row as each can be
            is_endless, finite = np.isinf(terms), np.nan_to_num(terms, posinf=0, neginf=0)
            others = np.bincount(A.row, finite)[A.row] - finite
            is_limited = np.bincount(A.row, is_endless)[A.row] == is_endless
            limits = (ends[end, n + A.row] - others) / A.data
            for own, tighten in enumerate([np.maximum, np.minimum]):
                at = is_limited & ((end ^ is_negative) == own)
                tighten.at(ends[own], A.col[at], limits[at])
    return ends[:, :n]
