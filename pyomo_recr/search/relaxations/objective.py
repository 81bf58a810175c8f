"""The node solver for an objective: an LP or a convex QP, with any cuts, and McCormick envelopes for its products."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Vector
from pyomo_recr.search.lp.answer import Enough, Relaxed, any_point
from pyomo_recr.search.nodes import Branch, Node
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.extended import Extended, extend
from pyomo_recr.search.relaxations.minimand import Minimand
from pyomo_recr.search.relaxations.precision import FAIR, suits_node
from pyomo_recr.search.relaxations.protocol import LinearNodes, NodeSolver
from pyomo_recr.search.relaxations.spatial_branching import SpatialBranching
from pyomo_recr.search.task import Task

BENT = 1e-3  # of a value: more rounding may have bent a flat direction, and so given a bound where there is none
MISS_SHARE = 1e-3  # of the gap: an envelope that misses by less is no reason to branch


class ObjectiveNodes(NodeSolver):
    def __init__(self, task: Task, cuts: Cuts = NodeSolver.cuts, minimand: Minimand | None = None) -> None:
        super().__init__(task)
        self.cuts, self._minimand = cuts, (minimand := minimand or task.minimand)
        self._lp, self.affords_trials = extend(task.minimand_lp, minimand, cuts), minimand.curvature is None
        cost, constant = minimand.convex.linear, minimand.convex.constant
        self.linear = LinearNodes(cost, constant, curvature=minimand.curvature, rewriting=minimand.rewriting)
        if isinstance(self._lp, Extended):
            self.spatial = SpatialBranching(self._lp)
            self.candidates += len(self.spatial.variables)
            self.linear = self.linear._replace(extended=self._lp, ranged=self.spatial.variables)

    def solve(self, node: Node, lower: Vector, upper: Vector) -> Relaxed:
        found = self.minimise(lower, upper, partial(suits_node, self.incumbent, lower, upper))
        if (rewriting := self._minimand.rewriting) is None or found.items is None:
            return found
        rounding = FEW_EPS * rewriting.added.terms(found.items[: self.problem.n])
        # Far out, the objective as written cannot tell this point from a better one, so its rounding is not forgiven.
        share = rounding / (self.incumbent.scaling.weight + abs(found.value))
        is_bent = share > BENT and self._minimand.curvature is not None
        found = replace(found.blurred(rounding), exact=found.exact and share <= FAIR)
        return replace(found, bound=-np.inf) if is_bent else found

    def estimate(self, lower: Vector, upper: Vector, extra: Vector | float = 0.0) -> Relaxed:
        return self.minimise(lower, upper, any_point, extra)

    def minimise(self, lower: Vector, upper: Vector, enough: Enough, extra: Vector | float = 0.0) -> Relaxed:
        convex, is_quadratic = self._minimand.convex, self._minimand.curvature is not None
        found = self._lp.solve(
            convex.linear + extra, lower, upper, lambda f: enough(f.plus(convex.constant)), is_quadratic
        )
        return found.plus(convex.constant)

    def priorities(self, slacks: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        least = MISS_SHARE * self.incumbent.gap(found.value if found.value > -np.inf else 0.0)
        return self.spatial.slacks(slacks, found, lower, upper, least) if self.spatial else slacks

    def split(self, items: Vector, lower: Vector, upper: Vector, candidate: int) -> Branch:
        if self.spatial and candidate >= self.discrete:
            return self.spatial.split(candidate - self.discrete, items, lower, upper)
        return super().split(items, lower, upper, candidate)
