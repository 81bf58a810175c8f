"""Products of single variables' bounds, which take up what rounding leaves of a monomial.

Rows that were each rounded by themselves may have no weights that cancel every monomial. If one factor has both bounds
and the other has one, a product of two slacks takes up a rest of either sign.
"""

import numpy as np

from pyomo_recr.certificates.verifier import ENDS, Record
from pyomo_recr.problem import Indices, Mask, Problem


class SpareProducts:
    """A variable's bound may be its own, or that of a row with nothing else in it."""

    def __init__(self, problem: Problem) -> None:
        n, A, self._ends = problem.n, problem.matrix, np.array(problem.relaxation)
        rows = np.flatnonzero(np.diff(A.indptr) == 1)
        items, columns = np.append(n + rows, np.arange(n)), np.append(A.indices[A.indptr[rows]], np.arange(n))
        is_negative = np.append(A.data[A.indptr[rows]] < 0, np.zeros(n, bool))
        end, at = np.nonzero(np.isfinite(self._ends[:, items]))
        self._item, self._end = np.full((2, 2, n), -1)  # for each end of each variable, the bound that gives it
        self._item[end ^ is_negative[at], columns[at]], self._end[end ^ is_negative[at], columns[at]] = items[at], end

    def covers(self, i: Indices, j: Indices) -> Mask:
        """Which of these monomials of two variables it can take up."""
        counts = (self._item >= 0).sum(axis=0)
        return (i != j) & (counts[i] + counts[j] >= 3)

    def options(self, i: int, j: int) -> list[Record]:
        """The products with this monomial. One that is covered has both signs among them."""
        slacks = [[self._gap(end, k) for end in (0, 1) if self._item[end, k] >= 0] for k in (i, j)]
        return [{"first": first, "second": second} for first in slacks[0] for second in slacks[1]]

    def _gap(self, end: int, j: int) -> Record:
        item, own_end = int(self._item[end, j]), self._end[end, j]
        return {"item": item, "at": ENDS[own_end], "value": float(self._ends[own_end, item])}
