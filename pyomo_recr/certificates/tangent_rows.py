"""A tangent as a combination of rows, so that it is repaired like a ray.

The rows are the halved problem's, then the sum's linear part, then the slope of each of its squares. A variable with
a square left in the sum needs no repair, and is left out of them.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates.cancel import Equation
from pyomo_recr.certificates.exact_sum import ExactSum, in_file
from pyomo_recr.certificates.repair import Combination
from pyomo_recr.certificates.verifier import Record
from pyomo_recr.problem import Indices
from pyomo_recr.proof import Tangent
from pyomo_recr.proof.halves import Halves


class TangentRows:
    """`columns` are the file's items for the halved problem's variables."""

    def __init__(self, halves: Halves, exact: ExactSum) -> None:
        halved, self.sum, self._halves, self._multiple = halves.problem, exact.sum, halves, exact.multiple
        items = in_file(halves.original, halves.codes)
        self.columns, self._file_rows = items[: halved.n], items[halved.n :] - halves.original.n
        is_flat = [self.sum.diagonal.get(item, 0) <= 0 for item in self.columns.tolist()]
        self._place = {item: j for j, item in enumerate(self.columns.tolist()) if is_flat[j]}

        # A form is divided by its largest coefficient, which may be past the range of a double.
        self._largest = [max(abs(a) for _, a in form) for _, form in self.sum.squares]
        self._added = [self._flat_part(list(self.sum.linear.items()), 1)]
        for (weight, form), largest in zip(self.sum.squares, self._largest, strict=True):
            self._added.append(self._flat_part(form, 2 * weight * largest))
        added = _rounded(self._added, [exact.multiple * self.sum.rows.scale**2] * len(self._added), halved.n)
        self._matrix = sp.vstack([halved.matrix @ sp.diags_array(np.array(is_flat, float)), added], format="csr")
        self._forms = _rounded([dict(form) for _, form in self.sum.squares], self._largest, halves.original.n)

    def combination(self, leaf: Tangent) -> Combination:
        halves, plane, m = self._halves, leaf.plane, self._halves.problem.m
        point = np.zeros(halves.original.n)
        point[leaf.terms.variables] = plane.point
        shifts = self._forms @ point
        shifted, of_parts = np.flatnonzero(shifts), halves.items(-1 - plane.choices) - halves.problem.n
        rows = np.concatenate([leaf.rows, of_parts, [m], m + 1 + shifted])
        weights = np.concatenate([leaf.weights, plane.part_weights, [-1.0], -shifts[shifted]])
        return Combination(self._matrix, rows, weights, self._exact_row)

    def record(self, rows: Indices, weights: list[int]) -> Record:
        """The leaf, from whole weights on the rows of its combination."""
        m, shifts = self._halves.problem.m, [0] * len(self._largest)
        count = int((rows < m).sum())
        for k, weight in zip((rows[count + 1 :] - m - 1).tolist(), weights[count + 1 :], strict=True):
            shifts[k] = -weight * self._largest[k]
        on_rows = [hex(weight * self._multiple) for weight in weights[:count]]
        on_sum = {"weight": hex(-weights[count]), "shifts": list(map(hex, shifts))}
        return on_sum | {"rows": self._file_rows[rows[:count]].tolist(), "weights": on_rows}

    def _exact_row(self, i: int) -> Equation:
        rows, m = self.sum.rows, self._halves.problem.m
        if i >= m:
            return self._added[i - m]
        entries = zip(rows.columns[self._file_rows[i]], rows.coefficients[self._file_rows[i]], strict=True)
        return self._flat_part(list(entries), self._multiple * rows.scale)

    def _flat_part(self, entries: list[tuple[int, int]], factor: int) -> Equation:
        return {self._place[item]: factor * a for item, a in entries if item in self._place}


def _rounded(rows: list[Equation], divisors: list[int], width: int) -> sp.csr_array:
    data = [a / divisor for row, divisor in zip(rows, divisors, strict=True) for a in row.values()]
    columns, starts = [j for row in rows for j in row], np.cumsum([0, *map(len, rows)])
    return sp.csr_array((np.array(data, float), np.array(columns, int), starts), (len(rows), width))
