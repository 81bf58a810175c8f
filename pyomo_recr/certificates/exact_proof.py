"""The nodes of a proof as the file has them, with each leaf made exact if it can be, and otherwise bounded."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from pyomo_recr.certificates.cancel import Equation
from pyomo_recr.certificates.exact_sum import ExactSum, UnweightedSum, in_file
from pyomo_recr.certificates.multipliers import Leaves
from pyomo_recr.certificates.repair import Combination, repairs
from pyomo_recr.certificates.tangent_rows import TangentRows
from pyomo_recr.certificates.verifier import ENDS, Record, Rows, largest_parts
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.proof import Crossed, Farkas, IntegerSplit, Leaf, PairSplit, Proof, Tangent, leaves
from pyomo_recr.proof.halves import Halves

SIZES = [float(f"1e{exponent}") for exponent in range(30, -7, -1)]
"""A bounded proof claims the largest of these for which it holds."""


class ExactProof:
    """Adds the sums to a document that has its statement. The bounds are the problem's, not the document's.

    `size` is the largest for which the leaves so far hold, and `bound` is the least that they put on the objective.
    """

    def __init__(self, problem: Problem, proof: Proof, document: Record) -> None:
        self.problem, self.proof, self._document, self.size = problem, proof, document, math.inf
        self.bound: Fraction | float = math.inf
        sums = list(dict.fromkeys(node.terms for node in proof if isinstance(node, Tangent)))
        self._halves, self._numbers = Halves(problem), {terms: s for s, terms in enumerate(sums)}
        unweighted_sums = [UnweightedSum(self._halves, terms, document["tolerance"]) for terms in sums]
        if unweighted_sums:
            document |= {"version": 2, "sums": [unweighted.record for unweighted in unweighted_sums]}
        rows = Rows(document)
        self._sums = [TangentRows(self._halves, ExactSum(document, rows, unweighted)) for unweighted in unweighted_sums]
        self.leaves = Leaves(document, rows, [stack.sum for stack in self._sums])

    def records(
        self, tidily: bool, aim: float = 0.0, least_size: float = 0.0
    ) -> Iterator[tuple[Record, Vector, Vector]]:
        """Each leaf with its bounds. A leaf that bounds the objective should reach the aim, but down to the least size
        only. A leaf that is made `tidily` uses no bound for a column that cancels to rounding, if that can be helped.
        """
        for leaf, low, high in leaves(self.problem, self.proof):
            lower, upper = self._with_parts(low, high)
            is_bound = isinstance(leaf, Tangent) and leaf.terms.has_objective
            for record in self._candidates(leaf, lower, upper, tidily):
                if _reaches(floor := self.leaves.floor(record, lower, upper), aim * is_bound):
                    break
            else:
                floor = self._within_size(record, lower, upper, aim * is_bound, least_size * is_bound)
            if is_bound and floor is not None:
                self.bound = min(floor, self.bound)
            yield record, lower, upper

    def _with_parts(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The bounds on the file's items."""
        if not self._sums:
            return lower, upper
        ends = np.repeat([[-np.inf], [np.inf]], len(lower) + 2 * len(self.problem.pairs), axis=1)
        ends[:, in_file(self.problem, self._halves.codes)] = self._halves.bounds(lower, upper)
        return ends[0], ends[1]

    def nodes(self, records: Iterator[Record]) -> Iterator[Record]:
        """The whole tree, from the leaves' records."""
        choices = self.problem.choices
        for node in self.proof:
            if isinstance(node, PairSplit):
                yield {"pair": int(choices.pair[node.choice]), "at": ENDS[int(choices.at_upper[node.choice])]}
            elif isinstance(node, IntegerSplit):
                yield {"integer": node.variable, "floor": node.floor}
            else:
                yield next(records)

    def _candidates(self, leaf: Leaf, lower: Vector, upper: Vector, tidily: bool) -> Iterator[Record]:
        if isinstance(leaf, Crossed):
            yield {"crossed": leaf.item}
        elif isinstance(leaf, Tangent):
            number = self._numbers[leaf.terms]
            stack = self._sums[number]
            combination = stack.combination(leaf)
            for weights in repairs(combination, lower[stack.columns], upper[stack.columns], tidily):
                record = {"sum": number, **stack.record(combination.rows, weights)}
                if int(record["weight"], 16) > 0:  # A repair that fails may move any weight through zero.
                    yield record
        else:
            for weights in repairs(self._combination(leaf), lower, upper, tidily):
                yield {"rows": leaf.rows.tolist(), "weights": list(map(hex, weights))}

    def _combination(self, leaf: Farkas) -> Combination:
        rows = self.leaves.rows

        def exact(i: int) -> Equation:
            return dict(zip(rows.columns[i], rows.coefficients[i], strict=True))

        return Combination(self.problem.matrix, leaf.rows, leaf.weights, exact)

    def _within_size(self, record: Record, lower: Vector, upper: Vector, aim: float, least: float) -> Fraction | None:
        """Lowers the size until the leaf reaches the aim, and returns its floor there."""
        n, sizes = self.problem.n, [size for size in SIZES if least <= size <= self.size] or SIZES[:1]

        def floor(size: float) -> Fraction | None:
            low, high = lower.copy(), upper.copy()
            low[:n], high[:n] = np.maximum(low[:n], -size), np.minimum(high[:n], size)
            most = high.tolist()
            for item, largest in largest_parts(self._document, size):
                most[item] = min(most[item], largest)
            return self.leaves.floor(record, low.tolist(), most)

        if _reaches(largest := floor(sizes[0]), aim):
            self.size = sizes[0]
            return largest
        self.size = sizes[bisect_left(sizes, True, hi=len(sizes) - 1, key=lambda size: _reaches(floor(size), aim))]
        return floor(self.size)


def _reaches(floor: Fraction | None, aim: float) -> bool:
    return floor is not None and floor > aim
