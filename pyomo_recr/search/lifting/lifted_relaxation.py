"""A node's relaxation with envelopes and cuts. It is solved and checked like any other, on a larger matrix:

    the variables are (v, z, s), and the rows are the problem's, the objective, the duality gaps, the kinks, the
    envelopes and the other cuts.

Its answers are given in the problem's own terms. A contradiction that needs an added row closes the node, but is no
leaf of a proof.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.problem import Choices, Problem, Vector
from pyomo_recr.proof import Farkas, margin
from pyomo_recr.reductions.pair_sum.identity import Quadratics
from pyomo_recr.search.lifting.envelopes import Envelopes
from pyomo_recr.search.lifting.minimand import Minimand
from pyomo_recr.search.lifting.pair_cuts import Rows
from pyomo_recr.search.nodes.ask_sub_solvers import Solvers
from pyomo_recr.search.nodes.node_answer import EMPTY, Enough, Relaxed, any_point
from pyomo_recr.search.nodes.node_solver import Relaxation

SLACK = 1e-10  # in a scaled cut: every solution lies on it, and must not be lost to the rounding of its coefficients
ALONG = 1e3  # times a point's size: how far along a ray the products are looked at


@dataclass(frozen=True, eq=False)
class Cuts:
    """Duality gaps, which are at most zero, and rows on the (v, z, s) that go with them."""

    gaps: Quadratics | None = None
    rows: Rows | None = None

    def __bool__(self) -> bool:
        return bool(self.gaps or self.rows)

    def __str__(self) -> str:
        return f"{len(self.gaps or ())} cuts from the duality gap and {len(self.rows or ())} from single pairs"


class Lifted:
    """Whatever the minimand has beside its convex part is added to each cost.

    `ranges` hold for the variables at every solution that matters. The envelopes are made from them, and follow the
    node only in the variables that are `branched` on, as a change of the matrix costs a factorisation.
    """

    def __init__(self, plain: Relaxation, minimand: Minimand, cuts: Cuts) -> None:
        functions = minimand.rest.join(cuts.gaps) if cuts.gaps else minimand.rest
        problem, self.plain, self.envelopes = plain.problem, plain, Envelopes(plain.problem, functions)
        n, envelopes = problem.n, self.envelopes
        self.cost = envelopes.functions[[0]].toarray().ravel()[n:]
        self.in_cost = self.cost[: len(envelopes)] > 0
        self.branched = np.isin(np.arange(n), [envelopes.left[self.in_cost], envelopes.right[self.in_cost]])
        self.branched[problem.integers] = True
        self.ranges = np.array(problem.relaxation)[:, :n]

        objective = sp.csr_array(np.append(minimand.convex.linear, self.cost)[None, :] * self.in_cost.any())
        rows = sp.vstack([objective, envelopes.functions[1:]], format="csr")
        self._scales = np.ldexp(1.0, -np.frexp(np.sqrt((rows * rows).sum(axis=1)))[1])
        rows = sp.csr_array(sp.diags_array(self._scales) @ rows)
        self._most = np.append(np.inf, SLACK - (self._scales * envelopes.constants)[1:])
        self._weights = np.where(self.cost != 0, np.abs(self.cost), abs(rows).sum(axis=0)[n:])
        widened = sp.hstack([problem.matrix, sp.csr_array((problem.m, len(self.cost)))], format="csr")
        self._fixed_rows = sp.vstack([widened, rows, envelopes.kink_rows()], format="csr")
        self._fixed_rows.sort_indices()
        self._first_kink_row = n + len(self.cost) + problem.m + len(self._most)
        self._cuts = cuts.rows or Rows(rows[:0], np.zeros(0))
        self._latest: tuple[Vector, Vector, Relaxation] | None = None

    def solve(
        self, cost: Vector, lower: Vector, upper: Vector, enough: Enough = any_point, curved: bool = False
    ) -> Relaxed:
        """As `Relaxation.solve`, with the products and kinks added to the cost."""
        relaxation, low, high = self.at(lower, upper)
        found = relaxation.solve(np.append(cost, self.cost), low, high, lambda f: enough(self._own(f)), curved)
        leaf, problem = found.leaf, self.plain.problem
        if isinstance(leaf, Farkas) and (leaf.rows < problem.m).all() and margin(problem, leaf, lower, upper) > 0:
            return found
        return self._with_misses(found)

    def least(self, cost: Vector, lower: Vector, upper: Vector, ceiling: float) -> Relaxed:
        """A bound on the cost alone, over the points where the minimand, less its squares and constant, is below this."""
        relaxation, low, high = self.at(lower, upper)
        high[relaxation.problem.n + self.plain.problem.m] = self._scales[0] * ceiling if self.in_cost.any() else np.inf
        return self._own(relaxation.solve(np.append(cost, 0 * self.cost), low, high, lambda f: f.bound > -np.inf))

    def choices(self) -> Choices:
        """The problem's, on the lifted items. With a kink they are sharper: f <= 0 is f + s <= 0, and f >= 0 is s <= 0."""
        problem, own, kinked = self.plain.problem, self.plain.problem.choices, self.envelopes.kinked
        item, value, direction = own.item + len(self.cost) * (own.item >= problem.n), own.value.copy(), own.direction.copy()
        at = np.flatnonzero(np.isin(own.pair, kinked))
        number, is_upper = np.searchsorted(kinked, own.pair[at]), own.at_upper[at]
        item[at, 1] = number + np.where(is_upper, problem.n + len(self.envelopes), self._first_kink_row)
        value[at, 1], direction[at, 1] = np.where(is_upper, 0.0, (problem.pairs.sign * problem.pairs.offset)[own.pair[at]]), 1.0
        return Choices(own.pair, own.at_upper, item, value, direction)

    def at(self, lower: Vector, upper: Vector) -> tuple[Relaxation, Vector, Vector]:
        n, envelopes = self.plain.problem.n, self.envelopes
        narrowest = np.array([np.maximum(self.ranges[0], lower[:n]), np.minimum(self.ranges[1], upper[:n])])
        corners = envelopes.corners(*np.where(self.branched, narrowest, self.ranges))
        if self._latest is None or not np.array_equal(corners, self._latest[0], equal_nan=True):
            rows, least = envelopes.rows(corners)
            self._latest = corners, least, self._relaxation(sp.vstack([self._fixed_rows, rows, self._cuts.matrix], format="csr"))
        _, least, relaxation = self._latest
        most_kinks, kink_lower, kink_upper = envelopes.kink_bounds(lower, upper)
        low = [narrowest[0], envelopes.least(*narrowest), np.zeros(len(most_kinks))]
        high = [narrowest[1], np.full(len(envelopes), np.inf), most_kinks]
        low += [lower[n:], np.full(len(self._most), -np.inf), kink_lower, least, self._cuts.least]
        high += [upper[n:], self._most, kink_upper, np.full(len(least) + len(self._cuts), np.inf)]
        return relaxation, np.concatenate(low), np.concatenate(high)

    def _relaxation(self, matrix: sp.csr_array) -> Relaxation:
        plain, (m, n) = self.plain, matrix.shape
        if self._latest is not None:
            solvers = self._latest[2].solvers.on(matrix)
        else:
            solvers = Solvers(matrix, _padded(plain.solvers.hessian, n), plain.solvers.lo, plain.solvers.qo)
        added = np.full(len(self.cost), np.inf), np.full(m - plain.problem.m, np.inf)
        ends = (self._inserted(ends, way * added[0], way * added[1]) for way, ends in zip((-1, 1), plain.problem.relaxation, strict=True))
        none = plain.problem.integers[:0]
        problem = Problem(matrix, *ends, pairs=plain.problem.pairs.take(none), integers=none)  # type: ignore[misc]
        return Relaxation(problem, np.full(n + m, SLACK), solvers, plain.monitor)

    def _inserted(self, on_items: Vector, on_variables: Vector, on_rows: Vector) -> Vector:
        n = self.plain.problem.n
        return np.concatenate([on_items[:n], on_variables, on_items[n:], on_rows])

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
        return replace(found, items=items, weights=weights, rates=rates)

    def _with_misses(self, found: Relaxed) -> Relaxed:
        if found.items is None:
            return self._own(found)
        n, far = self.plain.problem.n, found.items
        if found.rates is not None:
            far = far + found.rates * ALONG * (1 + np.abs(far).max()) / np.abs(found.rates).max()
        errors = self.envelopes.values(np.asarray(self._own(Relaxed(items=far)).items)) - far[n:][: len(self.cost)]
        errors[len(self.envelopes) :] = np.abs(errors[len(self.envelopes) :])  # a kink's weight may be negative
        return replace(self._own(found), misses=self._weights * np.maximum(errors, 0))


def lift(plain: Relaxation, minimand: Minimand, cuts: Cuts | None = None) -> Relaxation | Lifted:
    """The relaxation as it is, if there is nothing to add."""
    is_plain = not cuts and minimand.products is None and not minimand.kinks.any()
    return plain if is_plain else Lifted(plain, minimand, cuts or Cuts())


def _padded(hessian: sp.csr_array | None, size: int) -> Curvature | None:
    if hessian is None:
        return None
    hessian = hessian.copy()
    hessian.resize((size, size))
    return Curvature(hessian)
