"""A sum of terms as the file has it: with whole weights that cancel exactly, and with its squares."""

from collections import defaultdict
from fractions import Fraction
from itertools import chain

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates import verifier
from pyomo_recr.certificates.cancel import Equation
from pyomo_recr.certificates.eliminate import common_denominator, eliminate
from pyomo_recr.certificates.repair import Combination
from pyomo_recr.certificates.squares import squares
from pyomo_recr.certificates.verifier import ENDS, ONE, Record, Rows, Sum, whole
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof import Tangent
from pyomo_recr.proof.halves import Halves
from pyomo_recr.proof.term_sum import Expansion, TermSum


def draft(problem: Problem, terms: TermSum) -> Record:
    """The sum's record, with no weights or squares yet."""
    choices, count = problem.choices, len(terms.choices)
    pairs = [{"pair": int(choices.pair[c]), "at": ENDS[int(choices.at_upper[c])]} for c in terms.choices]
    gaps = zip(*(x[count:].ravel().tolist() for x in (_in_file(problem, terms.item), terms.direction, terms.value)), strict=True)
    records = [{"item": item, "at": ENDS[direction > 0], "value": value} for item, direction, value in gaps]
    products = [{"first": first, "second": second} for first, second in zip(records[::2], records[1::2], strict=True)]
    return {"pairs": pairs, "products": products, "squares": []}


def _in_file(problem: Problem, codes: Indices) -> Indices:
    """The items as the file numbers them."""
    items, choices = codes.copy(), -1 - codes[codes < 0]
    items[codes < 0] = problem.n + problem.m + 2 * problem.choices.pair[choices] + problem.choices.at_upper[choices]
    return items


class ExactSum:
    """Fills in a draft. The verifier's `sum` is `multiple` times the floating-point one, to rounding."""

    def __init__(self, halves: Halves, document: Record, rows: Rows, terms: TermSum, record: Record) -> None:
        self.halves, self._document, self._rows, self._record = halves, document, rows, record
        self._items = _in_file(halves.original, halves.codes)
        expansion = Expansion(halves, np.full(len(halves.original.lower), document["tolerance"]), terms)
        weights = [Fraction(weight) for weight in terms.weights.tolist() + [1.0] * terms.has_objective]
        weights = eliminate(weights, self._to_cancel(expansion))
        self._weigh(weights)
        if (hessian := expansion.function.hessian) is not None:
            found = list(squares(self.sum.products, self.multiple * rows.scale**2, hessian))
            record["squares"] = [{"columns": list(form), "coefficients": list(map(hex, form.values()))} for _, form in found]
            if found:
                self._weigh([*weights[: len(terms.weights)], *(weight for weight, _ in found), *weights[len(terms.weights) :]])
        self._stack()

    def _weigh(self, weights: list[Fraction]) -> None:
        """One for each term, and then for the objective if it is there."""
        record, self.multiple = self._record, common_denominator(weights)
        texts = (hex(int(weight * self.multiple)) for weight in weights)
        for term in chain(record["pairs"], record["products"], record["squares"]):
            term["weight"] = next(texts)
        record |= {"objective": text for text in texts}
        self.sum = Sum(self._document, self._rows, record)

    def _to_cancel(self, expansion: Expansion) -> list[Equation]:
        """The monomials that count as zero, by the terms' weights. Two squares can absorb what is left of their product."""
        document, rows, hessian, n = self._document, self._rows, expansion.function.hessian, self.halves.problem.n
        is_curved = np.append(np.zeros(n, bool) if hessian is None else hessian.diagonal() > 0, False)
        i, j = expansion.cancelled.row, expansion.cancelled.col
        needed, columns = (i < n) & ~(is_curved[i] & is_curved[j]), np.append(self._items[:n], ONE)
        keys = zip(*np.sort([columns[i[needed]], columns[j[needed]]], axis=0).tolist(), strict=True)
        equations = {key: defaultdict[int, int](int) for key in keys}

        def add(term: int, i: int, j: int, coefficient: int) -> None:
            if (equation := equations.get((i, j) if i < j else (j, i))) is not None:
                equation[term] += coefficient

        for term, (first, second, sign) in enumerate(verifier.factors(document, self._record) if equations else ()):
            right = rows.excess(second, document["tolerance"])
            for left_column, a in rows.excess(first, document["tolerance"]):
                for right_column, b in right:
                    add(term, left_column, right_column, sign * a * b)
        for *at, a in verifier.monomials(document["objective"]) if expansion.terms.has_objective else ():
            add(len(expansion.terms.weights), *at, verifier.sense(document) * whole(a, rows.scale**2))
        return list(equations.values())

    def _stack(self) -> None:
        """The halved problem's rows, then the sum's linear part, then each square's slope, exactly and in floating point.

        A variable with a square left in the sum needs no repair, and is left out.
        """
        halved, rows, divisor = self.halves.problem, self._rows, self.multiple * self._rows.scale**2
        is_flat = np.array([self.sum.diagonal.get(item, 0) <= 0 for item in self._items[: halved.n].tolist()], bool)
        place = {item: j for j, item in enumerate(self._items[: halved.n].tolist()) if is_flat[j]}
        self._sizes = [max(map(abs, (a for _, a in form))) for _, form in self.sum.squares]
        slopes = [[(j, 2 * weight * size * a) for j, a in form if j in place] for (weight, form), size in zip(self.sum.squares, self._sizes, strict=True)]
        added = [{place[j]: a for j, a in row if j in place} for row in [self.sum.linear.items(), *slopes]]
        self._added, self._place = added, place
        flat = halved.matrix @ sp.diags_array(is_flat * 1.0)
        self._matrix = sp.vstack([flat, _matrix(added, halved.n, [divisor] * len(added))], format="csr")
        self._forms = _matrix([dict(form) for _, form in self.sum.squares], self.halves.original.n, self._sizes)

    def combination(self, leaf: Tangent) -> Combination:
        """The leaf's multipliers on the stacked rows."""
        halves, plane, m = self.halves, leaf.plane, self.halves.problem.m
        point = np.zeros(halves.original.n)
        point[leaf.terms.variables] = plane.point
        shifts = self._forms @ point
        shifted = np.flatnonzero(shifts)
        at = np.concatenate([leaf.rows, halves.items(-1 - plane.choices) - halves.problem.n, [m], m + 1 + shifted])
        weights = np.concatenate([leaf.weights, plane.part_weights, [-1.0], -shifts[shifted]])
        return Combination(self._matrix, at, weights, self._exact_row)

    def _exact_row(self, i: int) -> Equation:
        halved, rows = self.halves.problem, self._rows
        if i >= halved.m:
            return self._added[i - halved.m]
        row, multiple = int(self._items[halved.n + i]) - rows.n, self.multiple * rows.scale
        entries = zip(rows.columns[row], rows.coefficients[row], strict=True)
        return {self._place[j]: multiple * a for j, a in entries if j in self._place}

    def leaf_record(self, at: Indices, weights: list[int]) -> Record:
        """From whole weights on the stacked rows."""
        halved, count = self.halves.problem, int((at < self.halves.problem.m).sum())
        shifts = [0] * len(self._sizes)
        for k, weight in zip((at[count + 1 :] - halved.m - 1).tolist(), weights[count + 1 :], strict=True):
            shifts[k] = -weight * self._sizes[k]
        rows = (self._items[halved.n + at[:count]] - self._rows.n).tolist()
        on_rows = [hex(weight * self.multiple) for weight in weights[:count]]
        return {"weight": hex(-weights[count]), "shifts": list(map(hex, shifts)), "rows": rows, "weights": on_rows}

    def ranges(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Those of the stack's columns, from bounds on the file's items."""
        columns = self._items[: self.halves.problem.n]
        return lower[columns], upper[columns]


def _matrix(rows: list[Equation], width: int, divisors: list[int]) -> sp.csr_array:
    data = [a / divisor for row, divisor in zip(rows, divisors, strict=True) for a in row.values()]
    columns, starts = [j for row in rows for j in row], np.cumsum([0, *map(len, rows)])
    return sp.csr_array((np.array(data, float), np.array(columns, int), starts), (len(rows), width))
