"""A node's relaxation with a convex sum of terms as its objective. Each bound comes with the leaf that proves it."""

from dataclasses import replace

import numpy as np

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.problem import Vector
from pyomo_recr.proof import Tangent
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.search.lp.answer import Enough, Relaxed, is_feasible
from pyomo_recr.search.lp.polish import corrected_bounds
from pyomo_recr.search.lp.program import Program
from pyomo_recr.search.lp.safe_bound import SafeBound
from pyomo_recr.search.lp.solver import ConvexSolver
from pyomo_recr.search.lp.sub_solvers import Solvers

TILT = 1e-7  # a scaled cost that is a hundred times what the sub-solvers overlook


class SumRelaxation:
    """It is solved on the halved problem, and answers in the terms of the whole one.

    A ranged pair is `concave` if its parts lower the sum.
    """

    def __init__(self, plain: ConvexSolver, expansion: Expansion) -> None:
        self.expansion, self._halves, hessian = expansion, expansion.halves, expansion.function.hessian
        self.curvature, halved = None if hessian is None else Curvature(hessian), self._halves.problem
        self._plain, self.concave = plain, expansion.function.linear[plain.problem.n :] < 0
        solvers = Solvers(halved.matrix, self.curvature, plain.solvers.lo, plain.solvers.qo)
        if halved is plain.problem:
            solvers.linear = plain.solvers.linear
        self._relaxation = ConvexSolver(halved, expansion.widening, solvers, plain.monitor)

    def solve(self, lower: Vector, upper: Vector, enough: Enough, widened: bool = False) -> Relaxed:
        """Within the bounds, which are `widened` by the tolerance if that is asked for."""
        function, own = self.expansion.function, self._halves.own

        def in_own_terms(found: Relaxed) -> Relaxed:
            items, rates = (None if part is None else part[own] for part in (found.items, found.rates))
            rates = rates if rates is not None and rates.any() else None
            return replace(found.plus(function.constant), items=items, rates=rates, weights=None)

        low, high = self._halves.bounds(lower, upper, any(self.concave))
        slack, quadratic = self.expansion.widening * widened, self.curvature is not None
        found = self._relaxation.solve(
            function.linear, low - slack, high + slack, lambda f: enough(in_own_terms(f)), quadratic
        )
        if found.leaf and self._halves.problem is not self._plain.problem:  # a leaf of degree one knows no parts
            return Relaxed(self._plain.solve(np.zeros(self._plain.problem.n), lower, upper).leaf)
        return found if found.leaf else in_own_terms(found)

    def roomy_tangent(self, lower: Vector, upper: Vector) -> Tangent | None:
        """A slightly weaker one, for when the tolerance's own terms are too small for a sub-solver to see.

        The cost is tilted away from each bound in the sum. Once that is given back, each has a clear multiplier.
        """
        halved, solvers, cost = self._halves.problem, self._relaxation.solvers, self.expansion.function.linear
        (low, high), n = self._halves.bounds(lower, upper, any(self.concave)), halved.n
        is_used = np.isin(np.arange(len(low)), self._halves.items(self.expansion.terms.item))
        tilt = TILT * is_used * (np.isinf(high) * 1.0 - np.isinf(low))
        tilted, quadratic = cost - tilt[:n] - halved.transposed @ tilt[n:], self.curvature is not None
        found = self._relaxation.solve(tilted, low, high, is_feasible, quadratic)
        if found.items is None or found.weights is None:
            return None
        program = Program(solvers.with_hessian if quadratic else solvers.without_hessian, cost, low, high)
        resting = np.where(tilt == 0, found.items, program.ends(tilt))  # so that no correction takes the room away
        bounds = corrected_bounds(program, (found.weights + tilt)[n:], program.anchor(found.items[:n]), resting)
        return self.tangent(next((bound for bound in bounds if bound.value > -np.inf), None))

    def tangent(self, source: SafeBound | None) -> Tangent | None:
        if source is None or source.value == -np.inf:
            return None
        point, y = np.zeros(self._halves.problem.n), source.weights[self._halves.problem.n :]
        if self.curvature is not None:
            point[self.curvature.basis] = source.p
        return self._tangent(point, y)

    def flat_tangent(self, y: Vector) -> Tangent:
        """For a linear sum, from multipliers on the original's rows."""
        halved = self._halves.problem
        return self._tangent(np.zeros(halved.n), np.append(y, np.zeros(halved.m - len(y))))

    def _tangent(self, point: Vector, y: Vector) -> Tangent:
        rows = np.flatnonzero(y[: self._halves.original.m])
        return Tangent(rows, y[rows], self.expansion.terms, self.expansion.plane(point, y))
