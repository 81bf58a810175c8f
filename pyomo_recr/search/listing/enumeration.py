"""Lists the pieces of the solution set: the polyhedra, one case of each choice, that lie in no other.

A piece's support is the set of cases that some point of it misses, and one piece lies in another exactly when
its support does. Each branching looks first where case 0 is strictly missed, so larger supports come first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_recr.problem import Mask, Vector
from pyomo_recr.proof import PairSplit
from pyomo_recr.search.engine import Search
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.listing.extent import Extent
from pyomo_recr.search.lp.answer import EMPTY, Relaxed
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.pieces import insist, nearest_cases, piece
from pyomo_recr.search.policies import Policy
from pyomo_recr.search.relaxations.protocol import NodeSolver
from pyomo_recr.search.task import Task

FIRST_CASE_0, FIRST_CASE_1 = (1.0, 2.0), (2.0, 1.0)  # as slacks


class Piece(NamedTuple):
    """A point of it, and whether that is the only one: None if rounding has left that open."""

    point: Vector
    isolated: bool | None
    support: Mask
    lower: Vector
    upper: Vector


def as_bits(mask: Mask) -> int:
    return int.from_bytes(np.packbits(mask).tobytes(), "big")


class SupportNodes(NodeSolver):
    """Where a node has taken case 1 of a choice, it must be able to miss case 0."""

    def __init__(self, task: Task, extent: Extent) -> None:
        super().__init__(task)
        self._extent = extent

    def solve(self, node: Node, lower: Vector, upper: Vector) -> Relaxed:
        strict = np.zeros_like(self._extent.real)
        while node.parent:
            if isinstance(node.split, PairSplit) and node.case == 1:
                strict[node.split.choice, 0] = True
            node = node.parent
        inside, support = self._extent.spread(strict, lower, upper)
        return EMPTY if inside is None or (strict & ~support).any() else Relaxed(items=inside)

    def priorities(self, slacks: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        """Integers first, from an end of their range, and then the choice that is most violated."""
        ranks, j, count = np.full(slacks.shape, -np.inf), self.problem.integers, len(self.problem.choices)
        missed = slacks[:count].min(axis=1)
        if (is_open := (lower[j] < upper[j]) | (lower[j] % 1 != 0)).any():
            first = int(is_open.argmax())
            ranks[count + first] = FIRST_CASE_0 if np.isfinite(lower[j[first]]) else FIRST_CASE_1
        elif (missed > -np.inf).any():
            ranks[missed.argmax()] = FIRST_CASE_1
        return ranks


class ListPieces(Policy):
    """A monotone problem has one piece, and all its points hold the cases that a known solution needs."""

    is_depth_first, needs_leaves = True, False

    def __init__(self, task: Task, is_monotone: bool, hidden: Mask | None = None) -> None:
        super().__init__(task)
        self.extent, self._is_monotone, self._has_lost = Extent(task, hidden), is_monotone, False
        self._supports: dict[bytes, list[int]] = {}  # as bit sets, for each setting of the integers
        self._found: list[Piece] = []

    @property
    def is_satisfied(self) -> bool:
        return self._is_monotone and bool(self._supports)

    @property
    def sure(self) -> bool:
        """Whether every decision so far rests on a checked answer."""
        return self.extent.sure and not self._has_lost

    def run(self, known: Vector) -> Iterator[Piece]:
        problem, extent, items = self.problem, self.extent, self.problem.items(known)
        lower, upper = (ends.copy() for ends in problem.relaxation)
        bounds = piece(problem, nearest_cases(problem, items, lower, upper), items, lower, upper)
        inside, support = extent.spread(extent.real, *bounds)
        if inside is not None and (support | ~extent.real).any(axis=1).all():  # no support can be larger
            self._report(inside, support, *bounds)
        elif self._is_monotone:
            problem.choices.rule_out(support, lower, upper)
        search = Search(self.task, SupportNodes(self.task, extent), self, bounds=(lower, upper))
        while self._found or search.advance(1):
            if self._found:
                yield self._found.pop()

    def take_leaf(self, lower: Vector, upper: Vector) -> None:
        inside, support = self.extent.spread(self.extent.real, lower, upper)
        if inside is not None:
            self._report(inside, support, lower, upper)

    def _report(self, items: Vector, support: Mask, lower: Vector, upper: Vector) -> None:
        """Unless the piece lies in an earlier one."""
        key, bits = np.round(items[self.problem.integers]) + 0.0, as_bits(support)
        if any(not bits & ~earlier for earlier in self._supports.get(key.tobytes(), ())):
            return
        taker = Incumbent(self.incumbent.scaling, self.task.options)
        refuted = insist(self.task, taker, Relaxed(items=items), lower, upper)
        if taker.point is None:
            self._has_lost |= not refuted
            return
        self._supports.setdefault(key.tobytes(), []).append(bits)
        isolated = self.extent.is_point(lower, upper)
        isolated = None if isolated and not self.sure else isolated  # it may lie in a missed piece
        self._found.append(Piece(taker.point, isolated, support, lower, upper))
