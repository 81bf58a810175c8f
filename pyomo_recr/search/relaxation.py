"""A node's convex relaxation: solved by the chosen sub-solver, checked, polished, and redone if that is not enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Crossed, Leaf, margin
from pyomo_recr.search import pivoting
from pyomo_recr.search.evidence import descent, refutation
from pyomo_recr.search.farkas import FarkasLo
from pyomo_recr.search.polish import corrected_bound, corrected_point, exactness, on_active_set
from pyomo_recr.search.program import Program
from pyomo_recr.search.solvers import Solvers
from pyomo_recr.search.sums import EPS, FEW_EPS
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import Highs, with_pivots
from pyomo_recr.subsolvers.piqp import Piqp
from pyomo_recr.subsolvers.protocol import Answer, Factory, State

DISTANT = 1e5  # scaled bounds beyond this are left out at first
ROUGH = 1e-6  # of its size: how far a sub-solver's point may miss the bounds, and still guide the search
ABSURD = 1e9  # times the gradient: larger multipliers mostly cancel each other, and their rounding would hide a cost


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A leaf if the relaxation is infeasible; a point's items if not; neither if nothing could be confirmed.

    `bound` is proved, and has had its `rounding` taken off. `weights` are the multipliers of the items, and `rates`
    their rates along an endless descent. To rounding, the point is `feasible`, or is the optimum and so `exact`.
    """

    leaf: Leaf | None = None
    items: Vector | None = None
    value: float = -np.inf
    bound: float = -np.inf
    rounding: float = 0.0
    weights: Vector | None = None
    rates: Vector | None = None
    feasible: bool = False
    exact: bool = False

    @property
    def level(self) -> float:
        """What closes a node. An exact optimum is as good as floating point can tell, so it gets its rounding back."""
        return max(self.bound, self.value + 1.5 * self.rounding) if self.exact else self.bound

    def plus(self, constant: float) -> "Relaxed":
        if not constant:
            return self
        rounding = EPS * abs(self.value + constant) if self.bound > -np.inf else 0.0
        value, bound = self.value + constant, self.bound + constant - rounding
        return replace(self, value=value, bound=bound, rounding=self.rounding + rounding)


Enough = Callable[[Relaxed], bool]
"""Whether an answer with a point needs no more work."""


def any_point(found: Relaxed) -> bool:
    return True


def is_feasible(found: Relaxed) -> bool:
    return found.feasible


def is_exact(found: Relaxed) -> bool:
    return found.exact


class Relaxation:
    def __init__(self, problem: Problem, widening: Vector, solvers: Solvers, monitor: Monitor) -> None:
        self.problem, self.widening, self.solvers, self.monitor = problem, widening, solvers, monitor
        self._zero, sizes = np.zeros(problem.n), np.abs(problem.relaxation)
        self._has_distant = ((sizes > DISTANT) & (sizes < np.inf)).any()

    def solve(
        self, cost: Vector, lower: Vector, upper: Vector, enough: Enough = any_point, curved: bool = False
    ) -> Relaxed:
        """Minimise the cost, plus the Hessian's term if `curved`, with more and more care until it is `enough`."""
        if (lower > upper).any():
            leaf = Crossed(int(((lower - upper) / self.widening).argmax()))
            if margin(self.problem, leaf, lower, upper) > 0:
                return Relaxed(leaf)
            lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        best = Relaxed()
        if curved:
            vertex = self.solve(self._zero, lower, upper)  # simplex is the quicker and surer to refute
            if vertex.leaf:
                return vertex
            best = Relaxed(items=vertex.items)
        for found in self._attempts(Program(self.solvers.curved if curved else self.solvers.flat, cost, lower, upper)):
            if found.leaf or found.rates is not None:
                return found
            if found.items is not None and enough(best := _better(best, found)):
                break
        return best

    def endless(self, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """A point, and a ray from it along which the cost falls, if there are any."""
        program = Program(self.solvers.flat, cost, lower, upper)
        return self._checked(program, self._recession(program))

    def firm(self, leaf: Leaf, lower: Vector, upper: Vector) -> bool:
        """Whether the tolerance cannot explain the leaf's contradiction."""
        return margin(self.problem, leaf, lower, upper, self.widening) > 0

    def magnified(self, items: Vector, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """Correct a point that misses the bounds by less than a sub-solver can see, by solving for its error."""
        problem, v = self.problem, items[: self.problem.n]
        error = np.maximum(lower - items, items - upper).max(initial=0)
        slack = ROUNDING / 4 * np.concatenate([np.abs(v), problem.magnitudes @ np.abs(v)])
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
        """Each answer, checked and then polished. Pivoting from nothing is sure but slow: it is for small programs."""
        from_nothing = self._pivoted(program, None)
        small = pivoting.affordable(program, 1000)
        for answers, afterwards in (
            (self._chosen(program), from_nothing if small else ()),
            (self._built_in(program), ()),
        ):
            for answer in answers:
                found = self._checked(program, answer)
                yield found
                if found.items is not None:
                    yield from self._polished(program, found)
            yield from afterwards
        if not small and pivoting.affordable(program, 2 * len(program.lower)):
            yield from from_nothing

    def _chosen(self, program: Program) -> Iterator[Answer]:
        """The chosen sub-solvers' answer, and their ray for a claim that comes without a good one."""
        cost, lower, upper, solvers = program.cost, program.lower, program.upper, self.solvers
        solver = solvers.quadratic if program.operators.curved else solvers.linear
        if self._has_distant:  # simplex would rest on them, and lose the digits of everything else
            near = np.where(lower < -DISTANT, -np.inf, lower), np.where(upper > DISTANT, np.inf, upper)
            yield solver.solve(cost, *near, self.monitor)
        answer = solver.solve(cost, lower, upper, self.monitor)
        yield answer
        if answer.state is State.INFEASIBLE and not program.operators.curved:
            yield self._elastic(program)
        elif answer.state is State.UNBOUNDED:
            yield self._recession(program)

    def _built_in(self, program: Program) -> Iterator[Answer]:
        """Other ways to put the question, then other solvers."""
        cost, lower, upper, monitor = program.cost, program.lower, program.upper, self.monitor
        A, H = self.problem.matrix, self.solvers.hessian if program.operators.curved else None
        if H is None:
            for lo in dict.fromkeys([self.solvers.lo, Highs]):
                for ray in FarkasLo(self.problem, lower, upper, lo).rays(monitor):
                    yield Answer(State.INFEASIBLE, duals=ray)
            # Primal simplex takes a very long step for an endless one, and either overlooks very small costs.
            for gain in (1.0, 2.0**20) if cost.any() else (1.0,):
                answer = Guarded(partial(Highs, dual=True), A).solve(gain * cost, lower, upper, monitor)
                yield answer if answer.duals is None else replace(answer, duals=answer.duals / gain)
        for lo in dict.fromkeys([self.solvers.lo, Highs]) if cost.any() else ():
            yield self._recession(program, lo)
        for qo in (Highs, Piqp) if H is not None else ():
            yield Guarded(qo, A, H).solve(cost, lower, upper, monitor)

    def _elastic(self, program: Program) -> Answer:
        """Minimise the rows' violations. If some must remain, the multipliers are a Farkas ray."""
        n, extra = self.problem.n, 2 * self.problem.m
        lower, upper = np.insert(program.lower, n, np.zeros(extra)), np.insert(program.upper, n, np.full(extra, np.inf))
        answer = self.solvers.elastic.solve(np.append(self._zero, np.ones(extra)), lower, upper, self.monitor)
        return Answer(State.INFEASIBLE, duals=answer.duals)

    def _recession(self, program: Program, lo: Factory | None = None) -> Answer:
        """The steepest direction that meets no bound and no curvature."""
        n, A = self.problem.n, self.problem.matrix
        low, high = (
            np.where(np.isfinite(program.lower), 0.0, -np.inf),
            np.where(np.isfinite(program.upper), 0.0, np.inf),
        )
        low[:n], high[:n] = np.maximum(low[:n], -1), np.minimum(high[:n], 1)
        if program.operators.curved:
            A = sp.vstack([A, self.solvers.hessian], format="csr")
            low, high = np.append(low, self._zero), np.append(high, self._zero)
        # A cone is wholly degenerate, and simplex can stall on it.
        solver = Guarded(with_pivots(lo or self.solvers.lo, 200 + 5 * len(low)), A)
        return Answer(State.UNBOUNDED, ray=solver.solve(program.cost, low, high, self.monitor).point)

    def _checked(self, program: Program, answer: Answer) -> Relaxed:
        """A leaf, a ray, or a rough point with no bound yet."""
        lower, upper, v, y = program.lower, program.upper, answer.point, answer.duals
        if answer.state is State.INFEASIBLE:
            return Relaxed(refutation(self.problem, y, lower, upper, self.widening))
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
        if y is None or not np.abs(y).max(initial=0) <= ABSURD * np.abs(gradient).max(initial=0):
            y = np.zeros(self.problem.m)
        weights = np.concatenate([gradient - y @ program.operators.rows.matrix, y])
        return Relaxed(items=items, value=program.value(v), weights=weights)

    def _polished(self, program: Program, found: Relaxed) -> Iterator[Relaxed]:
        """Ever more costly ways to the bound and the point that a rough answer promises."""
        assert found.items is not None and found.weights is not None
        n, curved = self.problem.n, program.operators.curved
        v, y = found.items[:n], found.weights[n:]
        yield _bounded(program, v, y)
        yield _bounded(program, *(on_active_set(program, found.items, found.weights) if curved else (v, y)), True)
        if curved:  # on a degenerate face, let simplex find multipliers with the right signs
            v = on_active_set(program, found.items, found.weights)[0]
            linear = replace(program, operators=self.solvers.flat, cost=program.gradient(v))
            other = self._checked(
                linear, self.solvers.linear.solve(linear.cost, program.lower, program.upper, self.monitor)
            )
            if other.weights is not None:
                yield _bounded(program, v, other.weights[n:], True)
        if pivoting.affordable(program, 5):
            yield from self._pivoted(program, (found.items, found.weights))

    def _pivoted(self, program: Program, start: tuple[Vector, Vector] | None) -> Iterator[Relaxed]:
        """Where rounding has spoilt a tie, the rows are widened by their own rounding, and then taken as exact.

        A contradiction that is still too slight for a leaf goes away when each bound gets its share of ROUNDING.
        """
        n, lower, upper = self.problem.n, program.lower, program.upper
        terms = np.zeros(len(lower))
        for attempt in "as given", "rounded", "widened":
            slack = 3 * EPS * terms
            if attempt == "widened":
                slack = 1.5 * ROUNDING * np.abs([lower, upper])
            moved = replace(program, lower=lower - np.atleast_2d(slack)[0], upper=upper + np.atleast_2d(slack)[-1])
            ending = pivoting.pivot(moved, start, self.monitor, attempt != "as given")
            answer = ending.answer
            if answer.state is State.OPTIMAL:
                found = _bounded(moved if attempt == "widened" else program, answer.point, answer.duals, True, ending.p)
                yield (
                    replace(found, rounding=found.rounding * 1.5 * ROUNDING / FEW_EPS)
                    if attempt == "widened"
                    else found
                )
            else:
                yield self._checked(program, answer)
            if answer.state in (State.UNKNOWN, State.UNBOUNDED):
                return
            terms[n:] = self.problem.magnitudes @ np.abs(answer.point)


def _bounded(program: Program, v: Vector, y: Vector, correct_point: bool = False, p: Vector | None = None) -> Relaxed:
    """A point with the safe bound of its multipliers."""
    if not (np.isfinite(v).all() and np.isfinite(y).all()):
        return Relaxed()
    curvature = program.operators.curvature
    p = curvature.anchor(v) if p is None else p
    bound, p = corrected_bound(program, np.concatenate([y, p]), program.items(v))
    if correct_point:
        v = corrected_point(program, v, bound.weights)
    feasible, exact = exactness(program, v, bound.weights)
    if exact and len(p):
        exact = correct_point and curvature.half_square(curvature.anchor(v) - p)[0] <= 1e-3 * bound.rounding
    items, value = program.items(v), program.value(v)
    return Relaxed(None, items, value, bound.value, bound.rounding, bound.weights, None, feasible, exact)


def _better(best: Relaxed, found: Relaxed) -> Relaxed:
    """The better point, with the better bound."""
    if best.weights is None:
        return found

    def rank(answer: Relaxed) -> tuple[bool, bool, float]:
        return answer.exact, answer.feasible, -answer.value if answer.feasible else answer.bound

    winner, loser = (
        (found, best) if rank(found) > rank(best) or best.bound == -np.inf and not best.feasible else (best, found)
    )
    return winner if winner.bound >= loser.bound else replace(winner, bound=loser.bound)
