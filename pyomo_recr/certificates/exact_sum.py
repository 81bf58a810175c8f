"""A sum of terms as the file has it: with whole weights that cancel exactly, and with its squares."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import numpy as np

from pyomo_recr.certificates import verifier
from pyomo_recr.certificates.cancel import Equation
from pyomo_recr.certificates.eliminate import common_denominator, eliminate
from pyomo_recr.certificates.squares import squares
from pyomo_recr.certificates.verifier import ENDS, ONE, Record, Rows, Sum, whole
from pyomo_recr.problem import Indices, Problem
from pyomo_recr.proof.halves import Halves
from pyomo_recr.proof.term_sum import Expansion, TermSum


def draft(problem: Problem, terms: TermSum) -> Record:
    """The sum's record, with no weights or squares yet."""
    choices, count = problem.choices, len(terms.choices)
    pairs = [{"pair": int(choices.pair[c]), "at": ENDS[int(choices.at_upper[c])]} for c in terms.choices]
    bounds = (x[count:].ravel().tolist() for x in (in_file(problem, terms.item), terms.direction, terms.value))
    records = [{"item": item, "at": ENDS[side > 0], "value": value} for item, side, value in zip(*bounds, strict=True)]
    products = [{"first": first, "second": second} for first, second in zip(records[::2], records[1::2], strict=True)]
    return {"pairs": pairs, "products": products, "squares": []}


def in_file(problem: Problem, codes: Indices) -> Indices:
    """The items as the file numbers them."""
    items, choices = codes.copy(), -1 - codes[codes < 0]
    items[codes < 0] = problem.n + problem.m + 2 * problem.choices.pair[choices] + problem.choices.at_upper[choices]
    return items


class ExactSum:
    """Fills in a draft, for a document with one block. The verifier's `sum` is `multiple` times the given one."""

    def __init__(self, halves: Halves, document: Record, rows: Rows, terms: TermSum, record: Record) -> None:
        self._document, self._rows, self._record = document, rows, record
        expansion = Expansion(halves, np.full(len(halves.original.lower), document["tolerance"]), terms)
        rough = [Fraction(weight) for weight in [*terms.weights.tolist(), float(terms.has_objective)]]
        *weights, on_objective = eliminate(rough, self._to_cancel(expansion))
        self._weigh(weights, on_objective)
        hessian = expansion.function.hessian
        found = [] if hessian is None else list(squares(self.sum.products, self.multiple * rows.scale**2, hessian))
        if found:
            record["squares"] = [{"columns": list(f), "coefficients": list(map(hex, f.values()))} for _, f in found]
            self._weigh(weights + [weight for weight, _ in found], on_objective)

    def _weigh(self, weights: list[Fraction], on_objective: Fraction) -> None:
        record, self.multiple = self._record, common_denominator([*weights, on_objective])
        for term, weight in zip(record["pairs"] + record["products"] + record["squares"], weights, strict=True):
            term["weight"] = hex(int(weight * self.multiple))
        if on_objective:
            record["objective"] = hex(int(on_objective * self.multiple))
        self.sum = Sum(self._document, self._rows, record, verifier.blocks(self._document)[0])

    def _to_cancel(self, expansion: Expansion) -> list[Equation]:
        """For each monomial that must vanish, its coefficient in each term, and last in the objective."""
        document, rows, tolerance = self._document, self._rows, self._document["tolerance"]
        equations = {key: defaultdict[int, int](int) for key in _vanishing(expansion)}

        def add(term: int, i: int, j: int, coefficient: int) -> None:
            if (equation := equations.get((i, j) if i < j else (j, i))) is not None:
                equation[term] += coefficient

        for term, (first, second, sign) in enumerate(verifier.factors(document, self._record) if equations else ()):
            for (i, a), (j, b) in product(rows.excess(first, tolerance), rows.excess(second, tolerance)):
                add(term, i, j, sign * a * b)
        for i, j, c in verifier.blocks(document)[0] if expansion.terms.has_objective else ():
            add(len(expansion.terms.weights), i, j, verifier.sense(document) * whole(c, rows.scale**2))
        return list(equations.values())


def _vanishing(expansion: Expansion) -> Iterator[tuple[int, int]]:
    """The monomials that count as zero, by the file's columns. Two squares can absorb the rest of their product."""
    halves, hessian, n = expansion.halves, expansion.function.hessian, expansion.halves.problem.n
    is_curved = np.append(np.zeros(n, bool) if hessian is None else hessian.diagonal() > 0, False)
    i, j = expansion.cancelled.row, expansion.cancelled.col
    needed = (i < n) & ~(is_curved[i] & is_curved[j])
    columns = np.append(in_file(halves.original, halves.codes[:n]), ONE)
    first, second = np.sort([columns[i[needed]], columns[j[needed]]], axis=0).tolist()
    return zip(first, second, strict=True)
