"""When the kernel has a turn in a search, for how long, and how threads share it."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Vector
from pyomo_recr.result import Statistics
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.goals.any_solution import Goal, LinearNodes
from pyomo_recr.search.kernel.arrays import NODES, RECORDS, Model, Rules, Tableau, Workspace, new_workspace
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.errand import begin, graft, offer
from pyomo_recr.search.kernel.root_tableau import model_of, root_tableau
from pyomo_recr.search.kernel.subtree import AT_POINT, PAUSED, work_of
from pyomo_recr.search.tree import Node, Tree

LARGEST = 100_000  # entries of a tableau: beyond this HiGHS, with its sparse factors, is about as quick
MOST_ITEMS = 1000  # a node takes pivots in proportion, and nothing interrupts it
NODES_BEFORE = 1  # by the sub-solvers, whose heuristics give the kernel a cutoff to start with
NODES_BEFORE_PROOF = 500  # without an objective: rectification and the pair sum mostly end sooner, with smaller proofs

# An effort is what the schedule counts as one node. Work is counted in pivots, whose price goes by the tableau's size.
EFFORT = 12_000_000  # products, or a few milliseconds
PER_ITEM = 30  # products that a pivot's choice of a row and a column costs, for each item
ERRAND_WORK = 100  # pivots that it takes to send a node and to graft its subtree
HEAD_START = 60  # efforts, before the sub-solvers' heuristics get a share again
SHARE = 40  # efforts for each node by the sub-solvers, once there is a point. Until then it is one.
LATE = 1000  # efforts, beyond which work counts for ever less once there is a point: heuristics have had their chance
LONGEST = 40  # efforts in a turn. Up to that, each is as long as all before it.
BREADTH = 0.1  # of a turn: at first it visits single nodes, as only the best of all can raise the bound
EARLY = 10  # efforts, within which a search may well end, and has no use for a bound
SLICE, PLAIN_SLICE = 1.0, 0.05  # efforts between two looks at the clock: compiled, and not


class Kernel:
    """No budget is a time, so one thread is repeatable. `floor` is the least bound of the nodes that it has pruned."""

    def __init__(self, goal: Goal, linear: LinearNodes, tree: Tree, monitor: Monitor, first_node: int) -> None:
        self._goal, self._linear, self._tree, self._monitor, self._first_node = goal, linear, tree, monitor, first_node
        m, n = _shape(goal, linear)
        self._work_per_effort = EFFORT / (m * n + PER_ITEM * (m + n))
        self._costs = np.zeros((goal.candidates + 1, 2, 2))  # threads share these, and may lose an observation
        self._lock, self._threads, self._is_over = threading.Lock(), 1, False
        self._latest: Vector | None = None  # the items at the last node, for the log
        self.effort, self.floor = 0.0, math.inf

    def is_due(self, visits: int) -> bool:
        """Given the nodes that the sub-solvers have had. Until there is a point, it lets their dives end."""
        tree, has_objective = self._tree, self._goal.problem.objective is not None
        if visits < self._first_node or not self._takes(tree.next) or tree.is_crowded or not COMPILER.is_available:
            return False
        if has_objective and self.effort < HEAD_START:
            return True
        if self._goal.incumbent.value < math.inf:
            return self.effort < SHARE * visits
        return self.effort <= visits - self._first_node and (visits == 0 or not tree.stack)

    def is_next(self, visits: int) -> bool:
        """Whether it takes over after this node, so that trials for the sub-solvers' pseudo-costs would be wasted."""
        return visits == self._first_node and self._goal.problem.objective is not None and COMPILER.is_available

    def take_turn(self) -> None:
        options, tree, hard = self._goal.incumbent.options, self._tree, list[Node]()
        efforts = min(max(1.0, self.effort), LONGEST)
        most_nodes = 2**62 if options.node_limit is None else options.node_limit - self._monitor.nodes
        threads = min(options.threads, len(tree)) if COMPILER.compiled and most_nodes > RECORDS else 1
        work = partial(self._work, *self._start, efforts, most_nodes // threads, hard)
        wants_bound = self._goal.problem.objective is not None and self.effort > EARLY
        self._threads, self._is_over = threads, False
        with ThreadPoolExecutor(threads, "recr") as pool:
            others = [pool.submit(work, 0.0) for _ in range(threads - 1)]
            work(BREADTH * threads * wants_bound)  # single nodes hold Python's lock, so one thread takes them all
        for other in others:
            other.result()
        tree.stack += hard
        self._goal.explore_soon()
        if self._latest is not None:
            gaps = np.maximum(self._goal.problem.choices.gaps(self._latest), 0)
            self._monitor.record("search", gaps.prod(axis=1).sum(), int((gaps.min(axis=1) > EXACT).sum()))

    @cached_property
    def _start(self) -> tuple[Model, Tableau]:
        model = model_of(self._goal, self._linear)
        COMPILER.load_if_due(self._monitor)
        return model, root_tableau(model, self._linear, *self._tree.bounds(self._tree.root))

    @property
    def _goes_on(self) -> bool:
        return not (self._is_over or (self._goal.incumbent.point is not None and self._goal.satisfied()))

    def _takes(self, node: Node) -> bool:
        """Tolerances and rays are for the sub-solvers."""
        may_be_bounded = node.bound > -math.inf or node.parent is None or self._goal.problem.objective is None
        return may_be_bounded and not (node.loose or node.is_hard)

    def _work(
        self, model: Model, start: Tableau, efforts: float, most_nodes: int, hard: list[Node], breadth: float
    ) -> None:
        """One thread's part of a turn. The tree, the incumbent and the counts are touched only under the lock."""
        space, most_work = new_workspace(model), math.ceil(efforts * self._work_per_effort)
        deep_work = most_work * (1 - breadth)
        with np.errstate(all="ignore"):
            while most_work > 0 and most_nodes > 0 and (node := self._send(space, start)):
                self._explore(model, space, most_work, 1 if most_work > deep_work else most_nodes)
                most_work -= self._receive(space, node, hard)
                most_nodes -= int(space.counts[NODES])
        self._is_over |= most_work <= 0  # the other threads end too, so that none is waited for

    def _send(self, space: Workspace, start: Tableau) -> Node | None:
        tree = self._tree
        with self._lock:
            while tree and self._goes_on and self._takes(tree.next):
                node = tree.pop()
                if node.bound < self._goal.incumbent.cutoff:
                    begin(space, start, *tree.bounds(node), node.bound)
                    return node
                self.floor = min(self.floor, node.bound)
                tree.close(node, node.reason)
        return None

    def _explore(self, model: Model, space: Workspace, most_work: int, most_nodes: int) -> None:
        """In slices, between which limits are noticed and the kernel may be compiled. They do not change its path."""
        goal, state = self._goal, PAUSED
        while state in (PAUSED, AT_POINT) and work_of(space) < most_work and self._goes_on:
            COMPILER.load_if_due(self._monitor)
            self._monitor.check()
            until = work_of(space) + math.ceil(self._work_per_effort * (SLICE if COMPILER.compiled else PLAIN_SLICE))
            with self._lock:
                rules = Rules(goal.incumbent.cutoff, goal.needs_leaves, goal.weakest)
            state = COMPILER.explore(model, space, self._costs, rules, min(until, most_work), most_nodes)
            if state == AT_POINT:
                with self._lock:
                    offer(space, goal)
                    self._is_over |= rules.cutoff == math.inf > goal.incumbent.cutoff  # a first point may be awaited

    def _receive(self, space: Workspace, node: Node, hard: list[Node]) -> int:
        """Returns the errand's work."""
        nodes, work = int(space.counts[NODES]), int(work_of(space)) + ERRAND_WORK
        with self._lock:
            grafted = graft(space, node, self._tree, self._goal)
            hard += grafted.hard
            self._tree.stack += grafted.open
            self._tree.end_dive()
            self.floor = min(self.floor, grafted.floor)
            discount = 1 + self.effort / LATE if self._goal.incumbent.value < math.inf else 1
            self.effort += work / (self._work_per_effort * self._threads * discount)
            self._monitor.nodes += nodes
            self._monitor.statistics += Statistics(lo_solves=nodes, lo_pivots=int(space.tableau.pivots[0]))
            self._latest = space.tableau.items
        return work


def kernel_for(goal: Goal, tree: Tree, monitor: Monitor, is_long: bool = False) -> Kernel | None:
    """If the nodes are small linear problems, and the user has chosen no sub-solver for those.

    It starts at once in a part of a search that `is_long` already.
    """
    linear = goal.linear_nodes() if goal.incumbent.options.lo_solver == "auto" else None
    if linear is None:
        return None
    m, n = _shape(goal, linear)
    if not 0 < m * n <= LARGEST or m + n > MOST_ITEMS:
        return None
    first_node = NODES_BEFORE_PROOF if goal.problem.objective is None else NODES_BEFORE
    return Kernel(goal, linear, tree, monitor, 0 if is_long else first_node)


def _shape(goal: Goal, linear: LinearNodes) -> tuple[int, int]:
    return goal.problem.m + len(linear.cuts or ()), goal.problem.n
