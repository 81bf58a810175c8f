"""Which nodes the kernel takes, and for how long. Every rule counts work, so a cached kernel gives one tree."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_recr.linalg.work import CALL, ENTRY, charge
from pyomo_recr.problem import ROUNDING, Indices, Vector
from pyomo_recr.result import Statistics
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.kernel.arrays import NODES, Model, Rules, Workspace, new_workspace
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.subtree import work_of
from pyomo_recr.search.kernel.transfer import begin, model_of, subtree_of
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.policies import Policy
from pyomo_recr.search.proof_log import Subtree
from pyomo_recr.search.relaxations.protocol import LinearNodes, NodeSolver
from pyomo_recr.search.task import Task

Bounds = tuple[Vector, Vector]

ENDLESS = 2**62  # nodes, within a 64-bit integer
LARGEST = 100_000  # entries of a tableau: beyond this HiGHS, with its sparse factors, is about as quick
MOST_ITEMS = 1000  # a node takes pivots in proportion, and nothing interrupts it
PER_ITEM = 30  # products that a pivot's choice of a row and a column costs, for each item
FEW_CANDIDATES = 25  # with fewer, HiGHS mostly closes the tree in less time than it takes to load the kernel

# These are in ticks.
START, LATE_START = 4e3, 1e5  # the work on nodes before the kernel is loaded; and with few candidates
PROOF_START = 1e6  # without an objective: rectification and the pair sum mostly end sooner, with smaller proofs
HEAD_START = 2e5  # before the plug-ins get a node again
SHORTEST, LONGEST = 3e3, 1e5  # one subtree. Between these, each gets as much as all before it.
EARLY = 3e4  # within this a search may well end, and has no use for a bound
FOR_PLUGINS = 0.1  # of its work, at most, then goes to the nodes that they want
BREADTH = 0.1  # of its work after that goes to single nodes, as only the best of all can raise the bound


class Kernel:
    def __init__(
        self,
        relaxation: NodeSolver,
        linear: LinearNodes,
        policy: Policy,
        costs: Vector,
        root_bounds: Bounds,
        start: float,
    ) -> None:
        self._task, self._relaxation, self._linear, self._policy = relaxation.task, relaxation, linear, policy
        self._costs, self._start, self._has_objective = costs, start, relaxation.problem.objective is not None
        self._root_bounds, self.work, self._on_single_nodes, self._taken_over = root_bounds, 0.0, 0.0, 0.0

    def is_in_charge(self, work: float) -> bool:
        """Whether it has most nodes, or soon will, so that strong branching on the others would be wasted."""
        return self._has_objective and (self.work > 0 or work < self._start)

    def can_take(self, node: Node) -> bool:
        """Tolerances and rays are for the sub-solvers."""
        may_be_bounded = node.bound > -math.inf or node.parent is None or not self._has_objective
        return may_be_bounded and not (node.loose or node.is_hard)

    def takes(self, node: Node, work: float, is_diving: bool, is_wanted: Callable[[], bool]) -> bool:
        """Given the search's work, and whether a plug-in wants a node. Until there is a point, the sub-solvers get
        half of the work, in whole dives.
        """
        if work < self._start or not self.can_take(node):
            return False
        self._taken_over = self._taken_over if self.work else work
        if self._has_objective and self.work < HEAD_START:
            is_due = True
        elif self._task.incumbent.value < math.inf:
            is_due = work - self._taken_over - self.work > FOR_PLUGINS * self.work or not is_wanted()
        else:
            is_due = 2 * self.work <= work - self._start and (work == 0 or not is_diving)
        return is_due and COMPILER.is_ready(self._task.monitor)

    def explore(self, node: Node, lower: Vector, upper: Vector) -> Subtree:
        monitor, limit, (model, space) = self._task.monitor, self._task.options.node_limit, self._arrays
        t, before = space.tableau, monitor.meter.work
        pivot_work = ENTRY / 8 * (model.matrix.size + PER_ITEM * len(t.items))
        most_work = math.ceil(np.clip(self.work, SHORTEST, LONGEST) / pivot_work)
        is_single = self._has_objective and self._on_single_nodes < BREADTH * (self.work - EARLY)
        most_nodes = 1 if is_single else ENDLESS if limit is None else min(limit - monitor.nodes, ENDLESS)

        t.numbers[:], t.indices[:] = self._root_tableau
        begin(space, lower, upper, node.bound)
        cutoff = self._task.incumbent.cutoff
        while COMPILER.explore(model, space, self._costs, self._rules, most_work, most_nodes):
            self._offer(space)
            if cutoff == math.inf > self._task.incumbent.cutoff:  # a first point may be awaited, or be all that is due
                break
        subtree = subtree_of(space, self._task.problem, self._linear, self._policy.needs_leaves)

        charge(pivot_work * work_of(space) + CALL * (3 + len(subtree.outline) / 10))
        self.work += monitor.meter.work - before
        self._on_single_nodes += (monitor.meter.work - before) * is_single
        monitor.nodes += int(space.counts[NODES])
        monitor.statistics += Statistics(lo_solves=int(space.counts[NODES]), lo_pivots=int(t.pivots[0]))
        if not is_single:
            slacks = np.maximum(self._task.problem.choices.slacks(t.items), 0)
            monitor.record("search", slacks.prod(axis=1).sum(), int((slacks.min(axis=1) > EXACT).sum()))
        return subtree

    @property
    def _rules(self) -> Rules:
        return Rules(self._task.incumbent.cutoff, self._policy.needs_leaves, self._relaxation.weakest)

    @cached_property
    def _arrays(self) -> tuple[Model, Workspace]:
        model = model_of(self._task.problem, self._task.forms.widening, self._linear, self._relaxation.cuts.rows)
        return model, new_workspace(model)

    @cached_property
    def _root_tableau(self) -> tuple[Vector, Indices]:
        """The optimal one, which is dual feasible at every node. The rest of this visit to the root is dropped."""
        (model, space), (lower, upper), cuts = self._arrays, self._root_bounds, self._relaxation.cuts.rows
        if cuts:
            lower, upper = np.append(lower, cuts.least), np.append(upper, np.full(len(cuts), np.inf))
        begin(space, lower, upper, -math.inf)
        COMPILER.explore(model, space, self._costs.copy(), Rules(math.inf, False, -math.inf), 1, 1)
        return space.tableau.numbers.copy(), space.tableau.indices.copy()

    def _offer(self, space: Workspace) -> None:
        """A point that is not exact to rounding could win by the tolerance. It is dropped, and its node is hard."""
        problem, weights = self._task.problem, space.duals.weights
        v, size = space.tableau.items[: problem.n].copy(), problem.n + problem.m
        charge(3 * CALL)
        if problem.residual(v) <= ROUNDING:
            self._policy.take_vertex(v, None if weights[size:].any() else weights[:size].copy())


def suits_kernel(task: Task, rows: int) -> bool:
    """Whether an LP of so many rows is small enough, and the user has chosen no sub-solver for it."""
    n = task.problem.n
    return 0 < rows * n <= LARGEST and rows + n <= MOST_ITEMS and task.options.lo_solver == "auto"


def kernel_for(
    relaxation: NodeSolver, policy: Policy, costs: Vector, root_bounds: Bounds, uses_kernel: bool
) -> Kernel | None:
    if not (
        relaxation.linear and suits_kernel(relaxation.task, relaxation.problem.m + len(relaxation.cuts.rows or ()))
    ):
        return None
    start = LATE_START if relaxation.candidates < FEW_CANDIDATES else START
    start = PROOF_START if relaxation.problem.objective is None else start
    return Kernel(relaxation, relaxation.linear, policy, costs, root_bounds, 0.0 if uses_kernel else start)
