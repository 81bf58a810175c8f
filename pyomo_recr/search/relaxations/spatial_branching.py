"""Branching for the sake of the envelopes: on a factor's range, on an integer factor, or on the pair of a kink."""

import numpy as np

from pyomo_recr.problem import Indices, Vector, scatter
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.nodes import RangeSplit
from pyomo_recr.search.relaxations.extended import Extended

MARGIN = 0.2  # of a range: a split stays this far from its ends, so that both parts are much narrower
NARROWEST = 1e-8  # of its ends' size: a range that is not split again
FURTHEST = 1e6  # a range with no end is split only up to this scaled value, so that the tree is finite
STRIDE = 4  # and at this multiple of its one end's size, at least


class SpatialBranching:
    """`variables` are the continuous factors of the objective. Their rows follow the integers' among the candidates."""

    def __init__(self, extended: Extended) -> None:
        self.extended, self._envelopes, self._problem = extended, extended.envelopes, extended.plain.problem
        self.variables = np.setdiff1d(np.flatnonzero(extended.branched), self._problem.integers)

    def slacks(self, slacks: Vector, found: Relaxed, lower: Vector, upper: Vector, least: float) -> Vector:
        """The slacks of the pairs and integers, and then of the ranges. A miss up to `least` is no reason to branch."""
        problem, count, integers = self._problem, len(self._envelopes), self._problem.integers
        ranges = np.full((len(self.variables), 2), -np.inf)
        if found.misses is None or found.items is None:
            return np.vstack([slacks, ranges])
        misses = np.where(found.misses > least, found.misses, 0.0)
        pairs, whole = np.split(slacks.copy(), [len(problem.choices)])
        on_kinks = scatter(self._envelopes.kinked, misses[count:], len(problem.pairs))[problem.choices.pair]
        pairs = np.where((on_kinks > 0)[:, None] & (pairs > -np.inf), np.maximum(pairs, on_kinks[:, None]), pairs)

        shares = self.shares(misses[:count], lower, upper)
        is_blamed = (shares[integers] > 0) & (whole[:, 0] > -np.inf)
        if is_blamed.any():  # fixing it makes its products exact, which may settle many pairs at once
            is_whole = is_blamed & (whole.min(axis=1) <= EXACT)
            whole[is_whole] = np.maximum(shares[integers][is_whole, None] / 2, 2 * EXACT)
            return np.vstack([np.minimum(pairs, 0.0), whole, ranges])
        if found.rates is not None:  # a pair that the ray opens may end it, where narrower ranges only slow it
            opens = (problem.choices.direction * found.rates[problem.choices.item] > 0) & (pairs > -np.inf)
            if opens.any():
                pairs = np.where(opens.any(axis=1, keepdims=True), np.maximum(pairs, 2 * EXACT), pairs)
                return np.vstack([pairs, whole, ranges])
        j, at = self.variables, self._split_points(self.variables, found.items, lower, upper)
        low, high = self.extended.narrowest(lower, upper)
        parts = np.minimum(np.column_stack([high[j] - at, at - low[j]]), 1 + np.abs(at[:, None]))
        ranges = np.where(shares[j, None] > 0, np.maximum(shares[j, None] * parts, 2 * EXACT), -np.inf)
        return np.vstack([pairs, whole, ranges])

    def split(self, number: int, items: Vector, lower: Vector, upper: Vector) -> RangeSplit:
        j = self.variables[number : number + 1]
        return RangeSplit(int(j[0]), float(self._split_points(j, items, lower, upper)[0]))

    def shares(self, misses: Vector, lower: Vector, upper: Vector) -> Vector:
        """For each variable that can be split, the misses that it is blamed for, as a share of the most."""
        n, left, right = self._problem.n, self._envelopes.left, self._envelopes.right
        low, high = self.extended.narrowest(lower, upper)
        size = np.minimum(np.abs(low), np.abs(high))
        is_bounded, is_free = np.isfinite(high - low), np.isinf(size)
        is_wide = np.where(is_bounded, high - low > NARROWEST * (1 + size), is_free | (size < FURTHEST))
        can_split = self.extended.branched & is_wide
        can_split[self._problem.integers] &= is_bounded[self._problem.integers]
        # Narrowing a bounded factor is enough, unless the other has no end at all.
        suffices = can_split & is_bounded
        blamed = [can_split[x] & (is_bounded[x] | is_free[x] | ~suffices[y]) for x, y in ((left, right), (right, left))]
        blame = scatter(np.append(left, right), np.append(misses * blamed[0], misses * blamed[1]), n)
        return blame / (blame.max(initial=0) or 1)

    def _split_points(self, j: Indices, items: Vector, lower: Vector, upper: Vector) -> Vector:
        low, high = (ends[j] for ends in self.extended.narrowest(lower, upper))
        inside = np.clip(items[j], low + MARGIN * (high - low), high - MARGIN * (high - low))
        above = np.clip(items[j], low + STRIDE * (1 + np.abs(low)), STRIDE * FURTHEST)
        below = np.clip(items[j], -STRIDE * FURTHEST, high - STRIDE * (1 + np.abs(high)))
        cases = [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)]
        return np.select(cases, [inside, above, below], 0.0)
