"""The sum of the pairs as a proof uses it: with the tolerance counted.

For a bound direction * (item - value) <= 0, let its *excess* be e = direction * (item - value) - t. It is at most zero
where the bound holds within the tolerance t. So at every such solution

    e e' >= 0        for any two bounds that hold, and
    e e' <= 4 t t'   for the two cases of a choice: each e is at least -2t, and one of them is at most zero.

A `TermSum` weighs these terms so that Q, the choices' e e' - 4 t t' less the bounds' e e', is convex. Then Q <= 0 at
every solution, and so is each of its tangent planes. With the objective added, Q is at most the objective instead.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.compensated import Compensated, two_product
from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.linalg.sums import FEW_EPS, Sums
from pyomo_recr.problem import ROUNDING, Indices, Objective, Problem, Vector
from pyomo_recr.proof.halves import Halves, sources

CANCELLED = 2 * FEW_EPS  # of its terms: each is a weight times two coefficients, and all three have been rounded


@dataclass(frozen=True, eq=False)
class TermSum:
    """A term has a row in `item`, `value` and `direction`, with a column for each bound. Items are codes: see `Halves`.

    The first terms are those of the `choices`, and the others are products of bounds. `variables` are all that occur.
    """

    has_objective: bool
    choices: Indices
    item: Indices
    value: Vector
    direction: Vector
    weights: Vector
    variables: Indices

    @cached_property
    def assumed(self) -> tuple[Indices, Vector, Vector]:
        """The item, value and direction of each bound that a product relies on. Those on parts always hold."""
        at = (self.item >= 0) & (np.arange(len(self.item)) >= len(self.choices))[:, None]
        return self.item[at], self.value[at], self.direction[at]

    @property
    def choices_used(self) -> Indices:
        return np.union1d(self.choices, -1 - self.item[self.item < 0])

    def renumbered(self, item: Indices, choice: Indices) -> "TermSum":
        codes = np.append(item, -1 - choice[::-1])  # a negative code counts from the end
        return replace(self, choices=choice[self.choices], item=codes[self.item], variables=item[self.variables])

    def unscaled(self, problem: Problem, factors: Vector, weight: float) -> "TermSum":
        """For the problem whose items were multiplied by these factors, and whose Q by this weight."""
        sizes = factors[sources(problem, self.item)]
        return replace(self, value=self.value / sizes, weights=self.weights * sizes.prod(axis=1) / weight)


@dataclass(frozen=True, eq=False)
class Plane:
    """On the sum's variables: Q >= constant + slope @ v, from its tangent at `point` and these weights on the parts.

    `sizes` are the sums of the sizes of the slopes' terms. It holds where the parts of the choices in `zeros` are zero.
    """

    point: Vector
    slope: Vector
    sizes: Vector
    constant: float
    choices: Indices
    part_weights: Vector
    zeros: Indices

    def renumbered(self, choice: Indices) -> "Plane":
        return replace(self, choices=choice[self.choices], zeros=choice[self.zeros])

    def unscaled(self, on_variables: Vector, on_parts: Vector, weight: float) -> "Plane":
        slope, sizes = self.slope * on_variables / weight, self.sizes * on_variables / weight
        parts = self.choices, self.part_weights * on_parts / weight, self.zeros
        return Plane(self.point / on_variables, slope, sizes, self.constant / weight, *parts)


class Expansion:
    """Q multiplied out, on the halved problem. A coefficient counts as zero only within the rounding of its own sum.

    `sizes` has an entry for each monomial of (v, 1) that occurs, and `cancelled` for those that count as zero.
    """

    def __init__(self, halves: Halves, widening: Vector, terms: TermSum) -> None:
        self.halves, self.terms, self.widening = halves, terms, halves.spread(widening)
        n, (left, right, weights) = halves.problem.n, excesses(halves, widening, terms)
        base = as_matrix(halves.problem.objective if terms.has_objective else None, n)
        half_sizes = abs(left).T @ sp.diags_array(np.abs(weights)) @ abs(right)
        whole, self.sizes = _multiplied_out(base, left, weights, right), abs(base) + half_sizes + half_sizes.T
        whole = sp.csr_array(whole * (abs(whole) > CANCELLED * self.sizes))
        self.cancelled = sp.coo_array(sp.triu(self.sizes - self.sizes * (whole != 0)))
        self.cancelled.eliminate_zeros()

        count = len(terms.choices)
        allowance = 4 * weights[:count] @ self.widening[halves.items(terms.item[:count])].prod(axis=1)
        hessian, last = sp.csr_array(whole[:n, :n]), whole[[n]].toarray().ravel()
        constant = last[n] / 2 - allowance - CANCELLED * self.sizes[n, n]
        self.function = Objective(last[:n], hessian if hessian.nnz else None, float(constant))

    @cached_property
    def is_convex(self) -> bool:
        """With no curvature in a part, which a plane does not keep."""
        hessian = self.function.hessian
        return hessian is None or (hessian.indices.max() < self.halves.original.n and is_semidefinite(hessian))

    def plane(self, point: Vector, y: Vector) -> Plane:
        """From a point and multipliers on the rows, both of the halved problem. The function must be convex."""
        halves, function, n, m = self.halves, self.function, self.halves.original.n, self.halves.original.m
        slope, sizes, constant = function.linear, np.abs(function.linear), function.constant
        if function.hessian is not None:
            bend, bend_sizes = Sums(function.hessian).at(point)
            slope, sizes = slope + bend, sizes + bend_sizes
            constant -= math.fsum(point * bend) / 2 + FEW_EPS * float(np.abs(point) @ bend_sizes)
        on_rows, zeros = y[m:], halves.parts[:0]
        if len(on_rows):
            rows, ends = halves.problem.matrix[m:], halves.problem.relaxation[0][halves.parts]
            slope, sizes = Compensated(rows.T).precisely(-on_rows, slope), sizes + np.abs(on_rows) @ abs(rows)
            weights = np.append(np.where(np.abs(slope) > CANCELLED * sizes, slope, 0.0)[n:], on_rows)
            slack = self.widening[halves.parts] + ROUNDING * np.abs(ends)
            constant += float(weights @ ends - np.abs(weights) @ slack)
            zeros = -1 - halves.codes[halves.parts[weights < 0]]
        at, used = self.terms.variables, on_rows != 0
        parts = halves.lower_choices[used], on_rows[used], zeros
        return Plane(point[at], slope[at], sizes[at], float(constant), *parts)


def _multiplied_out(base: sp.csr_array, left: sp.csr_array, weights: Vector, right: sp.csr_array) -> sp.csr_array:
    """base + L'WR + R'WL. The sums with the constants, in the last row and column, are long, and so compensated."""
    half = left[:, :-1].T @ sp.diags_array(weights) @ right[:, :-1]
    constants = np.append(right[:, [-1]].toarray(), left[:, [-1]].toarray())
    factors = two_product(np.append(np.tile(weights, 2), 1.0), np.append(constants, 1.0))
    last = sp.csr_array(Compensated(sp.vstack([left, right, base[[-1]]]).T).exactly(factors)[None])
    inner = sp.hstack([base[:-1, :-1] + half + half.T, last[:, :-1].T])
    return sp.csr_array(sp.vstack([inner, last], format="csr"))


def excesses(halves: Halves, widening: Vector, terms: TermSum) -> tuple[sp.csr_array, sp.csr_array, Vector]:
    """Each term's two excesses as rows on the halved problem's (v, 1), and the weight of their product in Q."""
    problem, items = halves.problem, halves.items(terms.item)
    rows = item_rows(problem.matrix)
    constants = -terms.direction * terms.value - halves.spread(widening)[items]
    left, right = (
        sp.hstack([sp.diags_array(terms.direction[:, k]) @ rows[items[:, k]], constants[:, [k]]], format="csr")
        for k in (0, 1)
    )
    return left, right, np.where(np.arange(len(items)) < len(terms.choices), terms.weights, -terms.weights)


def as_matrix(objective: Objective | None, n: int) -> sp.csr_array:
    """The symmetric B with which the objective is u'Bu / 2, for u = (v, 1)."""
    if objective is None:
        return sp.csr_array((n + 1, n + 1))
    hessian = sp.csr_array((n, n)) if objective.hessian is None else objective.hessian
    linear, corner = sp.csr_array(objective.linear[None, :]), sp.csr_array([[2.0 * objective.constant]])
    return sp.block_array([[hessian, linear.T], [linear, corner]], format="csr")
