"""Lists the pieces of the solution set: the polyhedra, one case of each choice, that lie in no other.

A piece's support is the set of cases that some point of it misses, and one piece lies in another exactly when
its support does. Each branching looks first where case 0 is strictly missed, so larger supports come first.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.monitor import Stop
from pyomo_recr.problem import Mask, Vector
from pyomo_recr.proof import IntegerSplit, PairSplit
from pyomo_recr.result import Status
from pyomo_recr.search.branching import nearest_cases, piece
from pyomo_recr.search.goal import Goal
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.rectify import pull
from pyomo_recr.search.relaxation import Relaxation, Relaxed

STRICT = 2e-9  # a scaled gap up to this is zero

Region = tuple[Vector, Vector, Mask]
"""Bounds, and the cases that must be strictly missed."""


class Enumeration:
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self.relaxation, self.problem, self._like = relaxation, relaxation.problem, incumbent
        self.sure = True  # no region was given up
        self._rng = np.random.default_rng(incumbent.options.seed)
        self._real = ~self.problem.choices.met(*self.problem.relaxation).any(axis=1, keepdims=True)
        self._supports: dict[bytes, list[int]] = {}  # as bit sets, for each setting of the integers

    def run(self, known: Vector, monotone: bool) -> Iterator[tuple[Vector, bool]]:
        """A monotone problem has one piece, and all its points hold the cases that the known solution needs."""
        problem, items = self.problem, self.problem.items(known)
        lower, upper = (ends.copy() for ends in problem.relaxation)
        missed = problem.choices.gaps(items) > 100 * STRICT
        if (missed | ~self._real).any(axis=1).all():  # no support can be larger
            bounds = piece(problem, nearest_cases(problem, items, lower, upper), items, lower, upper)
            yield from self._report(items, missed & self._real, *bounds)
        elif monotone:
            choice, case = missed.nonzero()
            problem.choices.impose(choice, 1 - case, lower, upper)
        regions = [(lower, upper, np.zeros_like(missed))]
        while regions and not (monotone and self._supports):
            lower, upper, strict = regions.pop()
            inside, support = self._spread(strict, lower, upper)
            if inside is None or (strict & ~support).any():
                continue
            if children := self._branch(inside, lower, upper, strict):
                regions += children
                continue
            inside, support = self._spread(np.broadcast_to(self._real, strict.shape), lower, upper)
            if inside is not None:
                yield from self._report(inside, support, lower, upper)
        if not self._supports:  # the known solution is one only within the tolerance
            self.sure = False
            yield known, False

    def _solve(self, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        found = self.relaxation.solve(cost, lower, upper)
        self.sure &= bool(found.leaf) or found.rates is not None or found.bound > -np.inf
        return found

    def _spread(self, wanted: Mask, lower: Vector, upper: Vector) -> tuple[Vector | None, Mask]:
        """A point within the bounds that misses as many of the wanted cases as can be, and the cases that it misses."""
        monitor, limit = self.relaxation.monitor, self._like.options.node_limit
        monitor.nodes += 1
        if limit is not None and monitor.nodes > limit:
            raise Stop(Status.NODE_LIMIT)
        wanted, support = wanted & ~self.problem.choices.met(lower, upper), np.zeros(wanted.shape, bool)
        points: list[Vector] = []
        while not points or (wanted & ~support).any():
            found = self._solve(-pull(self.problem, (wanted & ~support).astype(float), lower, upper), lower, upper)
            if found.items is None:
                return None, support
            points.append(found.items if found.rates is None else found.items + found.rates)
            before, support = support, support | (self.problem.choices.gaps(points[-1]) > STRICT) & self._real
            if not (wanted & support & ~before).any():
                break
        return np.mean(points, axis=0), support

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

    def _report(self, items: Vector, support: Mask, lower: Vector, upper: Vector) -> Iterator[tuple[Vector, bool]]:
        """The piece's point and whether it is the only one, unless the piece lies in an earlier one."""
        key, bits = np.round(items[self.problem.integers]) + 0.0, int.from_bytes(np.packbits(support).tobytes(), "big")
        if any(not bits & ~earlier for earlier in self._supports.get(key.tobytes(), ())):
            return
        goal = Goal(self.relaxation, Incumbent(self._like.scaling, self._like.options), lambda v: iter(()))
        refuted = goal.insist(Relaxed(items=items), lower, upper).leaf
        if goal.incumbent.point is None:
            self.sure &= bool(refuted)
            return
        self._supports.setdefault(key.tobytes(), []).append(bits)
        direction = self._rng.normal(size=self.problem.n)
        width = -sum(self._solve(way * direction, lower, upper).value for way in (1, -1))
        yield goal.incumbent.point, bool(width <= 1e-8 * (1 + np.abs(items).max(initial=0)))
