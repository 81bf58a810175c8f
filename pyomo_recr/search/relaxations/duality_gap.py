"""The node solver for the best tax, or other few decisions that shift a monotone system.

The duality gap is zero at every solution, and is convex but for its products with the leaders. A node minimises it,
with envelopes for those. If that leaves it positive the node is empty, and otherwise its tangent there is the node's
cut. Both get sharper as the square of the leaders' ranges, so branching on these decides all the pairs at once.
"""

import numpy as np

from pyomo_recr.problem import Objective, Vector
from pyomo_recr.proof import IntegerSplit
from pyomo_recr.reductions.pair_sum.identity import as_quadratics
from pyomo_recr.search.lp.answer import EMPTY, Relaxed
from pyomo_recr.search.nodes import Branch, Node, RangeSplit
from pyomo_recr.search.pieces import optimiser
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.extended import SLACK, Extended, extend
from pyomo_recr.search.relaxations.minimand import Minimand
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.relaxations.protocol import NodeSolver
from pyomo_recr.search.relaxations.spatial_branching import FURTHEST, NARROWEST, STRIDE
from pyomo_recr.search.task import Task

BLAME = 0.25  # of a node's gap: if fixing the leaders closes this much of it, their ranges are branched on
NEAR = 1 / 16  # of a range: a split at the incumbent stays this far from the ends
NOISE = 1e-13  # of the gap's terms: every solution has a gap of zero, and must not be lost to its rounding


class DualityGapNodes(NodeSolver):
    """The leaders follow the pairs and integers among the candidates."""

    def __init__(self, task: Task, gap: Minimand) -> None:
        super().__init__(task)
        self._gap, self._leaders, self._uncut = gap, np.flatnonzero(task.forms.leaders), ObjectiveNodes(task)
        self._ranges, self._is_whole = task.forms.ranges, np.isin(self._leaders, self.problem.integers)
        self._on_gap = extend(task.lp.with_curvature(gap.curvature), gap)
        if isinstance(self._on_gap, Extended):
            self._on_gap.ranges = self._ranges
        self.candidates += len(self._leaders)

    def solve(self, node: Node, lower: Vector, upper: Vector) -> Relaxed:
        convex, n = self._gap.convex, self.problem.n

        def is_positive(found: Relaxed) -> bool:
            return found.items is not None and found.bound + convex.constant > SLACK + self._noise_at(found.items[:n])

        def enough(found: Relaxed) -> bool:
            return is_positive(found) or found.exact or found.value + convex.constant <= SLACK

        least = self._on_gap.solve(convex.linear, lower, upper, enough, self._gap.curvature is not None)
        if least.is_empty or is_positive(least):
            return least if least.leaf else EMPTY
        return (self._uncut if least.items is None else self._cut_at(least.items[:n])).solve(node, lower, upper)

    def priorities(self, slacks: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        widths, sizes = (upper - lower)[self._leaders], np.abs(self._middles(lower, upper))
        widths = np.where((sizes < FURTHEST) & (widths > NARROWEST * (1 + sizes)), widths, 0.0)
        ranges = np.full((len(widths), 2), -np.inf)
        if not widths.any() or not self._are_to_blame(found, lower, upper):
            return np.vstack([slacks, ranges])
        ranges[widths.argmax()] = 1.0
        return np.vstack([np.minimum(slacks, 0.0), ranges])

    def split(self, items: Vector, lower: Vector, upper: Vector, candidate: int) -> Branch:
        """At the incumbent, as the envelopes are exact at the ends of a range."""
        if (number := candidate - self.discrete) < 0:
            return super().split(items, lower, upper, candidate)
        j, at, best = int(self._leaders[number]), self._middles(lower, upper)[number], self.incumbent.point
        if self._is_whole[number]:
            return IntegerSplit(j, int(min(at, np.ceil(upper[j]) - 1)))
        if best is not None and lower[j] <= best[j] <= upper[j]:
            margin = 2 * NEAR * min(at - lower[j], upper[j] - at)
            at = np.clip(best[j], lower[j] + margin, upper[j] - margin) if margin < np.inf else best[j]
        return RangeSplit(j, float(at))

    def _are_to_blame(self, found: Relaxed, lower: Vector, upper: Vector) -> bool:
        """By a trial with the leaders fixed. Its point is an equilibrium, and may be the best so far."""
        low, high = lower.copy(), upper.copy()
        low[self._leaders] = high[self._leaders] = self._middles(lower, upper)
        fixed = self.solve(Node(), low, high)
        if fixed.items is not None and fixed.value < self.incumbent.cutoff:
            optimiser(self.task).descend(fixed.items)
        if self.incumbent.cutoff - found.value == np.inf:
            return fixed.value > found.value
        return fixed.is_empty or fixed.value - found.value >= BLAME * (self.incumbent.cutoff - found.value)

    def _middles(self, lower: Vector, upper: Vector) -> Vector:
        low, high = lower[self._leaders], upper[self._leaders]
        cases = [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)]
        beyond = low + STRIDE * (1 + np.abs(low)), high - STRIDE * (1 + np.abs(high))
        middles = np.select(cases, [(low + high) / 2, *beyond], 0.0)
        return np.where(self._is_whole, np.maximum(np.floor(middles), np.ceil(low)), middles)

    def _cut_at(self, v: Vector) -> ObjectiveNodes:
        gap, slope = self._gap, self._gap.convex.gradient(v)
        tangent = Objective(slope, gap.products, gap.convex.value(v) - float(slope @ v) - self._noise_at(v))
        nodes = ObjectiveNodes(self.task, Cuts(as_quadratics(tangent, gap.kinks)))
        assert nodes.spatial is not None
        nodes.spatial.extended.ranges, nodes.spatial.extended.branched[self._leaders] = self._ranges, True
        return nodes

    def _noise_at(self, v: Vector) -> float:
        convex = self._gap.convex
        hessian = None if convex.hessian is None else abs(convex.hessian)
        return NOISE * Objective(np.abs(convex.linear), hessian, abs(convex.constant)).value(np.abs(v))
