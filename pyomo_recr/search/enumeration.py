"""Lists the pieces of the solution set: the polyhedra, one case of each choice, that lie in no other.

A piece's support is the set of cases that some point of it misses, and one piece lies in another exactly when
its support does. Each branching looks first where case 0 is strictly missed, so larger supports come first.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.problem import Mask, Vector
from pyomo_recr.proof import IntegerSplit, PairSplit
from pyomo_recr.search.branching import nearest_cases, piece
from pyomo_recr.search.extent import Extent
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.nodes.node_answer import Relaxed
from pyomo_recr.search.nodes.node_solver import Relaxation

Region = tuple[Vector, Vector, Mask]
"""Bounds, and the cases that must be strictly missed."""

Found = Iterator[tuple[Vector, bool | None]]
"""A point of each piece, and whether it is the only one: None if rounding has left that open."""


class Enumeration:
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self.relaxation, self.problem, self._like = relaxation, relaxation.problem, incumbent
        self._extent, self._lost = Extent(relaxation, incumbent.options), False
        self._supports: dict[bytes, list[int]] = {}  # as bit sets, for each setting of the integers

    @property
    def sure(self) -> bool:
        """Whether every decision so far rests on a checked answer."""
        return self._extent.sure and not self._lost

    def run(self, known: Vector, monotone: bool) -> Found:
        """A monotone problem has one piece, and all its points hold the cases that the known solution needs."""
        problem, extent, items = self.problem, self._extent, self.problem.items(known)
        lower, upper = (ends.copy() for ends in problem.relaxation)
        bounds = piece(problem, nearest_cases(problem, items, lower, upper), items, lower, upper)
        inside, support = extent.spread(extent.real, *bounds)
        if inside is not None and (support | ~extent.real).any(axis=1).all():  # no support can be larger
            yield from self._report(inside, support, *bounds)
        elif monotone:
            choice, case = support.nonzero()
            problem.choices.impose(choice, 1 - case, lower, upper)
        regions = [(lower, upper, np.zeros_like(support))]
        while regions and not (monotone and self._supports):
            lower, upper, strict = regions.pop()
            inside, support = extent.spread(strict, lower, upper)
            if inside is None or (strict & ~support).any():
                continue
            if children := self._branch(inside, lower, upper, strict):
                regions += children
                continue
            inside, support = extent.spread(extent.real, lower, upper)
            if inside is not None:
                yield from self._report(inside, support, lower, upper)

    def _branch(self, items: Vector, lower: Vector, upper: Vector, strict: Mask) -> list[Region]:
        """Integers first, then the choice that is most violated. The last region is to be visited first."""
        problem, j = self.problem, self.problem.integers
        children = [(lower.copy(), upper.copy(), strict.copy()) for _ in range(2)]
        split: IntegerSplit | PairSplit
        if len(j := j[(lower[j] < upper[j]) | (lower[j] % 1 != 0)]):
            value = np.clip(items[j[0]], lower[j[0]], upper[j[0]])
            split = IntegerSplit(int(j[0]), int(np.floor(min(value, np.ceil(upper[j[0]]) - 1))))
        elif (undecided := ~problem.choices.met(lower, upper).any(axis=1)).any():
            split = PairSplit(int(np.where(undecided, problem.choices.gaps(items).min(axis=1), -np.inf).argmax()))
            children[1][2][split.choice, 0] = True
        else:
            return []
        for case, (low, high, _) in enumerate(children):
            split.case(problem, case).impose(low, high)
        downward = isinstance(split, IntegerSplit) and np.isfinite(lower[split.variable])
        return children[::-1] if downward else children

    def _report(self, items: Vector, support: Mask, lower: Vector, upper: Vector) -> Found:
        """The piece's point, unless the piece lies in an earlier one."""
        key, bits = np.round(items[self.problem.integers]) + 0.0, int.from_bytes(np.packbits(support).tobytes(), "big")
        if any(not bits & ~earlier for earlier in self._supports.get(key.tobytes(), ())):
            return
        goal = Goal(self.relaxation, Incumbent(self._like.scaling, self._like.options), lambda v: iter(()))
        refuted = goal.insist(Relaxed(items=items), lower, upper).leaf
        if goal.incumbent.point is None:
            self._lost |= not refuted
            return
        self._supports.setdefault(key.tobytes(), []).append(bits)
        isolated = self._extent.is_point(lower, upper)
        yield goal.incumbent.point, None if isolated and not self.sure else isolated  # it may lie in a missed piece
