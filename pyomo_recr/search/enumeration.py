"""Lists the pieces of the solution set: the polyhedra, one case of each choice, that lie in no other.

A piece's support is the set of cases that some point of it misses, and one piece lies in another exactly when
its support does. Each branching looks first where case 0 is strictly missed, so larger supports come first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.monitor import Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Mask, Vector, scatter
from pyomo_recr.proof import IntegerSplit, PairSplit
from pyomo_recr.result import Status
from pyomo_recr.search.branching import nearest_cases, piece
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.nodes.node_answer import Relaxed, is_exact
from pyomo_recr.search.nodes.node_solver import Relaxation

CLEAR = 1e3  # times the rounding of a random sum: this much is beyond the rounding of any one of its parts
UNSEEN = 1e-6  # of the tolerance: the most that may hide in the rounding of a sum whose parts are not asked one by one
FINE = 1e-9  # of an item's size, on top of the tolerance: an answer whose rounding is coarser than this is not sure
Region = tuple[Vector, Vector, Mask]
"""Bounds, and the cases that must be strictly missed."""


class Piece(NamedTuple):
    """A point of it, and whether that is the only one: None if rounding has left that open."""

    point: Vector
    isolated: bool | None
    support: Mask
    lower: Vector
    upper: Vector


def as_bits(mask: Mask) -> int:
    return int.from_bytes(np.packbits(mask).tobytes(), "big")


class Extent:
    """How far a polyhedron extends: which cases it can miss, and whether it is more than a point. A length is real if
    it exceeds the rounding of the linear problem that measured it, however small it is beside the other numbers.
    """

    def __init__(self, relaxation: Relaxation, options: Options, hidden: Mask | None = None) -> None:
        self._is_shown = np.ones(relaxation.problem.n, bool) if hidden is None else ~hidden
        self.relaxation, self.problem, self._node_limit = relaxation, relaxation.problem, options.node_limit
        self.sure = True  # every answer of `spread` so far was exact
        choices = self.problem.choices
        self.real = np.repeat(~choices.met(*self.problem.relaxation).any(axis=1, keepdims=True), 2, axis=1)
        self._rng = np.random.default_rng(options.seed)

    def spread(self, wanted: Mask, lower: Vector, upper: Vector) -> tuple[Vector | None, Mask]:
        """A point within the bounds that misses as many of the wanted cases as can be, and those that it misses."""
        monitor, choices = self.relaxation.monitor, self.problem.choices
        monitor.nodes += 1
        if self._node_limit is not None and monitor.nodes > self._node_limit:
            raise Stop(Status.NODE_LIMIT)
        open_, support = wanted & ~choices.met(lower, upper), np.zeros(wanted.shape, bool)
        floor = np.where(choices.direction > 0, lower[choices.item], upper[choices.item])
        summable = choices.direction * (floor - choices.value) >= 0  # a gap that can be negative would hide another
        points: list[Vector] = []
        while not points or open_.any():
            asked = open_ & summable
            if not asked.any() and open_.any():
                asked.flat[open_.argmax()] = True
            point, missed, undecided = self._widest(asked, lower, upper)
            if point is None:
                return None, support
            points.append(point)
            support |= missed
            open_ &= ~missed & (~asked | undecided)
            if not missed.any():
                summable &= ~undecided
        return np.mean(points, axis=0), support

    def is_point(self, lower: Vector, upper: Vector) -> bool | None:
        """Whether the bounds leave only one point, the hidden variables aside, or None if that is not sure."""
        n = self.problem.n
        wide, low, high = self._has_width(self._rng.normal(size=n) * self._is_shown, lower, upper)
        if wide is not False:
            return None if wide is None else False
        # The rounding of large variables may hide the width of a small one.
        apart = np.abs(high - low)[:n] > CLEAR * FEW_EPS * np.abs(low[:n])
        for j in np.flatnonzero(apart & self._is_shown):
            wide = self._has_width(scatter(np.array([j]), np.ones(1), n), lower, upper)[0]
            if wide is not False:
                return None if wide is None else False
        return True

    def lowest(self, direction: Vector, lower: Vector, upper: Vector) -> tuple[Vector | None, bool]:
        """The point within the bounds that lies least far along it, and whether there is no least."""
        found = self._highest(np.append(-direction, np.zeros(self.problem.m)), lower, upper)
        self.sure &= found.rates is not None or found.exact
        if found.items is None:
            return None, True
        step = 0.0 if found.rates is None else found.rates / np.abs(found.rates).max()
        return (found.items + step)[: self.problem.n], found.rates is not None

    def _widest(self, asked: Mask, lower: Vector, upper: Vector) -> tuple[Vector | None, Mask, Mask]:
        """Maximise a sum of the asked gaps. Returns the point, the cases that it misses, and those still in doubt."""
        choices = self.problem.choices
        weights = asked * self._rng.uniform(1, 2, asked.shape)
        on_items = scatter(choices.item.ravel(), (weights * choices.direction).ravel(), len(lower))
        found = self._highest(on_items, lower, upper)
        self.sure &= bool(found.leaf) or found.rates is not None or found.exact
        if found.items is None:
            return None, asked, asked
        alone = np.count_nonzero(asked) == 1
        if found.rates is not None:
            rates = choices.direction * found.rates[choices.item]
            missed = asked & (rates > 0) & (alone | (rates > np.abs(found.rates).max() / CLEAR**2))
            gaps = choices.gaps(found.items)[missed]
            point = found.items + found.rates * (1 + 2 * (-gaps / rates[missed]).max(initial=0))
            return point, missed, asked & (not alone)
        sizes = self.problem.sizes(found.items[: self.problem.n])
        own = FEW_EPS * (sizes[choices.item] + np.abs(choices.value))
        gaps, rounding = choices.gaps(found.items), found.rounding + (weights * own).sum()
        missed = asked & (gaps > (1 if alone else CLEAR) * rounding)
        doubtful = (gaps > own) | (rounding > UNSEEN * self.relaxation.widening[choices.item])
        if alone and not missed.any():
            self.sure &= bool((rounding <= self._allowance(sizes)[choices.item])[asked].all())
        return found.items, missed, asked & (not alone) & (doubtful | missed.any())

    def _has_width(self, direction: Vector, lower: Vector, upper: Vector) -> tuple[bool | None, Vector, Vector]:
        """Whether the points differ along a direction, and the two extreme ones."""
        on_items = np.append(direction, np.zeros(self.problem.m))
        low, high = self._highest(-on_items, lower, upper), self._highest(on_items, lower, upper)
        if low.rates is not None or high.rates is not None:
            return True, direction, direction
        if low.items is None or high.items is None or not (low.exact and high.exact):
            return None, direction, direction
        width, rounding = -(low.value + high.value), low.rounding + high.rounding
        sizes = self.problem.sizes(low.items[: self.problem.n])
        if width <= rounding and rounding > np.abs(on_items) @ self._allowance(sizes):
            return None, direction, direction
        if width > rounding >= abs(direction @ self._real_way(low.items, high.items, lower, upper)):
            return None, direction, direction
        return bool(width > rounding), low.items, high.items

    def _real_way(self, low: Vector, high: Vector, lower: Vector, upper: Vector) -> Vector:
        """From one point to another, less the moves across an equation, which only its rounding allows."""
        n, problem = self.problem.n, self.problem
        way = (high - low)[:n]
        crossed = (np.abs(problem.matrix @ way) > problem.magnitudes @ np.abs(way) / 2) & (lower == upper)[n:]
        return np.where(crossed @ problem.magnitudes > 0, 0.0, way)

    def _allowance(self, sizes: Vector) -> Vector:
        return self.relaxation.widening + FINE * sizes

    def _highest(self, on_items: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """Maximise a weighted sum of the items."""
        n, problem = self.problem.n, self.problem
        cost, terms = -(on_items[:n] + problem.transposed @ on_items[n:]), np.abs(on_items[n:]) @ problem.magnitudes
        return self.relaxation.solve(np.where(np.abs(cost) > FEW_EPS * terms, cost, 0.0), lower, upper, is_exact)


class Enumeration:
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, hidden: Mask | None = None) -> None:
        self.relaxation, self.problem, self._like = relaxation, relaxation.problem, incumbent
        self.extent, self._lost = Extent(relaxation, incumbent.options, hidden), False
        self._supports: dict[bytes, list[int]] = {}  # as bit sets, for each setting of the integers

    @property
    def sure(self) -> bool:
        """Whether every decision so far rests on a checked answer."""
        return self.extent.sure and not self._lost

    def run(self, known: Vector, monotone: bool) -> Iterator[Piece]:
        """A monotone problem has one piece, and all its points hold the cases that the known solution needs."""
        problem, extent, items = self.problem, self.extent, self.problem.items(known)
        lower, upper = (ends.copy() for ends in problem.relaxation)
        bounds = piece(problem, nearest_cases(problem, items, lower, upper), items, lower, upper)
        inside, support = extent.spread(extent.real, *bounds)
        if inside is not None and (support | ~extent.real).any(axis=1).all():  # no support can be larger
            yield from self._report(inside, support, *bounds)
        elif monotone:
            problem.choices.rule_out(support, lower, upper)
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

    def _report(self, items: Vector, support: Mask, lower: Vector, upper: Vector) -> Iterator[Piece]:
        """The piece's point, unless the piece lies in an earlier one."""
        key, bits = np.round(items[self.problem.integers]) + 0.0, as_bits(support)
        if any(not bits & ~earlier for earlier in self._supports.get(key.tobytes(), ())):
            return
        goal = Goal(self.relaxation, Incumbent(self._like.scaling, self._like.options), lambda v: iter(()))
        refuted = goal.insist(Relaxed(items=items), lower, upper).leaf
        if goal.incumbent.point is None:
            self._lost |= not refuted
            return
        self._supports.setdefault(key.tobytes(), []).append(bits)
        isolated = self.extent.is_point(lower, upper)
        isolated = None if isolated and not self.sure else isolated  # it may lie in a missed piece
        yield Piece(goal.incumbent.point, isolated, support, lower, upper)
