"""With pair k as a_k(v) b_k(v) = 0 and the equations as Ev = e, for any weights and any matrix Y

    g(v) = sum of weight_k (a_k b_k + width_k max(-b_k, 0)) + (Yv)'(Ev - e)

is zero at every solution. A one-sided pair has no width. For a ranged one, a is the distance from its lower end and
b is its f: the product is negative at the upper end, and the *kink* max(-b, 0) makes up for that.

Whatever found the weights and Y, g is multiplied out here, term by term. So a poor fit leaves products behind, and
changes no value. A coefficient counts as zero only within the rounding of its own sum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.linalg.sums import Sums
from pyomo_recr.linalg.work import CALL, charge
from pyomo_recr.problem import Indices, Mask, Objective, Pairs, Problem, Vector, entries_of, scatter
from pyomo_recr.proof.term_sum import CANCELLED

NEARLY_CANCELLED = 1e-7  # a coefficient within this share of its terms is meant to be zero, and is corrected to it
PER_PRODUCT = 0.4  # ticks, to multiply it out and sort it
STRAY = 1e-13  # of the largest weight
CORRECTIONS = 4


class Factors:
    """The affine functions that g is made of. Each is a row on (v, 1). Other `pairs` need only a product of zero."""

    def __init__(self, problem: Problem, pairs: Pairs | None = None) -> None:
        p, (lower, upper) = problem.pairs if pairs is None else pairs, problem.relaxation
        self.problem, self._items = problem, item_rows(problem.matrix)
        self.way = np.where(np.isfinite(p.lower), 1.0, -1.0)
        self.widths = np.where(p.ranged, p.upper - p.lower, 0.0)
        self.first = self._affine(p.first, np.where(self.way > 0, p.lower, p.upper), self.way)
        self.second = self._affine(p.second, p.offset, self.way * p.sign)
        self.held = np.flatnonzero(lower == upper)  # the items that make the equations
        self.equations = self._affine(self.held, lower[self.held], np.ones(len(self.held)))

    def _affine(self, items: Indices, origins: Vector, signs: Vector) -> sp.csr_array:
        shifted = sp.hstack([self._items[items], sp.csr_array(-origins[:, None])], format="csr")
        return sp.csr_array(sp.diags_array(signs) @ shifted)

    @cached_property
    def products(self) -> int:
        """How many terms the pairs' products have between them."""
        return int(np.diff(self.first.indptr).astype(np.int64) @ np.diff(self.second.indptr))

    def hessian(self, weights: Vector) -> sp.csr_array:
        """That of the weighted products."""
        half = self.first[:, :-1].T @ sp.diags_array(weights) @ self.second[:, :-1]
        return sp.csr_array(half + half.T)

    def hessian_terms(self, weights: Vector) -> sp.csr_array:
        """For each entry of `hessian`, the sum of the sizes of its terms."""
        half = abs(self.first[:, :-1]).T @ sp.diags_array(np.abs(weights)) @ abs(self.second[:, :-1])
        return sp.csr_array(half + half.T)


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Several functions of v. Term t adds coefficient[t] * u[left[t]] * u[right[t]] to function[t], where u = (v, 1)
    and left <= right. `kinks` has a row for each function, and a weight for each pair's kink.
    """

    function: Indices
    left: Indices
    right: Indices
    coefficient: Vector
    kinks: sp.csr_array

    def __len__(self) -> int:
        return int(self.kinks.shape[0])

    @property
    def terms(self) -> tuple[Indices, Indices, Vector]:
        return self.left, self.right, self.coefficient

    def take(self, functions: Indices) -> "Quadratics":
        """These functions, given in increasing order."""
        kept = np.isin(self.function, functions)
        terms = self.left[kept], self.right[kept], self.coefficient[kept]
        return Quadratics(np.searchsorted(functions, self.function[kept]), *terms, self.kinks[functions])

    def with_factor_in(self, variables: Indices, n: int) -> "Quadratics":
        """The functions that multiply one of these variables by another."""
        has_one = (self.right < n) & (np.isin(self.left, variables) | np.isin(self.right, variables))
        return self.take(np.unique(self.function[has_one]))

    def join(self, other: "Quadratics") -> "Quadratics":
        function = np.append(self.function, len(self) + other.function)
        left, right = np.append(self.left, other.left), np.append(self.right, other.right)
        coefficient = np.append(self.coefficient, other.coefficient)
        return Quadratics(function, left, right, coefficient, sp.vstack([self.kinks, other.kinks], format="csr"))

    def smooth_part(self, n: int) -> Objective:
        """Of the functions' sum: all but its kinks."""
        half = sp.csr_array((self.coefficient, (self.left, self.right)), (n + 1, n + 1))
        hessian = sp.csr_array((half + half.T)[:n, :n])
        last = half[:, [n]].toarray().ravel()
        return Objective(last[:n], hessian if hessian.nnz else None, float(last[n]))


def as_quadratics(objective: Objective, kinks: Vector) -> Quadratics:
    n, used = len(objective.linear), np.flatnonzero(objective.linear)
    upper = sp.triu(sp.csr_array((n, n)) if objective.hessian is None else objective.hessian, format="coo")
    left, right = np.concatenate([upper.row, used, [n]]), np.append(upper.col, np.full(len(used) + 1, n))
    products = np.where(upper.row == upper.col, upper.data / 2, upper.data)
    coefficient = np.concatenate([products, objective.linear[used], [objective.constant]])
    return Quadratics(np.zeros(len(left), int), left, right, coefficient, sp.csr_array(kinks[None, :]))


@dataclass(frozen=True, eq=False)
class PairSum:
    factors: Factors
    weights: Vector
    multiples: sp.csr_array  # Y

    def slopes(self, v: Vector) -> Vector:
        """The gradient of g without its kinks, at a point that meets the equations, as a weight on each item."""
        factors, p, u = self.factors, self.factors.problem.pairs, np.append(v, 1.0)
        on_first = self.weights * factors.way * (factors.second @ u)
        on_second = self.weights * factors.way * p.sign * (factors.first @ u)
        items, weights = [p.first, p.second, factors.held], [on_first, on_second, self.multiples @ v]
        return scatter(np.concatenate(items), np.concatenate(weights), len(factors.problem.lower))

    def terms(self, v: Vector) -> float:
        """The sum of the sizes of the terms of g."""
        u = np.abs(np.append(v, 1.0))
        return float(u @ (self.sizes @ u))

    @cached_property
    def sizes(self) -> sp.csr_array:
        factors, size = self.factors, self.factors.problem.n + 1
        widths = sp.csr_array(factors.widths[:, None]) @ sp.eye_array(1, size, k=size - 1)
        products = (abs(factors.first) + widths).T @ sp.diags_array(np.abs(self.weights)) @ abs(factors.second)
        return sp.csr_array(products + sp.eye_array(size, size - 1) @ abs(self.multiples).T @ abs(factors.equations))


def multiplied_out(
    rough: PairSum, base: Quadratics, of_pair: Indices, of_equation: Indices
) -> tuple[PairSum, Quadratics]:
    """The sum with its near cancellations made exact, and the base's functions, each plus its own part of that sum.

    `of_pair` and `of_equation` give the function that each pair and equation goes to.
    """
    factors, Y, pairs = rough.factors, rough.multiples.tocoo(), np.flatnonzero(rough.weights)
    size = factors.problem.n + 1
    left = sp.vstack([factors.first[pairs], sp.eye_array(size, format="csr")[Y.col]], format="csr")
    right = sp.vstack([factors.second[pairs], factors.equations[Y.row]], format="csr")
    sums, constant, (function, i, j) = monomials(left, right, np.append(of_pair[pairs], of_equation[Y.row]), base)
    x = corrected(sums, np.append(rough.weights[pairs], Y.data), constant, j < size - 1)
    values, terms = sums.at(x, constant)
    kept, weights = np.abs(values) > CANCELLED * terms, scatter(pairs, x[: len(pairs)], len(rough.weights))
    exact = PairSum(factors, weights, sp.csr_array((x[len(pairs) :], (Y.row, Y.col)), Y.shape))
    kinks = sp.csr_array(((weights * factors.widths)[pairs], (of_pair[pairs], pairs)), base.kinks.shape)
    return exact, Quadratics(function[kept], i[kept], j[kept], values[kept], sp.csr_array(base.kinks + kinks))


def monomials(
    left: sp.csr_array, right: sp.csr_array, of_product: Indices, base: Quadratics
) -> tuple[Sums, Vector, tuple[Indices, ...]]:
    """Each monomial's coefficient as a sum over the weights of the rows' products, plus the base's own; and for each
    monomial its function and its two columns.
    """
    product, i, j, data = _outer_products(left, right)
    function = np.append(of_product[product], base.function)
    charge(20 * CALL + PER_PRODUCT * len(data))
    keys = function, np.append(np.minimum(i, j), base.left), np.append(np.maximum(i, j), base.right)
    shape = len(base), left.shape[1], left.shape[1]
    distinct, at = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
    sums = Sums(sp.csr_array((data, (at[: len(data)], product)), (len(distinct), left.shape[0])))
    return sums, scatter(at[len(data) :], base.coefficient, len(distinct)), np.unravel_index(distinct, shape)


def _outer_products(left: sp.csr_array, right: sp.csr_array) -> tuple[Indices, Indices, Indices, Vector]:
    """Each entry of the left times each in the same row of the right: the row, the two columns, and the product."""
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    entries, counts = entries_of(right, rows)
    data = np.repeat(left.data, counts) * right.data[entries]
    return np.repeat(rows, counts), np.repeat(left.indices, counts), right.indices[entries], data


def corrected(sums: Sums, x: Vector, constant: Vector, wanted: Mask) -> Vector:
    """The weights nearby at which those of the wanted sums that nearly cancel do so to rounding.

    A weight that is noise beside the others becomes zero if it leaves a product, which no correction could take out.
    """
    for _ in range(CORRECTIONS):
        values, terms = sums.at(x, constant)
        is_left = wanted & (np.abs(values) > NEARLY_CANCELLED * terms)
        if (is_stray := (np.abs(x) < STRAY * np.abs(x).max(initial=0)) & (is_left @ sums.sizes > 0)).any():
            values, terms = sums.at(x := np.where(is_stray, 0.0, x), constant)
        near = wanted & (np.abs(values) <= NEARLY_CANCELLED * terms)
        if (np.abs(values) <= CANCELLED / 8 * terms)[near].all():
            break
        x = sums.cancelled(x, constant, near, np.abs(x))
    return x
