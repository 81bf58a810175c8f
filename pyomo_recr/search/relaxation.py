"""A node's convex relaxation, solved by the user's sub-solver and checked, with built-in ways round a failure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Crossed, Leaf, margin
from pyomo_recr.search.evidence import FLAT, descent, refutation, shortfall
from pyomo_recr.search.farkas import FarkasLo
from pyomo_recr.search.solvers import Solvers
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.linalg import factor, submatrix
from pyomo_recr.subsolvers.piqp import Piqp
from pyomo_recr.subsolvers.protocol import Answer, State
from pyomo_recr.system import Matrix, is_dense

DISTANT = 1e5  # scaled bounds beyond this are left out at first
# A reduced cost is put down to rounding below the first share of its own terms, plus the second of the largest terms.
SIMPLEX_NOISE, INTERIOR_NOISE = (1e-11, 1e-14), (1e-8, 1e-11)


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A leaf if the relaxation is infeasible; a point's items if not; neither if nothing could be confirmed.

    `bound` is proved. `weights` are the multipliers of the items, and `rates` their rates along an endless descent.
    """

    leaf: Leaf | None = None
    items: Vector | None = None
    value: float = -np.inf
    bound: float = -np.inf
    weights: Vector | None = None
    rates: Vector | None = None

    @property
    def tight(self) -> bool:
        return self.value - self.bound < 1e-6 * (1 + abs(self.value))


class Relaxation:
    def __init__(self, problem: Problem, widening: Vector, solvers: Solvers, monitor: Monitor) -> None:
        self.problem, self.widening, self.solvers, self.monitor = problem, widening, solvers, monitor
        self._zero, sizes = np.zeros(problem.n), np.abs(problem.relaxation)
        self._has_distant = ((sizes > DISTANT) & (sizes < np.inf)).any()

    def solve(self, cost: Vector, lower: Vector, upper: Vector, curved: bool = False, prove: bool = True) -> Relaxed:
        """Minimise the cost, plus the Hessian's term if `curved`. With `prove`, insist on a bound."""
        if (lower > upper).any():
            leaf = Crossed(int(((lower - upper) / self.widening).argmax()))
            if margin(self.problem, leaf, lower, upper) > 0:
                return Relaxed(leaf)
            upper = np.maximum(lower, upper)
        best = Relaxed()
        if curved:
            vertex = self.solve(self._zero, lower, upper, prove=False)  # simplex is the quicker and surer to refute
            if vertex.leaf:
                return vertex
            best = Relaxed(items=vertex.items)
        for answer in self._answers(cost, lower, upper, curved):
            found = self._checked(answer, cost, lower, upper, curved)
            if found.leaf or found.rates is not None:
                return found
            if curved and not found.tight:
                found = self.sharpened(found, cost, lower, upper)
            if found.items is not None and (not prove or found.tight):
                return found
            if found.items is not None and found.bound >= best.bound:
                best = found
        return best

    def endless(self, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """A point, and a ray from it along which the cost falls, if there are any."""
        return self._checked(self._recession(cost, lower, upper, None), cost, lower, upper, False)

    def firm(self, leaf: Leaf, lower: Vector, upper: Vector) -> bool:
        """Whether the tolerance cannot explain the leaf's contradiction."""
        return margin(self.problem, leaf, lower, upper, self.widening) > 0

    def sharpened(self, found: Relaxed, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """Solve the optimality conditions on the active bounds: an interior-point answer becomes exact."""
        if found.items is None or found.weights is None:
            return found
        n, (A, _, H), weights = self.problem.n, self.solvers.operators, found.weights
        ends = np.where(weights > 0, lower, upper)
        active = (np.abs(found.items - ends) <= np.abs(weights)) | (lower == upper)
        free, rows = (~active[:n]).nonzero()[0], active[n:].nonzero()[0]
        v, y = np.where(active, ends, found.items)[:n], np.where(active, weights, 0.0)[n:]
        if H is None:
            return found
        B, G = sp.csr_array(submatrix(A, rows, free)), sp.csr_array(submatrix(H, free, free))
        conditions = sp.block_array([[G, -B.T], [B, None]], format="csr")
        errors = np.concatenate([(y @ A - cost - H @ v)[free], (ends[n:] - A @ v)[rows]])
        step = factor(conditions.toarray() if is_dense(conditions) else conditions)(errors)
        v[free] += step[: len(free)]
        y[rows] += step[len(free) :]
        exact = self._checked(Answer(State.OPTIMAL, v, y), cost, lower, upper, True, 1e-12)
        if exact.items is None or exact.value > found.value + 1e-7 * (1 + abs(found.value)):
            return found
        if exact.value - exact.bound > ROUNDING:  # degenerate: let simplex find multipliers with the right signs
            duals = self.solvers.solve("linear", cost + H @ v, lower, upper, self.monitor).duals
            other = self._checked(Answer(State.OPTIMAL, v, duals), cost, lower, upper, True, 1e-12)
            exact = other if other.bound > exact.bound else exact
        return Relaxed(None, exact.items, exact.value, max(exact.bound, found.bound), exact.weights)

    def magnified(self, items: Vector, cost: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """Correct a point that misses the bounds by less than a sub-solver can see, by solving for its error."""
        problem, v = self.problem, items[: self.problem.n]
        error = np.maximum(lower - items, items - upper).max(initial=0)
        slack = ROUNDING / 4 * np.concatenate([np.abs(v), problem.magnitudes @ np.abs(v)])
        for reach in (1e3, 1e9) if error > 0 else ():
            low, high = np.maximum((lower - slack - items) / error, -reach), (upper + slack - items) / error
            answer = Highs(problem.matrix).solve(cost, low, np.minimum(high, reach), self.monitor)
            if answer.point is not None:
                return Relaxed(items=problem.items(v + error * answer.point))
            if leaf := refutation(problem, answer.duals, lower, upper, self.widening):
                return Relaxed(leaf)
        return Relaxed()

    def _answers(self, cost: Vector, lower: Vector, upper: Vector, curved: bool) -> Iterator[Answer]:
        """The chosen sub-solver's answer, then others for as long as they fail their checks."""
        A, H, monitor = self.problem.matrix, self.solvers.hessian if curved else None, self.monitor
        role = "quadratic" if curved else "linear"
        if self._has_distant:  # simplex would rest on them, and lose the digits of everything else
            near = np.where(lower < -DISTANT, -np.inf, lower), np.where(upper > DISTANT, np.inf, upper)
            yield self.solvers.solve(role, cost, *near, monitor)
        yield self.solvers.solve(role, cost, lower, upper, monitor)
        if not curved:
            for ray in FarkasLo(self.problem, lower, upper).rays(monitor):
                yield Answer(State.INFEASIBLE, duals=ray)
            # Primal simplex takes a very long step for an endless one, and either overlooks very small costs.
            for gain in (1.0, 2.0**20) if cost.any() else (1.0,):
                answer = Highs(A, dual=True).solve(gain * cost, lower, upper, monitor)
                yield answer if answer.duals is None else replace(answer, duals=answer.duals / gain)
        if cost.any():
            yield self._recession(cost, lower, upper, H)
        if curved:
            yield Highs(A, H).solve(cost, lower, upper, monitor)
            yield Piqp(A, H).solve(cost, lower, upper, monitor)
        monitor.check()

    def _recession(self, cost: Vector, lower: Vector, upper: Vector, hessian: sp.csr_array | None) -> Answer:
        """The steepest direction that meets no bound and no curvature."""
        n, A = self.problem.n, self.problem.matrix
        low, high = np.where(np.isfinite(lower), 0.0, -np.inf), np.where(np.isfinite(upper), 0.0, np.inf)
        low[:n], high[:n] = np.maximum(low[:n], -1), np.minimum(high[:n], 1)
        if hessian is not None:
            A, low, high = (
                sp.vstack([A, hessian], format="csr"),
                np.append(low, self._zero),
                np.append(high, self._zero),
            )
        solver = Highs(A, pivots=200 + 5 * len(low))  # a cone is wholly degenerate, and simplex can stall on it
        return Answer(State.UNBOUNDED, ray=solver.solve(cost, low, high, self.monitor).point)

    def _checked(
        self, answer: Answer, cost: Vector, lower: Vector, upper: Vector, curved: bool, slack: float = 1e-6
    ) -> Relaxed:
        problem, (A, transposed, H), v = self.problem, self.solvers.operators, answer.point
        if answer.state is State.INFEASIBLE:
            return Relaxed(refutation(problem, answer.duals, lower, upper, self.widening))
        if answer.state is State.UNBOUNDED:
            rates = descent(problem, answer.ray, cost, lower, upper)
            if rates is None or (curved and not _flat(H, rates[: problem.n])):
                return Relaxed()
            start = self._checked(Answer(State.OPTIMAL, v), self._zero, lower, upper, False)
            start = start if start.items is not None else self.solve(self._zero, lower, upper, prove=False)
            return start if start.items is None else Relaxed(items=start.items, rates=rates)
        if answer.state is not State.OPTIMAL or v is None:
            return Relaxed()
        items = np.concatenate([v, A @ v])
        if (
            not np.maximum(lower - items, items - upper).max(initial=0)
            <= slack * (1 + np.abs(v).max(initial=0))
            < np.inf
        ):
            return Relaxed()
        gradient = cost + H @ v if curved and H is not None else cost
        value, y = float((cost + gradient) @ v / 2), answer.duals
        if y is None or not np.isfinite(y).all():
            return Relaxed(None, items, value)
        y = np.where(np.isfinite(np.where(y > 0, lower[len(v) :], upper[len(v) :])), y, 0.0)
        weights = np.concatenate([gradient - transposed @ y, y])
        terms = np.abs(gradient - cost) + self.solvers.column_sizes @ np.abs(y)
        own, overall = INTERIOR_NOISE if curved else SIMPLEX_NOISE
        noise = np.full(len(items), overall * (terms.max(initial=0) + 1))
        noise[: len(v)] += own * (terms + np.abs(cost))
        return Relaxed(None, items, value, value - shortfall(weights, noise, items, lower, upper), weights)


def _flat(hessian: Matrix, ray: Vector) -> bool:
    return bool((np.abs(hessian @ ray) <= FLAT * (abs(hessian) @ np.abs(ray))).all())
