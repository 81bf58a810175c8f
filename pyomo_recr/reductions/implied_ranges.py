"""The ranges that single rows imply for the variables."""

import numpy as np

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.problem import Problem, Vector

ROUNDS = 6  # enough to pass through a few definitions; only the order of size matters


def implied_ranges(problem: Problem) -> Vector:
    """The lower ends, and then the upper ones. They ignore rounding, so they only guide choices."""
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


def single_row_ranges(problem: Problem) -> Vector:
    """The same from the rows with one variable alone, rounded outward, so that a bound may rest on them."""
    n, A, ends = problem.n, problem.matrix, np.array(problem.relaxation)
    rows = np.flatnonzero(np.diff(A.indptr) == 1)
    columns, limits = A.indices[A.indptr[rows]], np.sort(ends[:, n + rows] / A.data[A.indptr[rows]], axis=0)
    limits = limits + [[-EPS], [EPS]] * np.abs(limits)
    np.maximum.at(ends[0], columns, limits[0])
    np.minimum.at(ends[1], columns, limits[1])
    return ends[:, :n]
