"""The ways to put a program to sub-solvers: to the chosen ones first, and to built-in ones when those have failed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.linalg.sums import Sums
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Problem
from pyomo_recr.search.lp.program import Operators, Program
from pyomo_recr.search.lp.rays import FarkasLo
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import Highs, with_pivots
from pyomo_recr.subsolvers.piqp import Piqp
from pyomo_recr.subsolvers.protocol import Answer, Factory, State

DISTANT = 1e5  # scaled bounds beyond this are left out at first
RIDGES = 0.0, 1e-9, 1e-6  # shares added to the Hessian's diagonal, lest a solver drift off along a flat face
GAIN = 2.0**20  # on the costs, so that the small ones rise above a sub-solver's tolerance


class Solvers:
    """The chosen sub-solvers for one matrix and convex Hessian, and the operators that check their answers."""

    def __init__(self, matrix: sp.csr_array, curvature: Curvature | None, lo: Factory, qo: Factory) -> None:
        self.matrix, self._curvature, self.lo, self.qo = matrix, curvature, lo, qo
        self.hessian = None if curvature is None else curvature.hessian
        self.linear = Guarded(lo, matrix)

    def can_stand_for(self, other: "Solvers") -> bool:
        mine, theirs = self.hessian, other.hessian
        alike = self.matrix is other.matrix and (self.lo, self.qo) == (other.lo, other.qo)
        return alike and (mine is theirs if mine is None or theirs is None else not (mine != theirs).nnz)

    def on(self, matrix: sp.csr_array) -> "Solvers":
        """For another matrix of the same shape. The linear solver moves there, with its basis if it can."""
        moved = Solvers(matrix, self._curvature, self.lo, self.qo)
        moved.linear = self.linear
        moved.linear.change(matrix)
        return moved

    @cached_property
    def quadratic(self) -> Guarded:
        return Guarded(self.qo, self.matrix, self.hessian)

    @cached_property
    def without_hessian(self) -> Operators:
        return Operators(Sums(self.matrix))

    @cached_property
    def with_hessian(self) -> Operators:
        return Operators(self.without_hessian.rows, self._curvature)

    @cached_property
    def elastic(self) -> Guarded:
        """On (v, s, t), with the rows Av + s - t. Its multipliers stand in for a ray that was not given."""
        identity = sp.eye_array(self.matrix.shape[0])
        return Guarded(self.lo, sp.hstack([self.matrix, identity, -identity], format="csr"))


class Questions:
    """Each generator goes on only for as long as its answers fail their checks."""

    def __init__(self, problem: Problem, solvers: Solvers, monitor: Monitor) -> None:
        self.problem, self.solvers, self.monitor = problem, solvers, monitor
        sizes = np.abs(problem.relaxation)
        self._has_distant = ((sizes > DISTANT) & (sizes < np.inf)).any()

    def first(self, program: Program) -> Iterator[Answer]:
        """The chosen sub-solver's answer, and a ray for a claim that came without a good one."""
        cost, lower, upper, quadratic = program.cost, program.lower, program.upper, program.operators.is_quadratic
        solver = self.solvers.quadratic if quadratic else self.solvers.linear
        if self._has_distant:  # simplex would rest on them, and lose the digits of everything else
            near = np.where(lower < -DISTANT, -np.inf, lower), np.where(upper > DISTANT, np.inf, upper)
            yield solver.solve(cost, *near, self.monitor)
        answer = solver.solve(cost, lower, upper, self.monitor)
        yield answer
        if answer.state is State.INFEASIBLE and not quadratic:
            yield self._least_violation(program)
        elif answer.state is State.UNBOUNDED:
            yield self.steepest_ray(program, self.solvers.lo)

    def again(self, program: Program, refutes: bool) -> Iterator[Answer]:
        """Other questions, other scales and other solvers. Unless it `refutes`, no Farkas ray is sought: to show that
        there is none can take simplex many times as long as the program itself.
        """
        cost, lower, upper, monitor = program.cost, program.lower, program.upper, self.monitor
        A, quadratic, chosen_first = (
            self.problem.matrix,
            program.operators.is_quadratic,
            dict.fromkeys([self.solvers.lo, Highs]),
        )
        if not quadratic:
            for lo in chosen_first if refutes else ():
                for ray in FarkasLo(self.problem, lower, upper, lo).rays(monitor):
                    yield Answer(State.INFEASIBLE, duals=ray)
            for gain in (1.0, GAIN) if cost.any() else (1.0,):  # primal simplex takes a long step for an endless one
                answer = Guarded(partial(Highs, dual=True), A).solve(gain * cost, lower, upper, monitor)
                yield answer if answer.duals is None else replace(answer, duals=answer.duals / gain)
        if cost.any():
            for lo in chosen_first:
                yield self.steepest_ray(program, lo)
        if quadratic:  # HiGHS is not asked: its quadratic code can take many seconds on one degenerate node
            yield from (self._with_ridge(program, ridge) for ridge in RIDGES[self.solvers.qo is Piqp :])

    def _with_ridge(self, program: Program, ridge: float) -> Answer:
        H = sp.csr_array(self.solvers.hessian)
        raised = H + sp.diags_array(ridge * np.where(H.diagonal() > 0, H.diagonal(), 1.0))
        return Guarded(Piqp, self.problem.matrix, raised).solve(
            program.cost, program.lower, program.upper, self.monitor
        )

    def steepest_ray(self, program: Program, lo: Factory) -> Answer:
        """The steepest direction that meets no bound and no curvature."""
        n, A = self.problem.n, self.problem.matrix
        low = np.where(np.isfinite(program.lower), 0.0, -np.inf)
        high = np.where(np.isfinite(program.upper), 0.0, np.inf)
        low[:n], high[:n] = np.maximum(low[:n], -1), np.minimum(high[:n], 1)
        if program.operators.is_quadratic:
            A = sp.vstack([A, self.solvers.hessian], format="csr")
            low, high = np.append(low, np.zeros(n)), np.append(high, np.zeros(n))
        pivots = 200 + 5 * len(low)  # a cone is wholly degenerate, and simplex can stall on it
        answer = Guarded(with_pivots(lo, pivots), A).solve(program.cost, low, high, self.monitor)
        return Answer(State.UNBOUNDED, ray=answer.point)

    def _least_violation(self, program: Program) -> Answer:
        """If the rows' violations cannot all be zero, the multipliers at their least sum are a Farkas ray."""
        n, slacks = self.problem.n, 2 * self.problem.m
        cost = np.append(np.zeros(n), np.ones(slacks))
        lower = np.insert(program.lower, n, np.zeros(slacks))
        upper = np.insert(program.upper, n, np.full(slacks, np.inf))
        return Answer(State.INFEASIBLE, duals=self.solvers.elastic.solve(cost, lower, upper, self.monitor).duals)
