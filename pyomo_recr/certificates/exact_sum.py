"""A sum of terms as the file has it: with whole weights that cancel exactly, and with its squares."""

from collections import defaultdict
from fractions import Fraction
from itertools import chain, product

import numpy as np

from pyomo_recr.certificates import verifier
from pyomo_recr.certificates.cancel import Equation
from pyomo_recr.certificates.eliminate import common_denominator, eliminate, is_short
from pyomo_recr.certificates.spare_products import SpareProducts
from pyomo_recr.certificates.squares import squares
from pyomo_recr.certificates.verifier import ENDS, ONE, Record, Rows, Sum, whole
from pyomo_recr.problem import Indices, Problem
from pyomo_recr.proof.halves import Halves
from pyomo_recr.proof.term_sum import Expansion, TermSum


class UnweightedSum:
    """A sum's `record`, with no weights or squares yet, and with spare products after its own.

    The monomials that count as zero are either `to_cancel` through the weights, or `to_take_up` by a spare product.
    Two squares can absorb the rest of their product by themselves.
    """

    def __init__(self, halves: Halves, terms: TermSum, tolerance: float) -> None:
        problem, n = halves.original, halves.problem.n
        self.expansion = expansion = Expansion(halves, np.full(len(problem.lower), tolerance), terms)
        hessian, spare = expansion.function.hessian, SpareProducts(problem)
        is_squared = np.append(np.zeros(n, bool) if hessian is None else hessian.diagonal() > 0, False)
        i, j = expansion.cancelled.row, expansion.cancelled.col
        needed, is_covered = (i < n) & ~(is_squared[i] & is_squared[j]), j < problem.n
        is_covered[is_covered] = spare.covers(i[is_covered], j[is_covered])
        columns = np.append(in_file(problem, halves.codes[:n]), ONE)
        keys = np.sort(np.column_stack([columns[i], columns[j]]))
        self.to_cancel = [(a, b) for a, b in keys[needed & ~is_covered].tolist()]
        self.to_take_up = {(a, b): spare.options(a, b) for a, b in keys[needed & is_covered].tolist()}
        self.record = _record(problem, terms)
        self.record["products"] += chain.from_iterable(self.to_take_up.values())


def _record(problem: Problem, terms: TermSum) -> Record:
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
    """Weighs a sum, for a document with one block. The verifier's `sum` is `multiple` times the given one."""

    def __init__(self, document: Record, rows: Rows, unweighted: UnweightedSum) -> None:
        self._document, self._rows, self._record = document, rows, unweighted.record
        record, terms, hessian = unweighted.record, unweighted.expansion.terms, unweighted.expansion.function.hessian
        del record["products"][len(terms.weights) - len(terms.choices) :]
        rough = [Fraction(weight) for weight in [*terms.weights.tolist(), float(terms.has_objective)]]
        for monomials in (
            [*unweighted.to_cancel, *unweighted.to_take_up],
            unweighted.to_cancel,
        ):  # Spare products are a last resort.
            *weights, on_objective = eliminate(rough, self._equations(monomials, terms))
            self._weigh(weights, on_objective)
            if not (unweighted.to_take_up and any(self.sum.products[key] for key in unweighted.to_cancel)):
                break
        rests = ((self.sum.products[key], options) for key, options in unweighted.to_take_up.items())
        spares = [self._taking_up(rest, options) for rest, options in rests if rest]
        if not is_short([*weights, on_objective, *(weight for weight, _ in spares)]):  # The proof will be bounded.
            (*weights, on_objective), spares = rough, []
            self._weigh(weights, on_objective)

        found = [] if hessian is None else list(squares(self.sum.products, self.multiple * rows.scale**2, hessian))
        record["products"] += (spare for _, spare in spares)
        record["squares"] = [{"columns": list(f), "coefficients": list(map(hex, f.values()))} for _, f in found]
        if spares or found:
            self._weigh(weights + [weight for weight, _ in [*spares, *found]], on_objective)

    def _taking_up(self, rest: int, options: list[Record]) -> tuple[Fraction, Record]:
        """The product whose weight comes out positive."""

        def weight(option: Record) -> Fraction:
            first, second = (self._rows.excess(verifier.gap(option[side]), 0.0)[0][1] for side in ("first", "second"))
            return Fraction(rest, first * second * self.multiple)

        return next((weight(option), option) for option in options if weight(option) > 0)

    def _weigh(self, weights: list[Fraction], on_objective: Fraction) -> None:
        record, self.multiple = self._record, common_denominator([*weights, on_objective])
        for term, weight in zip(record["pairs"] + record["products"] + record["squares"], weights, strict=True):
            term["weight"] = hex(int(weight * self.multiple))
        if on_objective:
            record["objective"] = hex(int(on_objective * self.multiple))
        self.sum = Sum(self._document, self._rows, record, verifier.blocks(self._document)[0])

    def _equations(self, monomials: list[tuple[int, int]], terms: TermSum) -> list[Equation]:
        """For each monomial that must vanish, its coefficient in each term, and last in the objective."""
        document, rows, tolerance = self._document, self._rows, self._document["tolerance"]
        equations = {key: defaultdict[int, int](int) for key in monomials}

        def add(term: int, i: int, j: int, coefficient: int) -> None:
            if (equation := equations.get((i, j) if i < j else (j, i))) is not None:
                equation[term] += coefficient

        for term, (first, second, sign) in enumerate(verifier.factors(document, self._record) if equations else ()):
            for (i, a), (j, b) in product(rows.excess(first, tolerance), rows.excess(second, tolerance)):
                add(term, i, j, sign * a * b)
        for i, j, c in verifier.blocks(document)[0] if terms.has_objective else ():
            add(len(terms.weights), i, j, verifier.sense(document) * whole(c, rows.scale**2))
        return list(equations.values())
