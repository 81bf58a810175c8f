"""The followers' responses that are known, each as a clause for the search to branch on.

While every link is within a response's box, that response is feasible, so its follower's cost is at most its limit. A
node's point that breaks this is split on a link, at the edge of the box. Once the node lies within the box, the limit
is a bound. `kernel/clauses.py` does the same in compiled code.
"""

import numpy as np

from pyomo_recr.problem import Indices, Vector
from pyomo_recr.proof import Bound, IntegerSplit
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.relaxations.cut_pool import Rows

NEAR = 1e-4  # a link this near a box counts as within it: the point is then whole, but for rounding


class Responses:
    """In the scaled problem. Clause r has the box from `low[r]` to `high[r]` on the columns `links`, and says that the
    column `values[r]` is at most `limits[r]`. `cuts` are rows that the responses give beside that. The
    `deferred` links are whole once the other integers are, and a split on one at a fractional point gains little.
    """

    def __init__(self, links: Indices, deferred: Indices) -> None:
        self.links, self.deferred = links, deferred
        self._boxes, self._rest, self._count = np.zeros((2, 16, len(links))), np.zeros((2, 16)), 0
        self.cuts: list[Rows] = []

    def __len__(self) -> int:
        return self._count

    @property
    def low(self) -> Vector:
        return self._boxes[0, : self._count]

    @property
    def high(self) -> Vector:
        return self._boxes[1, : self._count]

    @property
    def values(self) -> Indices:
        return self._rest[0, : self._count].astype(int)

    @property
    def limits(self) -> Vector:
        return self._rest[1, : self._count]

    def add(self, box: Vector, value: int, limit: float) -> None:
        if self._count == self._rest.shape[1]:
            self._boxes, self._rest = (np.concatenate([each, each], axis=1) for each in (self._boxes, self._rest))
        self._boxes[:, self._count], self._rest[:, self._count] = box, (value, limit)
        self._count += 1

    def broken(self, v: Vector, by: Vector | float = 0.0) -> Indices:
        """The clauses that the point breaks, by more than so much in each column."""
        over = np.flatnonzero((v - by)[self.values] > self.limits + EXACT * (1 + np.abs(self.limits)))
        links = v[self.links]
        return over[((self.low[over] - NEAR <= links) & (links <= self.high[over] + NEAR)).all(axis=1)]

    def step(self, items: Vector, lower: Vector, upper: Vector) -> Bound | IntegerSplit | None:
        """For the broken clause with the fewest ways out in the node: a split on the farthest, or else its limit."""
        broken = self.broken(items)
        if not len(broken := broken[upper[self.values[broken]] > self.limits[broken]]):
            return None
        links, low, high = items[self.links], self.low[broken], self.high[broken]
        below = np.where(lower[self.links] < low, links - low + 1, 0)
        above = np.where(upper[self.links] > high, high + 1 - links, 0)
        ways = np.hstack([below, above])
        best = np.lexsort((self.limits[broken] - items[self.values[broken]], np.count_nonzero(ways, axis=1)))[0]
        if not ways[best].any():
            return Bound(int(self.values[broken[best]]), float(self.limits[broken[best]]), 1.0)
        is_above, k = divmod(int(ways[best].argmax()), len(links))
        return IntegerSplit(int(self.links[k]), int(high[best, k] if is_above else low[best, k] - 1))
