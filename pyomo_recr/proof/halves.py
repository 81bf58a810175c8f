"""Each ranged pair as two pairs with one bound, so that both factors of every product are nonnegative.

With s = max(-f, 0) as a new variable, a - lower is complementary to f + s, and upper - a to s. These two are the
pair's *parts*. Any solution, even one that uses the tolerance, gives one of the halved problem, so what is proved
about that holds for the original. Choice c of the original is pair c and choice c of the halved problem.

A *code* names an item apart from the halved problem: it is the original's item, or -1 - c for choice c's part.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.problem import Indices, Pairs, Problem, Vector


class Halves:
    """`problem` has the variables (v, s), and the original's rows followed by each f + s, less its constant."""

    def __init__(self, original: Problem) -> None:
        n, m, choices = original.n, original.m, original.choices
        self.original = original
        self.lower_choices = np.flatnonzero(original.pairs.ranged[choices.pair] & ~choices.at_upper)
        self.codes = np.concatenate([np.arange(n), -2 - self.lower_choices, n + np.arange(m), -1 - self.lower_choices])
        self.own, self.parts = np.flatnonzero(self.codes >= 0), np.flatnonzero(self.codes < 0)
        self._place = np.zeros(n + m + len(choices), int)  # a negative code counts from the end
        self._place[self.codes] = np.arange(len(self.codes))
        self.problem = self._halved() if len(self.lower_choices) else original

    def items(self, codes: Indices) -> Indices:
        return self._place[codes]

    def bounds(self, lower: Vector, upper: Vector, with_zeros: bool = True) -> tuple[Vector, Vector]:
        """From bounds on the original's items. Where those meet a choice's case 1, its part is zero."""
        low, high = (ends.copy() for ends in self.problem.relaxation)
        low[self.own], high[self.own] = lower, upper
        if with_zeros and len(self.parts):
            zeros = self.parts[self.original.choices.met(lower, upper)[-1 - self.codes[self.parts], 1]]
            high[zeros] = low[zeros]
        return low, high

    def spread(self, sizes: Vector) -> Vector:
        """From a size for each of the original's items, such as its tolerance. A part takes that of its f."""
        return sizes[sources(self.original, self.codes)]

    def _halved(self) -> Problem:
        original, count, choices = self.original, len(self.lower_choices), self.original.choices
        n, size, ranged = original.n, len(self.codes), original.pairs.take(original.pairs.ranged)
        sides = sp.diags_array(ranged.sign) @ item_rows(original.matrix)[ranged.second]
        blocks = [[original.matrix, sp.csr_array((original.m, count))], [sides, sp.eye_array(count)]]
        matrix = sp.block_array(blocks, format="csr")
        matrix.sort_indices()
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        lower[self.own], upper[self.own] = original.lower, original.upper

        p, at_lower, at_upper = original.pairs.take(choices.pair), self.lower_choices, self.lower_choices + 1
        second, sign, offset = self.items(p.second), p.sign.copy(), p.offset.copy()
        second[at_lower], sign[at_lower], offset[at_lower] = self.items(-1 - at_lower), 1, ranged.sign * ranged.offset
        second[at_upper], sign[at_upper], offset[at_upper] = self.items(-1 - at_upper), -1, 0
        ends = np.where(choices.at_upper, -np.inf, p.lower), np.where(choices.at_upper, p.upper, np.inf)
        pairs = Pairs(self.items(p.first), *ends, second, sign, offset)
        goal = original.objective and original.objective.padded(n + count)
        return Problem(matrix, lower, upper, pairs, original.integers, goal)


def sources(problem: Problem, codes: Indices) -> Indices:
    """For each code, the item whose units it has."""
    items = codes.copy()
    items[codes < 0] = problem.choices.item[-1 - codes[codes < 0], 1]
    return items
