"""A node's relaxation with envelopes and cuts. It is solved and checked like any other, on a larger matrix:

    the variables are (v, z, s), and the rows are the problem's, the objective, the duality gaps, the kinks, the
    envelopes and the other cuts.

Its answers are given in the problem's own terms. A contradiction that needs an added row closes the node, but is no
leaf of a proof.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.linalg.storage import padded
from pyomo_recr.linalg.work import CALL, charge
from pyomo_recr.problem import Choices, Problem, Vector
from pyomo_recr.proof import Farkas, margin
from pyomo_recr.search.lp.answer import EMPTY, Enough, Relaxed, any_point
from pyomo_recr.search.lp.solver import ConvexSolver
from pyomo_recr.search.lp.sub_solvers import Solvers
from pyomo_recr.search.relaxations.cut_pool import Cuts, Rows
from pyomo_recr.search.relaxations.mccormick import Envelopes
from pyomo_recr.search.relaxations.minimand import Minimand

SLACK = 1e-10  # in a scaled cut: every solution lies on it, and must not be lost to the rounding of its coefficients
ALONG = 1e3  # times a point's size: how far along a ray the products are looked at


class Extended:
    """Whatever the minimand has beside its convex part is added to each cost.

    `ranges` hold for the variables at every solution that matters. The envelopes are made from them, and follow the
    node only in the variables that are `branched` on, as a change of the matrix costs a factorisation.
    """

    def __init__(self, plain: ConvexSolver, minimand: Minimand, cuts: Cuts) -> None:
        charge(50 * CALL + plain.problem.matrix.nnz / 10)
        functions = minimand.rest.join(cuts.gaps) if cuts.gaps else minimand.rest
        problem, self.plain, self.envelopes = plain.problem, plain, Envelopes(plain.problem, functions)
        n, envelopes = problem.n, self.envelopes
        self.cost = envelopes.functions[[0]].toarray().ravel()[n:]
        self.in_cost = self.cost[: len(envelopes)] > 0
        self.branched = np.isin(np.arange(n), [envelopes.left[self.in_cost], envelopes.right[self.in_cost]])
        self.branched[problem.integers] = True
        self.ranges = np.array(problem.relaxation)[:, :n]
        if cuts.ranges is not None:
            factors = np.append(envelopes.left, envelopes.right)
            self.ranges[:, factors] = cuts.ranges[:, factors]

        objective = sp.csr_array(np.append(minimand.convex.linear, self.cost)[None, :] * self.in_cost.any())
        rows = sp.vstack([objective, envelopes.functions[1:]], format="csr")
        self._scales = np.ldexp(1.0, -np.frexp(np.sqrt((rows * rows).sum(axis=1)))[1])
        rows = sp.csr_array(sp.diags_array(self._scales) @ rows)
        self._most = np.append(np.inf, SLACK - (self._scales * envelopes.constants)[1:])
        self.miss_weights = np.where(self.cost != 0, np.abs(self.cost), abs(rows).sum(axis=0)[n:])

        widened = sp.hstack([problem.matrix, sp.csr_array((problem.m, len(self.cost)))], format="csr")
        self._fixed_rows = sp.vstack([widened, rows, envelopes.kink_rows()], format="csr")
        self._fixed_rows.sort_indices()
        self._objective_row = n + len(self.cost) + problem.m  # as an item
        self._first_kink_row = self._objective_row + len(self._most)
        self._cuts = cuts.rows or Rows(rows[:0], np.zeros(0))
        self._latest: tuple[Vector, Vector, ConvexSolver] | None = (
            None  # the corners, their rows' bounds, and the whole
        )

    def solve(
        self, cost: Vector, lower: Vector, upper: Vector, enough: Enough = any_point, quadratic: bool = False
    ) -> Relaxed:
        """As `ConvexSolver.solve`, with the products and kinks added to the cost."""
        relaxation, low, high = self.at(lower, upper)
        found = relaxation.solve(np.append(cost, self.cost), low, high, lambda f: enough(self._own(f)), quadratic)
        leaf, problem = found.leaf, self.plain.problem
        if isinstance(leaf, Farkas) and (leaf.rows < problem.m).all() and margin(problem, leaf, lower, upper) > 0:
            return found
        return self._with_misses(found)

    def least(self, cost: Vector, lower: Vector, upper: Vector, ceiling: float) -> Relaxed:
        """A bound on the cost alone, where the minimand, less its squares and constant, is below the ceiling."""
        relaxation, low, high = self.at(lower, upper)
        if self.in_cost.any():
            high[self._objective_row] = self._scales[0] * ceiling
        return self._own(relaxation.solve(np.append(cost, 0 * self.cost), low, high, lambda f: f.bound > -np.inf))

    def choices(self) -> Choices:
        """The problem's, on the extended items. A kink sharpens them: f <= 0 is f + s <= 0, and f >= 0 is s <= 0."""
        problem, kinked = self.plain.problem, self.envelopes.kinked
        own, origins = problem.choices, problem.pairs.sign * problem.pairs.offset
        item = np.where(own.item < problem.n, own.item, own.item + len(self.cost))
        value, direction = own.value.copy(), own.direction.copy()
        at = np.flatnonzero(np.isin(own.pair, kinked))
        number, is_upper = np.searchsorted(kinked, own.pair[at]), own.at_upper[at]
        item[at, 1] = number + np.where(is_upper, problem.n + len(self.envelopes), self._first_kink_row)
        value[at, 1] = np.where(is_upper, 0.0, origins[own.pair[at]])
        direction[at, 1] = 1.0
        return Choices(own.pair, own.at_upper, item, value, direction)

    def narrowest(self, lower: Vector, upper: Vector) -> Vector:
        """The two ends of each variable, by the `ranges` and a node's bounds together."""
        n = self.plain.problem.n
        return np.array([np.maximum(self.ranges[0], lower[:n]), np.minimum(self.ranges[1], upper[:n])])

    def at(self, lower: Vector, upper: Vector) -> tuple[ConvexSolver, Vector, Vector]:
        """The larger relaxation for a node, and the bounds on its items."""
        envelopes, narrowest = self.envelopes, self.narrowest(lower, upper)
        corners = envelopes.corners(*np.where(self.branched, narrowest, self.ranges))
        if self._latest is None or not np.array_equal(corners, self._latest[0], equal_nan=True):
            charge(15 * CALL + self._fixed_rows.nnz / 10)
            rows, least = envelopes.rows(corners)
            matrix = sp.vstack([self._fixed_rows, rows, self._cuts.matrix], format="csr")
            self._latest = corners, least, self._relaxation(matrix)
        _, least, relaxation = self._latest
        return relaxation, *self._bounds(lower, upper, least)

    def without_envelopes(self) -> tuple[sp.csr_array, Vector, Vector]:
        """The matrix, and the bounds on its items."""
        matrix = sp.vstack([self._fixed_rows, self._cuts.matrix], format="csr")
        return matrix, *self._bounds(*self.plain.problem.relaxation, np.zeros(0))

    def _bounds(self, lower: Vector, upper: Vector, least: Vector) -> tuple[Vector, Vector]:
        """`least` is for the rows of the envelopes."""
        n, envelopes, narrowest = self.plain.problem.n, self.envelopes, self.narrowest(lower, upper)
        most_kinks, kink_lower, kink_upper = envelopes.kink_bounds(lower, upper)
        low = [narrowest[0], envelopes.least(*narrowest), np.zeros(len(most_kinks))]
        high = [narrowest[1], np.full(len(envelopes), np.inf), most_kinks]
        low += [lower[n:], np.full(len(self._most), -np.inf), kink_lower, least, self._cuts.least]
        high += [upper[n:], self._most, kink_upper, np.full(len(least) + len(self._cuts), np.inf)]
        return np.concatenate(low), np.concatenate(high)

    def _relaxation(self, matrix: sp.csr_array) -> ConvexSolver:
        plain, own, (m, n) = self.plain, self.plain.problem, matrix.shape
        if self._latest is not None:
            solvers = self._latest[2].solvers.on(matrix)
        else:
            hessian = padded(plain.solvers.hessian, n)
            solvers = Solvers(
                matrix, None if hessian is None else Curvature(hessian), plain.solvers.lo, plain.solvers.qo
            )
        lower, upper = np.full(n + m, -np.inf), np.full(n + m, np.inf)
        own_items, none = np.append(np.arange(own.n), n + np.arange(own.m)), own.integers[:0]
        lower[own_items], upper[own_items] = own.relaxation
        problem = Problem(matrix, lower, upper, own.pairs.take(none), none)
        return ConvexSolver(problem, np.full(n + m, SLACK), solvers, plain.monitor)

    def _own(self, found: Relaxed) -> Relaxed:
        problem, count = self.plain.problem, len(self.cost)
        n, m = problem.n, problem.m
        if found.leaf:
            return EMPTY
        items, weights, rates = (
            None if part is None else np.append(part[:n], part[n + count :][:m])
            for part in (found.items, found.weights, found.rates)
        )
        if weights is not None and len(kinked := self.envelopes.kinked):
            on_kinks = np.asarray(found.weights)[self._first_kink_row :][: len(kinked)]
            np.add.at(weights, problem.pairs.second[kinked], problem.pairs.sign[kinked] * on_kinks)
        if rates is not None:  # only a product or a kink may run off, or it may dwarf the rest
            rates = np.ldexp(rates, -np.frexp(np.abs(rates).max())[1]) if rates.any() else None
        return replace(found, items=items, weights=weights, rates=rates)

    def _with_misses(self, found: Relaxed) -> Relaxed:
        if found.items is None:
            return self._own(found)
        n, far = self.plain.problem.n, found.items
        if found.rates is not None:
            far = far + found.rates * ALONG * (1 + np.abs(far).max()) / np.abs(found.rates).max()
        errors = self.envelopes.values(np.asarray(self._own(Relaxed(items=far)).items)) - far[n:][: len(self.cost)]
        errors[len(self.envelopes) :] = np.abs(errors[len(self.envelopes) :])  # a kink's weight may be negative
        return replace(self._own(found), misses=self.miss_weights * np.maximum(errors, 0))


def extend(plain: ConvexSolver, minimand: Minimand, cuts: Cuts | None = None) -> ConvexSolver | Extended:
    """The relaxation as it is, if there is nothing to add."""
    is_plain = not cuts and minimand.products is None and not minimand.kinks.any()
    return plain if is_plain else Extended(plain, minimand, cuts or Cuts())
