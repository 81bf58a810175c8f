"""One problem on its way to a verdict: the forms of it that the stages share, and what they have found."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from pyomo_recr.methods.finish import active_set
from pyomo_recr.methods.reqr import convex_split
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.proof import Leaf, Proof, Split
from pyomo_recr.reductions.alignment import Alignment, align
from pyomo_recr.reductions.presolve import Presolved, presolve
from pyomo_recr.reductions.propagation import Propagator
from pyomo_recr.reductions.rank import independent_bounds
from pyomo_recr.reductions.scaling import Scaling, scale
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.curvature import Curvature
from pyomo_recr.search.engine import Search
from pyomo_recr.search.goal import Goal
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.local import LocalOptimum
from pyomo_recr.search.optimum import Optimum
from pyomo_recr.search.relaxation import Relaxation
from pyomo_recr.search.solvers import Solvers
from pyomo_recr.search.tree import Node, Outline, Tree
from pyomo_recr.subsolvers.linalg import LastFactor, is_semidefinite
from pyomo_recr.subsolvers.protocol import Factory
from pyomo_recr.system import System


@dataclass(eq=False)
class Memory:
    """What one solve leaves for the next. Each part is used only where it is still valid."""

    point: Vector | None = None
    scaling: Scaling | None = None
    solvers: Solvers | None = None
    factor: LastFactor = field(default_factory=LastFactor)


@dataclass(frozen=True)
class Setting:
    """What the parts of one solve have in common."""

    options: Options
    lo: Factory
    qo: Factory
    monitor: Monitor


class Work:
    """`problem` is the scaled one, and so are all points; `system` is its presolved and aligned form."""

    def __init__(self, original: Problem, setting: Setting, memory: Memory | None = None) -> None:
        self.original, self.setting, self.memory = original, setting, memory or Memory()
        self.options, self.monitor = setting.options, setting.monitor
        self.scaling = self.memory.scaling = scale(original, self.memory.scaling)
        self.problem, self.widening = self.scaling.problem, self.options.tolerance * self.scaling.factors
        hessian = None if self.problem.objective is None else self.problem.objective.hessian
        self._curvature = Curvature(hessian) if hessian is not None and self._convex else None
        self.incumbent = Incumbent(self.scaling, self.options, self._curvature)
        self.propagator = Propagator(self.problem, self.widening)
        self.root, (self.lower, self.upper) = Node(), (ends.copy() for ends in self.problem.relaxation)
        self.start: Vector | None = None
        self.bound = self.level = -math.inf  # in the original's units
        self.outcome: Outcome | None = None

    @property
    def system(self) -> System:
        return self._aligned.system

    @cached_property
    def _presolved(self) -> Presolved:
        """The methods know no integers, so each is fixed at its value nearest zero."""
        lower, upper, j = self.lower.copy(), self.upper.copy(), self.problem.integers
        lower[j] = upper[j] = np.clip(0, np.ceil(lower[j]), np.floor(upper[j]))
        return presolve(self.problem, lower, upper)

    @cached_property
    def _aligned(self) -> Alignment:
        return align(self._presolved.problem)

    def regularise(self) -> None:
        """From now on, leave what is redundant out of the system. Finding it takes too long for the first tries."""
        if bounds := independent_bounds(self._presolved.problem):
            self._presolved = self._presolved.then(presolve(self._presolved.problem, *bounds))
            self._aligned = align(self._presolved.problem)

    def forward(self, v: Vector) -> Vector:
        return self._aligned.forward(self._presolved.forward(v))

    def exact(self, y: Vector, method: str | None = None) -> Vector | None:
        """The problem's point, if y solves the system to rounding. Given a method, records the step as its own.

        Rounding is judged by the data's size: a point that has drifted far would pass the check by its own.
        """
        system, F = self.system, self.system.values(y)
        if method:
            self.monitor.record(method, *system.progress(y, F))
        size = min(np.abs(y).max(initial=0), 1e3 * np.abs(system.q).max(initial=1))
        if system.errors(y, F).max(initial=0) <= EXACT + 1e-14 * size:
            return self._presolved.invert(self._aligned.invert(y))
        return None

    def offer(self, y: Vector, method: str | None = None) -> bool:
        v = self.exact(y, method)
        return v is not None and self.incumbent.offer(v)

    def finish(self, y: Vector, system: System | None = None, aim: Vector | None = None) -> bool:
        return any(map(self.offer, active_set(system or self.system, y, self.memory.factor, aim=aim)))

    def offer_or_finish(self, y: Vector, method: str | None = None) -> bool:
        return self.offer(y, method) or self.finish(y)

    def finished(self, v: Vector) -> Iterator[Vector]:
        """The finish, from and to points of the problem."""
        for y in active_set(self.system, self.forward(v), self.memory.factor):
            if (exact := self.exact(y)) is not None:
                yield exact

    def tree(self) -> Tree:
        return Tree(self.problem, self.root, *self.problem.relaxation)

    def relaxation(self) -> Relaxation:
        objective, last, setting = self.problem.objective, self.memory.solvers, self.setting
        hessian = None if objective is None else objective.hessian
        if hessian is not None and not self._convex:
            hessian = convex_split(hessian)
        hessian = hessian if hessian is not None and hessian.nnz else None
        if not (last and last.serves(self.problem.matrix, hessian, setting.lo, setting.qo)):
            curvature = None if hessian is None else self._curvature or Curvature(hessian)
            last = self.memory.solvers = Solvers(self.problem.matrix, curvature, setting.lo, setting.qo)
        return Relaxation(self.problem, self.widening, last, self.monitor)

    def search(self, tree: Tree) -> Search:
        objective, parts = self.problem.objective, (self.relaxation(), self.incumbent, self.finished)
        goal = Goal(*parts) if objective is None else (Optimum if self._convex else LocalOptimum)(*parts, objective)
        return Search(goal, tree, self.propagator, self.monitor)

    @cached_property
    def _convex(self) -> bool:
        objective = self.problem.objective
        return objective is None or objective.hessian is None or is_semidefinite(objective.hessian)

    def refute(self, outline: Outline, stage: str) -> None:
        proof = [self.scaling.invert_leaf(node) if isinstance(node, Leaf) else node for node in outline]
        if all(isinstance(node, Split | Leaf) for node in proof):
            self.outcome = Outcome(Status.INFEASIBLE, stage, proof=cast(Proof, proof))
        else:
            self.outcome = Outcome(Status.NUMERICAL_FAILURE, stage)

    def conclude(self, status: Status, stage: str) -> None:
        self.outcome = self.report(status, stage)

    def report(self, status: Status, stage: str) -> Outcome:
        """The incumbent, in the original's units."""
        best, scaling = self.incumbent, self.scaling
        point, ray = (None if v is None else scaling.invert(v) for v in (best.point, best.ray))
        duals = None if best.weights is None else best.weights * scaling.factors / scaling.weight
        return Outcome(status, stage, point=point, ray=ray, duals=duals, bound=self.bound)
