"""A node's convex relaxation: solved by the chosen sub-solver, checked, polished, and redone if that is not enough."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Crossed, Leaf, margin
from pyomo_recr.search.lp.answer import Enough, Relaxed, any_point
from pyomo_recr.search.lp.criss_cross import pivot
from pyomo_recr.search.lp.polish import finished, on_other_faces, polished
from pyomo_recr.search.lp.program import FEW_EXCHANGES, MANY_EXCHANGES, Program, affordable
from pyomo_recr.search.lp.rays import descent, refutation
from pyomo_recr.search.lp.sub_solvers import Questions, Solvers
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.protocol import Answer, State

ROUGH = 1e-6  # of its size: how far a sub-solver's point may miss the bounds, and still guide the search


class ConvexSolver:
    def __init__(self, problem: Problem, widening: Vector, solvers: Solvers, monitor: Monitor) -> None:
        self.problem, self.widening, self.solvers, self.monitor = problem, widening, solvers, monitor
        self._zero, self._questions = np.zeros(problem.n), Questions(problem, solvers, monitor)

    def with_curvature(self, curvature: Curvature | None) -> "ConvexSolver":
        solvers = Solvers(self.problem.matrix, curvature, self.solvers.lo, self.solvers.qo)
        return ConvexSolver(self.problem, self.widening, solvers, self.monitor)

    def solve(
        self, cost: Vector, lower: Vector, upper: Vector, enough: Enough = any_point, quadratic: bool = False
    ) -> Relaxed:
        """Minimise the cost, plus the Hessian's term if `quadratic`, with more and more care until it is `enough`."""
        if (lower > upper).any():
            leaf = Crossed(int(((lower - upper) / self.widening).argmax()))
            if margin(self.problem, leaf, lower, upper) > 0:
                return Relaxed(leaf)
            lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        best = Relaxed()
        if quadratic:
            vertex = self.solve(self._zero, lower, upper)  # simplex is the quicker and surer to refute
            if vertex.leaf:
                return vertex
            best = Relaxed(items=vertex.items)
        for found in self._attempts(
            Program(self.solvers.with_hessian if quadratic else self.solvers.without_hessian, cost, lower, upper)
        ):
            if found.leaf or found.rates is not None:
                return found
            if found.items is not None and enough(best := found.joined(best)):
                break
        return best

    def endless(self, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """A point, and a ray from it along which the cost falls, if there are any."""
        program = Program(self.solvers.without_hessian, cost, lower, upper)
        return self._checked(program, self._questions.steepest_ray(program, self.solvers.lo))

    def firm(self, leaf: Leaf, lower: Vector, upper: Vector) -> bool:
        """Whether the tolerance cannot explain the leaf's contradiction."""
        return margin(self.problem, leaf, lower, upper, self.widening) > 0

    def magnified(self, items: Vector, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """Correct a point that misses the bounds by less than a sub-solver can see, by solving for its error."""
        problem, v = self.problem, items[: self.problem.n]
        error = np.maximum(lower - items, items - upper).max(initial=0)
        slack = problem.noise(v) / 4
        for reach in (1e3, 1e9) if error > 0 else ():
            low, high = np.maximum((lower - slack - items) / error, -reach), (upper + slack - items) / error
            for solver in self.solvers.linear, Guarded(Highs, problem.matrix):
                answer = solver.solve(cost, low, np.minimum(high, reach), self.monitor)
                if answer.point is not None:
                    return Relaxed(items=problem.items(v + error * answer.point))
                if leaf := refutation(problem, answer.duals, lower, upper, self.widening):
                    return Relaxed(leaf)
        return Relaxed()

    def _attempts(self, program: Program) -> Iterator[Relaxed]:
        """Pivoting from nothing is the surest way, and on a small program quicker than asking again."""
        has_point = False
        for found in self._improved(program, self._questions.first(program)):
            has_point |= found.items is not None
            yield found
        small = affordable(program, MANY_EXCHANGES)
        if small:
            yield from self._pivoted(program, None)
        yield from self._improved(program, self._questions.again(program, refutes=small or not has_point))
        if not small and affordable(program, len(program.lower)):
            yield from self._pivoted(program, None)

    def _improved(self, program: Program, answers: Iterable[Answer]) -> Iterator[Relaxed]:
        """Each answer as it is, then polished, then pivoted from."""
        for answer in answers:
            yield (rough := self._checked(program, answer))
            if rough.items is not None:
                yield from polished(program, rough, self.solvers.linear, self.monitor)
                if program.operators.is_quadratic and not affordable(program, MANY_EXCHANGES):
                    yield from on_other_faces(program, rough, self.monitor)
                if affordable(program, FEW_EXCHANGES):
                    yield from self._pivoted(program, rough)

    def _pivoted(self, program: Program, start: Relaxed | None) -> Iterator[Relaxed]:
        """On the bounds as given; then, as rounding may have spoilt a tie, on bounds that give way to it."""
        n, lower, upper = self.problem.n, program.lower, program.upper
        answer, p = pivot(program, start, self.monitor, strict=False)
        yield self._concluded(program, answer, p)
        if answer.point is None:
            return
        slack = 0.75 * FEW_EPS * np.append(self._zero, self.problem.magnitudes @ np.abs(answer.point[:n]))
        rounded = replace(program, lower=lower - slack, upper=upper + slack)
        yield self._concluded(program, *pivot(rounded, start, self.monitor, strict=True))
        # A contradiction that is too slight for a leaf is gone once each bound has moved by more than a leaf allows.
        share = 1.5 * ROUNDING
        widened = replace(program, lower=lower - share * np.abs(lower), upper=upper + share * np.abs(upper))
        found = self._concluded(widened, *pivot(widened, start, self.monitor, strict=True))
        yield replace(found, rounding=found.rounding * share / FEW_EPS)

    def _concluded(self, program: Program, answer: Answer, p: Vector | None) -> Relaxed:
        if answer.state is State.OPTIMAL:
            return finished(program, np.asarray(answer.point), np.asarray(answer.duals), p)
        return self._checked(program, answer)

    def _checked(self, program: Program, answer: Answer) -> Relaxed:
        """A leaf, a ray, or a rough point with no bound yet."""
        lower, upper, v = program.lower, program.upper, answer.point
        if answer.state is State.INFEASIBLE:
            return Relaxed(refutation(self.problem, answer.duals, lower, upper, self.widening))
        if answer.state is State.UNBOUNDED:
            if (rates := descent(program, answer.ray)) is None:
                return Relaxed()
            start = self._checked(program, Answer(State.OPTIMAL, v))
            start = start if start.items is not None else self.solve(self._zero, lower, upper)
            return start if start.items is None else Relaxed(items=start.items, rates=rates)
        if answer.state is not State.OPTIMAL or v is None:
            return Relaxed()
        items = program.items(v)
        missed, size = np.maximum(lower - items, items - upper).max(initial=0), 1 + np.abs(v).max(initial=0)
        if not missed <= ROUGH * size < np.inf:
            return Relaxed()
        gradient = program.gradient(v)
        weights = program.weights(gradient, program.sensible(answer.duals, gradient))
        return Relaxed(items=items, value=float((program.cost + gradient) @ v / 2), weights=weights)
