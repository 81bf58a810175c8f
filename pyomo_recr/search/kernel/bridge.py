"""Which nodes the kernel takes, and for how long. Every rule counts work, so a cached kernel gives one tree."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from pyomo_recr.options import Options
from pyomo_recr.problem import Vector
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.lifting import coupled
from pyomo_recr.search.kernel.runner import Bounds, Runner
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.policies import Policy
from pyomo_recr.search.proof_log import Subtree
from pyomo_recr.search.relaxations.protocol import NodeSolver
from pyomo_recr.search.task import Task

ENDLESS = 2**62  # nodes, within a 64-bit integer
MOST_ITEMS = 12_000  # each pivot passes over them all, where HiGHS touches only those that change
MOST_ENTRIES = 400_000
SMALL_ITEMS, SMALL_ENTRIES = 1000, 100_000  # of a matrix on which its nodes are a hundred times as fast as HiGHS's
MOST_COUPLED = 50  # variables in a convex part that is not separable: with more, a QP beats the rounds of tangents
FEW_CANDIDATES = 25  # with fewer, HiGHS mostly closes the tree in less time than it takes to load the kernel

# These are in ticks.
START, LATE_START = 4e3, 1e5  # the work on nodes before the kernel is loaded; and with few candidates
LARGE_START = 3  # dives, on a larger matrix: the cuts and the first points then come before the kernel
PROOF_START = 1e6  # without an objective: rectification and the pair sum mostly end sooner, with smaller proofs
HEAD_START = 2e5  # before the plug-ins get a node again
SHORTEST, LONGEST = 3e3, 1e5  # one subtree. Between these, each gets as much as all before it.
EARLY = 3e4  # within this a search may well end, and has no use for a bound
BREADTH = 0.1  # of its work after that goes to single nodes, as only the best of all can raise the bound


class Kernel:
    """The `runner` is made when first asked for. The parts of a search share it, and its root's basis."""

    def __init__(self, task: Task, runner: Callable[[], Runner], policy: Policy, costs: Vector, start: float) -> None:
        self._task, self.runner, self._policy, self._costs, self._start = task, runner, policy, costs, start
        self._is_small, self._has_objective = is_small(task), task.problem.objective is not None
        self.work, self._on_single_nodes = 0.0, 0.0

    def is_in_charge(self, work: float) -> bool:
        """Whether it has most nodes, or soon will, so that strong branching on the others would be wasted."""
        return self._has_objective and (self.work > 0 or (self._is_small and work < self._start))

    def can_take(self, node: Node) -> bool:
        """Tolerances and rays are for the sub-solvers."""
        return not (node.loose or node.is_hard)

    def only_lends(self, node: Node) -> bool:
        """Whether a node that it has not taken is only to be shown to the plug-ins."""
        return self._has_objective and self.work > 0 and self._task.incumbent.value < math.inf and self.can_take(node)

    def takes(self, node: Node, work: float, is_diving: bool, is_wanted: Callable[[], bool]) -> bool:
        """Given the search's work, and whether a plug-in wants a node. Until there is a point, the sub-solvers get
        half of the work, in whole dives.
        """
        if work < self._start or not self.can_take(node):
            return False
        if self._has_objective and self._is_small and self.work < HEAD_START:
            is_due = True
        elif self._task.incumbent.value < math.inf:
            is_due = node.visits > 0 or not is_wanted()
        else:
            is_due = 2 * self.work <= work - self._start and (work == 0 or not is_diving)
        return is_due and COMPILER.is_ready(self._task.monitor)

    def explore(self, node: Node, lower: Vector, upper: Vector) -> Subtree:
        monitor, limit = self._task.monitor, self._task.options.node_limit
        is_single = self._has_objective and self._on_single_nodes < BREADTH * (self.work - EARLY)
        nodes = 1 if is_single else ENDLESS if limit is None else min(limit - monitor.nodes, ENDLESS)
        before, work = monitor.meter.work, float(np.clip(self.work, SHORTEST, LONGEST))
        subtree = self.runner().explore((lower, upper), node.bound, self._policy, self._costs, work, nodes)
        self.work += monitor.meter.work - before
        self._on_single_nodes += (monitor.meter.work - before) * is_single
        return subtree


def is_small(task: Task) -> bool:
    n, m = task.problem.n, task.problem.m
    return n + m <= SMALL_ITEMS and n * m <= SMALL_ENTRIES


def suits_kernel(task: Task) -> bool:
    """Whether the problem is small enough, and the user has chosen no sub-solver for it.

    With no objective it must be small, as the search's own nodes are likelier to find a solution.
    """
    problem, options = task.problem, task.options
    fits = problem.n + problem.m <= MOST_ITEMS and problem.matrix.nnz <= MOST_ENTRIES and problem.objective is not None
    is_left_to_us = options.lo_solver == "auto" and (
        task.forms.hessian is None or options.qo_solver == Options.qo_solver
    )
    return problem.n > 0 and (fits or is_small(task)) and is_left_to_us


def kernel_for(
    relaxation: NodeSolver, policy: Policy, costs: Vector, root_bounds: Bounds, uses_kernel: bool
) -> Kernel | None:
    if not (linear := relaxation.linear) or not suits_kernel(relaxation.task):
        return None
    if linear.curvature is not None and len(coupled(linear.curvature)) > MOST_COUPLED:
        return None
    start = LATE_START if relaxation.candidates < FEW_CANDIDATES else START
    start = start if is_small(relaxation.task) else LARGE_START * relaxation.task.dive_work
    start = PROOF_START if relaxation.problem.objective is None else start
    runner = cache(partial(Runner, relaxation, linear, root_bounds))
    return Kernel(relaxation.task, runner, policy, costs, 0.0 if uses_kernel else start)
