"""The complete search: branch on one pair or integer at a time, with or without an objective."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.problem import ROUNDING, Vector
from pyomo_recr.proof import Leaf, margin
from pyomo_recr.reductions.propagation import Propagator
from pyomo_recr.result import Status
from pyomo_recr.search.branching import EXACT, PseudoCosts, Trial, open_gaps
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.kernel.turns import Kernel
from pyomo_recr.search.nodes.node_answer import Relaxed, is_feasible
from pyomo_recr.search.tree import Branch, Node, Tree

LOOSENINGS = 1.002, 0.01, 0.5, 0.99  # shares of the tolerance: the first for a proof, the others for a point
PLUNGE = 0.25  # a dive ends when its bound has risen by this share of the gap
FIRST_DIVE = 50  # nodes; later dives are multiples of this
SURER_NODES = 20  # no more, as an optimum of zero can tie with every node of the tree

Splitter = Callable[[int], Branch]


class Search:
    """`step` visits one node, or gives the kernel a turn. When `done`, what it found is in the goal's incumbent."""

    def __init__(
        self, goal: Goal, tree: Tree, propagator: Propagator, monitor: Monitor, kernel: Kernel | None = None
    ) -> None:
        self.goal, self.tree, self.monitor, self._propagator, self.kernel = goal, tree, monitor, propagator, kernel
        self.problem, self.relaxation, self.incumbent = goal.problem, goal.relaxation, goal.incumbent
        self.costs = PseudoCosts(goal.candidates)
        self.doubtful: list[Node] = []  # infeasible, but by less than the tolerance
        self.floor = math.inf  # the least bound of the nodes that were closed without a leaf
        self.floor_level = math.inf  # the same, with the rounding of exact optima given back
        self.nodes = 0  # by the sub-solvers; the monitor counts the kernel's too
        self.latest: tuple[float, Callable[[], Vector]] | None = None  # a node's sum of violations, and its point
        self._dives, self._dive_ends, self._credit = 1, FIRST_DIVE, 20.0

    @property
    def done(self) -> bool:
        satisfied = self.incumbent.point is not None and self.goal.satisfied()
        return satisfied or (not self.tree and not (self.goal.needs_leaves and self.doubtful))

    @property
    def effort(self) -> float:
        """The work so far, in nodes by the sub-solvers."""
        return self.nodes + (self.kernel.effort if self.kernel else 0.0)

    @property
    def bound(self) -> float:
        return min(self.tree.bound, self.floor, self.incumbent.value)

    @property
    def level(self) -> float:
        """The incumbent is proved optimal once this has reached its cutoff."""
        return -math.inf if self.tree.bound < self._cutoff else min(self.tree.bound, self.floor_level)

    @property
    def _cutoff(self) -> float:
        """At first the search also looks through what is within the incumbent's doubt, for a surer point."""
        return self.incumbent.cutoff + self.incumbent.doubt * (self.nodes < SURER_NODES)

    def step(self) -> None:
        tree, limit = self.tree, self.incumbent.options.node_limit
        if not tree:
            tree.stack, self.doubtful = self.doubtful, []
        if tree.next.bound >= self._cutoff:
            self._prune(tree.pop())
            return
        if limit is not None and self.monitor.nodes >= limit:
            raise Stop(Status.NODE_LIMIT)
        if self.kernel and self.kernel.is_due(self.nodes):
            self.kernel.take_turn()
            self.floor, self.floor_level = min(self.floor, self.kernel.floor), min(self.floor_level, self.kernel.floor)
            return
        node = tree.pop()
        self.nodes += 1
        self.monitor.nodes += 1
        branched = self._visit(node)
        # Without an incumbent, dives restart on a ruler sequence, like Luby's: mostly short, now and then long.
        if self.incumbent.value == math.inf:
            over = self.nodes >= self._dive_ends
        else:
            over = not branched or node.bound > (1 - PLUNGE) * self.bound + PLUNGE * self.incumbent.cutoff
        if over:
            self._dives += 1
            self._dive_ends = self.nodes + FIRST_DIVE * (self._dives & -self._dives)
            tree.end_dive()
            self.goal.restart()

    def _visit(self, node: Node) -> bool:
        """Close the node or branch on it. Returns whether it is still open, or has children."""
        problem, goal = self.problem, self.goal
        lower, upper = self.tree.bounds(node)
        if leaf := self._propagate(node, lower, upper):
            return self._refute(node, leaf, lower, upper)
        found, low, high = self._relax(node, lower, upper)
        node.visits += 1
        if node.lesson and node.visits == 1 and not node.loose and (found.leaf or found.value > -np.inf):
            candidate, gap, before = node.lesson
            self.costs.learn(candidate, node.case, gap, self._rise(found, before))
        if found.leaf:
            return self._refute(node, found.leaf, lower, upper)
        if found.bound > node.bound:
            node.bound, node.reason = found.bound, found.reason
        node.level = max(node.level, node.bound, found.level)
        if node.level >= self._cutoff:
            return self._prune(node)

        items = np.clip(0.0, lower, upper) if found.items is None else found.items
        gaps = open_gaps(problem, items, lower, upper)
        if found.rates is not None:  # the pairs must hold all along the ray
            far = items + found.rates * 1e3 * (1 + np.abs(items).max()) / np.abs(found.rates).max()
            count = len(problem.choices)
            gaps[:count] = np.maximum(gaps, open_gaps(problem, far, lower, upper))[:count]
        missed = np.minimum(gaps[:, 0], gaps[:, 1])
        candidates = (missed > EXACT).nonzero()[0]
        undecided = np.flatnonzero(missed[: len(problem.choices)] > -np.inf)
        if found.items is not None:
            self.latest = missed[candidates].sum(), items[: problem.n].copy
        self.monitor.record("search", gaps[candidates].prod(axis=1).sum(), len(candidates))
        if found.items is not None and (node.loose or not len(candidates)):
            settled = goal.settle(found, undecided, low, high)
            if settled.leaf and margin(problem, settled.leaf, lower, upper) > 0:
                return self._refute(node, settled.leaf, lower, upper)
        elif found.items is not None:
            if found.rates is not None and len(problem.integers):  # rounding may give the ray a point to start from
                goal.settle(found, undecided, low, high)
            goal.explore(found, self.nodes, lower, upper)
        if node.level >= self._cutoff:
            return self._prune(node)
        if not node.loose and goal.narrow(node, found, lower, upper):
            self.tree.stack.append(node)
            return True
        gaps = goal.weighed(gaps, found, lower, upper)
        if not (gaps > -np.inf).all(axis=1).any():
            return self._prune(node)
        self._branch(node, found, gaps, partial(goal.split, items, lower, upper), lower, upper)
        return True

    def _branch(self, node: Node, found: Relaxed, gaps: Vector, split: Splitter, lower: Vector, upper: Vector) -> None:
        missed, bounded = gaps.min(axis=1), found.bound > -np.inf
        candidate = int(missed.argmax())
        if bounded and missed[candidate] > EXACT:
            trial = partial(self._trial, split, found.bound, lower, upper)
            is_last = self.kernel is not None and self.kernel.is_next(self.nodes)
            affordable = self.goal.affords_trials and not (node.loose or is_last)
            candidate = self.costs.choose((missed > EXACT).nonzero()[0], gaps, trial if affordable else None)
        nearer = int(gaps[candidate, 1] < gaps[candidate, 0])
        for case in 1 - nearer, nearer:
            child = node.child(self.problem, split(candidate), case)
            child.lesson = (candidate, gaps[candidate, case], found.bound) if bounded else None
            if found.items is None:  # sub-solvers fail here, so try everything else first
                self.tree.postpone(child, penalty=10**6)
            else:
                self.tree.stack.append(child)

    def _propagate(self, node: Node, lower: Vector, upper: Vector) -> Leaf | None:
        """Propagate at every node while that pays, and at one in fifty when it does not."""
        self._credit += 0.02
        if self._credit < 1 or node.parent is None:
            return None
        steps, leaf = self._propagator.run(lower, upper, 5)
        node.forced = [*node.forced, *steps]
        self._credit = min(100.0, self._credit - 1 + (4 if steps or leaf else 0))
        return leaf

    def _relax(self, node: Node, lower: Vector, upper: Vector) -> tuple[Relaxed, Vector, Vector]:
        """The node's relaxation and the bounds that it was solved in: for a loose node, as little wider as will do."""
        if not node.loose:
            return self.goal.relax(lower, upper), lower, upper
        for share in LOOSENINGS:
            slack, rounding = share * self.relaxation.widening, ROUNDING * (4 if share > 1 else share)
            slack[self.problem.integers] *= share > 1
            low, high = lower - slack - rounding * np.abs(lower), upper + slack + rounding * np.abs(upper)
            found = self.relaxation.solve(np.zeros(self.problem.n), low, high, is_feasible)
            if share > 1 and found.leaf:
                return found, low, high
            if share < 1 and found.items is not None:
                return self.goal.relax(low, high), low, high
        return Relaxed(), lower, upper

    def _trial(self, split: Splitter, before: float, lower: Vector, upper: Vector, candidate: int) -> Trial:
        rises, closed = np.zeros(2), False
        for case in 0, 1:
            low, high = lower.copy(), upper.copy()
            split(candidate).case(self.problem, case).impose(low, high)
            found = self.goal.estimate(low, high)
            rises[case] = self._rise(found, before)
            closed |= bool(found.leaf) or found.value >= self.incumbent.cutoff
        return rises, closed

    def _rise(self, found: Relaxed, before: float) -> float:
        """An infeasible case counts as one that rises to the cutoff."""
        room = self.incumbent.cutoff - before
        if found.is_empty:
            return room if room < math.inf else 0.1 * abs(before) + 1e-3
        return max(0.0, min(found.value - before, room))

    def _refute(self, node: Node, leaf: Leaf, lower: Vector, upper: Vector) -> bool:
        if not self.goal.needs_leaves:
            self.tree.close(node, None)
        elif self.relaxation.firm(leaf, lower, upper):
            self.tree.close(node, leaf)
        elif node.loose:
            self._prune(node)
        else:
            node.loose, node.lesson = True, None
            self.doubtful.append(node)
        return False

    def _prune(self, node: Node) -> bool:
        """Close a node by its bound. If that is below the cutoff, as nothing is left to branch on, it limits the proof.

        A loose node holds no exact solution, so it leaves nothing in doubt.
        """
        level = math.inf if node.loose else max(node.bound, node.level)
        self.floor, self.floor_level = min(self.floor, node.bound), min(self.floor_level, level)
        self.tree.close(node, node.reason)
        return False
