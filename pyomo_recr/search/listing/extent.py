"""How far a polyhedron extends: which cases it can miss, and whether it is more than a point."""

import numpy as np

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Mask, Vector, scatter
from pyomo_recr.search.lp.answer import Relaxed, is_exact
from pyomo_recr.search.task import Task

CLEAR = 1e3  # times the rounding of a random sum: this much is beyond the rounding of any one of its parts
UNSEEN = 1e-6  # of the tolerance: the most that may hide in the rounding of a sum whose parts are not asked one by one
FINE = 1e-9  # of an item's size, on top of the tolerance: an answer whose rounding is coarser than this is not sure


class Extent:
    """A length is real if it exceeds the rounding of the LP that measured it, however small it is beside the rest."""

    def __init__(self, task: Task, hidden: Mask | None = None) -> None:
        self._is_shown = np.ones(task.problem.n, bool) if hidden is None else ~hidden
        self._lp, self.problem = task.lp, task.problem
        self.sure = True  # every answer of `spread` so far was exact
        choices = self.problem.choices
        self.real = np.repeat(~choices.met(*self.problem.relaxation).any(axis=1, keepdims=True), 2, axis=1)
        self._rng = np.random.default_rng(task.options.seed)

    def spread(self, wanted: Mask, lower: Vector, upper: Vector) -> tuple[Vector | None, Mask]:
        """A point within the bounds that misses as many of the wanted cases as can be, and those that it misses."""
        choices = self.problem.choices
        open_, support = wanted & ~choices.met(lower, upper), np.zeros(wanted.shape, bool)
        floor = np.where(choices.direction > 0, lower[choices.item], upper[choices.item])
        summable = choices.direction * (floor - choices.value) >= 0  # a slack that can be negative would hide another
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
        """Maximise a sum of the asked slacks. Returns the point, the cases that it misses, and those still in doubt."""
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
            slacks = choices.slacks(found.items)[missed]
            point = found.items + found.rates * (1 + 2 * (-slacks / rates[missed]).max(initial=0))
            return point, missed, asked & (not alone)
        sizes = self.problem.sizes(found.items[: self.problem.n])
        own = FEW_EPS * (sizes[choices.item] + np.abs(choices.value))
        slacks, rounding = choices.slacks(found.items), found.rounding + (weights * own).sum()
        missed = asked & (slacks > (1 if alone else CLEAR) * rounding)
        doubtful = (slacks > own) | (rounding > UNSEEN * self._lp.widening[choices.item])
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
        return self._lp.widening + FINE * sizes

    def _highest(self, on_items: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """Maximise a weighted sum of the items."""
        n, problem = self.problem.n, self.problem
        cost, terms = -(on_items[:n] + problem.transposed @ on_items[n:]), np.abs(on_items[n:]) @ problem.magnitudes
        return self._lp.solve(np.where(np.abs(cost) > FEW_EPS * terms, cost, 0.0), lower, upper, is_exact)
