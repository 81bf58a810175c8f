"""One relaxation in the kernel's arrays. It searches the subtree of any node within its root's bounds."""

import math
from functools import cached_property

import numpy as np

from pyomo_recr.linalg.work import CALL, charge
from pyomo_recr.problem import ROUNDING, Indices, Vector
from pyomo_recr.result import Statistics
from pyomo_recr.search.branching import EXACT, new_pseudo_costs
from pyomo_recr.search.kernel.arrays import DEPTH, EPOCH, NODES, PIVOTS, WORK, Rules, new_workspace
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.lifting import lift
from pyomo_recr.search.kernel.presolve import presolve
from pyomo_recr.search.kernel.transfer import begin, clauses_of, simplex_of, subtree_of, take_basis
from pyomo_recr.search.policies import Policy
from pyomo_recr.search.proof_log import Subtree
from pyomo_recr.search.relaxations.protocol import LinearNodes, NodeSolver
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.protocol import State

Bounds = tuple[Vector, Vector]

TICK = 700  # units of the kernel's work
BETWEEN_LOOKS = 1e5  # ticks: a node that takes longer is paused, for a look at the clock
COLD_ITEMS = 2000  # a larger root is solved by HiGHS, whose presolve and sparse pivots then pay


class Runner:
    def __init__(self, relaxation: NodeSolver, linear: LinearNodes, root_bounds: Bounds) -> None:
        self._task, self._relaxation, self._linear, self._root_bounds = relaxation.task, relaxation, linear, root_bounds
        problem = relaxation.problem
        charge(40 * CALL + problem.matrix.nnz / 10)
        self._keeps_leaves = problem.objective is None or linear.reason is not None
        self.lifted = lift(problem, linear) if self._keeps_leaves else presolve(lift(problem, linear), problem.n)
        self.lp = simplex_of(self.lifted, linear.constant, self._task.forms.widening, len(problem.integers))
        self.space = new_workspace(self.lp, self._keeps_leaves)

    def explore(self, bounds: Bounds, bound: float, policy: Policy, costs: Vector, work: float, nodes: int) -> Subtree:
        """For about so much work, and so many nodes at most."""
        t, counts, best, monitor = self.lp.basis, self.space.counts, self._task.incumbent, self._task.monitor
        t.numbers[:], t.indices[:] = self._root_basis
        begin(t, self.space, *self._own(*bounds), bound)
        cutoff, weakest, has_mended = best.cutoff, self._relaxation.weakest, False
        while self._run(costs, Rules(best.cutoff, best.ceiling, self._keeps_leaves, weakest, False), work, nodes):
            charge(3 * CALL)
            if self._task.problem.residual(v := self._point()) <= ROUNDING:
                policy.take_vertex(v)
            elif not has_mended:  # it could win by the tolerance; and those near it are much the same
                has_mended = True
                policy.take_piece(v)
            if cutoff == math.inf > best.cutoff:  # a first point may be awaited, or be all that is due
                break
        subtree = subtree_of(self.space, self._task.problem, self._linear, self._keeps_leaves)
        charge(t.meter[WORK] / TICK + CALL * (3 + len(subtree.outline) / 10))
        monitor.nodes += int(counts[NODES])
        monitor.statistics += Statistics(lo_solves=int(counts[NODES]), lo_pivots=int(t.meter[PIVOTS]))
        if nodes > 1:
            slacks = np.maximum(self.lifted.choices.slacks(t.items), 0)
            monitor.record("search", slacks.prod(axis=1).sum(), int((slacks.min(axis=1) > EXACT).sum()))
        if best.cutoff < cutoff:
            policy.take_piece(np.asarray(best.point))
        return subtree

    def _run(self, costs: Vector, rules: Rules, work: float, nodes: int) -> bool:
        """Returns whether it has paused at a point. The first node gets whatever work it takes."""
        if (responses := self._task.responses) and not self._keeps_leaves:
            self.space = self.space._replace(clauses=clauses_of(responses, self._task.problem, self.lifted))
        while not (is_at_point := COMPILER.explore(self.lp, self.space, costs, rules, int(TICK * work), nodes)):
            if self.space.counts[NODES]:
                break
            self._task.monitor.check()
            work = self.lp.basis.meter[WORK] / TICK + BETWEEN_LOOKS
        return is_at_point

    @cached_property
    def _root_basis(self) -> tuple[Vector, Indices]:
        """The optimal one, which is dual feasible at every node, after probing. Its factors are not kept."""
        t, stack, (lower, upper) = self.lp.basis, self.space.stack, self._own(*self._root_bounds)
        if len(lower) > COLD_ITEMS and not len(t.tableau):
            highs = Guarded(Highs, self.lifted.matrix)
            if highs.solve(self.lifted.cost, lower, upper, self._task.monitor).state is State.OPTIMAL:
                take_basis(t, highs.held())
        begin(t, self.space, lower, upper, -math.inf)
        rules = Rules(math.inf, math.inf, self._keeps_leaves, -math.inf, not self._keeps_leaves)
        self._run(new_pseudo_costs(self._relaxation.candidates), rules, BETWEEN_LOOKS, 1)
        charge(t.meter[WORK] / TICK)
        if self.space.counts[DEPTH]:  # it has gone on into a case
            t.numbers[:], t.indices[:] = stack.numbers[0], stack.indices[0]
        t.marks[EPOCH] -= not len(t.tableau)
        return t.numbers.copy(), t.indices.copy()

    def _own(self, lower: Vector, upper: Vector) -> Bounds:
        """From bounds on the problem's items. A case that a kink sharpens is imposed in that form too."""
        problem, extended = self._task.problem, self._linear.extended
        choice, case = problem.choices.met(lower, upper).nonzero()
        if extended is not None:
            lower, upper = lower.copy(), upper.copy()
            lower[: problem.n], upper[: problem.n] = extended.narrowest(lower, upper)
        lower, upper = self.lifted.forward(lower, upper)
        self.lifted.choices.impose(choice, case, lower, upper)
        return lower, upper

    def _point(self) -> Vector:
        n, (lower, upper) = self._task.problem.n, self._task.problem.relaxation
        return np.clip(self.lifted.invert(self.lp.basis.items, n), lower[:n], upper[:n])
