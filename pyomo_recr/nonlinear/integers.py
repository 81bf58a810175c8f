"""Integer variables beside nonlinear terms: branch-and-bound over local solves (Gupta and Ravindran, 1985).

A local solve gives no bound, and its failure no proof. So this is a heuristic, and only its points count.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from pyomo_recr.monitor import Stop
from pyomo_recr.nonlinear.equilibria.starts import usable
from pyomo_recr.nonlinear.local_solve import LocalSolve
from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.nonlinear.tools import Tools
from pyomo_recr.problem import Vector
from pyomo_recr.result import Status

MOST_NODES = 1000  # if the user has set no limit: the tree need not be finite
ROUNDING_EVERY = 10  # nodes


class Node(NamedTuple):
    """The bounds on the integers, and the parent's solution with its value."""

    estimate: float
    number: int
    lower: Vector
    upper: Vector
    start: Vector


def restricted(nlp: NonlinearProblem, lower: Vector, upper: Vector) -> NonlinearProblem:
    """With the integers free to take any value in these bounds."""
    problem, j = nlp.linear, nlp.linear.integers
    lowers, uppers = problem.lower.copy(), problem.upper.copy()
    lowers[j], uppers[j] = lower, upper
    return replace(nlp, linear=replace(problem, lower=lowers, upper=uppers, integers=j[:0]))


def whole_bounds(nlp: NonlinearProblem, tolerance: float) -> tuple[Vector, Vector]:
    lower, upper = (ends[nlp.linear.integers] for ends in nlp.linear.relaxation)
    return np.ceil(lower - tolerance), np.floor(upper + tolerance)


class Branching:
    """Each dive goes to the nearer whole number, and the next starts at the open node with the best estimate."""

    def __init__(self, nlp: NonlinearProblem, tools: Tools) -> None:
        self._nlp, self._tools, self._integers = nlp, tools, nlp.linear.integers
        self._bounds = whole_bounds(nlp, tools.options.tolerance)
        self._best: Point | None = None
        self._numbers, self._tried = count(0, -1), set[bytes]()  # of equal nodes, the newest goes first

    def solve(self, relaxed: Point) -> Point | None:
        """From a solution with the integers relaxed."""
        options, monitor, waiting = self._tools.options, self._tools.monitor, list[Node]()
        self.try_nearest(relaxed.v)
        children = list(self._children(*self._bounds, relaxed))
        for number in count(1):
            for child in children[1:]:
                heapq.heappush(waiting, child)
            node = children[0] if children else heapq.heappop(waiting) if waiting else None
            if node is None or not (children or self._may_gain(node.estimate)):
                break
            if options.node_limit is not None and number > options.node_limit:
                raise Stop(Status.NODE_LIMIT)
            if options.node_limit is None and options.time_limit is None and number > MOST_NODES:
                break
            monitor.nodes += 1
            children = self._visit(node, rounds=number % ROUNDING_EVERY == 0)
        return self._best

    def _visit(self, node: Node, rounds: bool) -> list[Node]:
        if not self._may_gain(node.estimate):
            return []
        point = self._solved(node.lower, node.upper, node.start)
        if point is None or not self._may_gain(point.value):
            return []
        if rounds or self._fractions(point).max() <= self._tools.options.tolerance:
            self.try_nearest(point.v)
        return list(self._children(node.lower, node.upper, point))

    def _children(self, lower: Vector, upper: Vector, point: Point) -> Iterator[Node]:
        """On the most fractional integer."""
        fractions = self._fractions(point) * (lower < upper)
        k = int(fractions.argmax())
        if not (fractions[k] and self._may_gain(point.value)):
            return
        value, is_own = point.v[self._integers[k]], np.arange(len(lower)) == k
        cases = [(lower, np.where(is_own, np.floor(value), upper)), (np.where(is_own, np.ceil(value), lower), upper)]
        for low, high in cases if value % 1 < 0.5 else cases[::-1]:
            if low[k] <= high[k]:
                yield Node(point.value, next(self._numbers), low, high, point.v)

    def try_nearest(self, v: Vector) -> None:
        """Fixes the integers at the nearest whole numbers, unless those have been tried."""
        whole = np.clip(np.round(v[self._integers]), *self._bounds) + 0.0
        if whole.tobytes() in self._tried or not self._may_gain(-np.inf):
            return
        self._tried.add(whole.tobytes())
        point = self._solved(whole, whole, v)
        if point is not None and (self._best is None or point.value < self._best.value):
            self._best = point
            self._tools.note(point)

    def _solved(self, lower: Vector, upper: Vector, start: Vector) -> Point | None:
        nlp, monitor = restricted(self._nlp, lower, upper), self._tools.monitor
        with monitor.quietly():
            local = LocalSolve(nlp, self._tools).briefly(usable(nlp, start, np.random.default_rng(0)))
        monitor.record("branching", *(self._nlp.at(start if local is None else local.point.v).progress()))
        return None if local is None else local.point

    def _fractions(self, point: Point) -> Vector:
        return np.abs(point.v - np.round(point.v))[self._integers]

    def _may_gain(self, value: float) -> bool:
        if self._best is None:
            return True
        options, best = self._tools.options, self._best.value
        gap = max(options.abs_gap, options.rel_gap * abs(best))
        return self._nlp.linear.objective is not None and value < best - gap
