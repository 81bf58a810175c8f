"""A node solver's relaxation as one LP for the kernel, with a variable z >= sign * x * y for each product and square.

Its variables are the problem's, the (z, s) of any `Extended`, and those of a convex part: with LL' = H[B, B] on a basis
B of H, and Lw = H[B] v, the sum of the squares of w is v'Hv. A variable with only its own square needs no w.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Choices, Indices, Problem, Vector
from pyomo_recr.search.relaxations.protocol import LinearNodes


@dataclass(frozen=True, eq=False)
class Lifted:
    """The problem's item k is ratio[k] * items[target[k]] + shift[k], unless it has no bounds and a target of -1."""

    matrix: sp.csr_array
    lower: Vector
    upper: Vector
    cost: Vector
    choices: Choices
    splittable: Indices
    products: Indices  # these two are as in `Model`
    weights: Vector
    blur: Vector  # times the square of each variable, and then of 1: the terms that a rewritten objective has lost
    target: Indices
    ratio: Vector
    shift: Vector

    def forward(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """From bounds on the problem's items."""
        ends, kept = np.sort((np.array([lower, upper]) - self.shift) / self.ratio, axis=0), self.target >= 0
        ends = np.where(lower > upper, ends[::-1], ends)
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, self.target[kept], ends[0, kept])
        np.minimum.at(upper, self.target[kept], ends[1, kept])
        return lower, upper

    def invert(self, items: Vector, n: int) -> Vector:
        return self.ratio[:n] * items[self.target[:n]] + self.shift[:n]


def lift(problem: Problem, linear: LinearNodes) -> Lifted:
    size = problem.n + problem.m
    lifted = Lifted(
        matrix=problem.matrix,
        lower=problem.relaxation[0],
        upper=problem.relaxation[1],
        cost=linear.cost,
        choices=problem.choices,
        splittable=problem.integers,
        products=np.zeros((0, 4), int),
        weights=np.zeros(0),
        blur=_blur(problem, linear),
        target=np.arange(size),
        ratio=np.ones(size),
        shift=np.zeros(size),
    )
    if (extended := linear.extended) is not None:
        envelopes, (matrix, lower, upper) = extended.envelopes, extended.without_envelopes()
        products = np.column_stack(
            [envelopes.left, envelopes.right, problem.n + np.arange(len(envelopes)), envelopes.sign]
        )
        lifted = replace(
            lifted,
            matrix=matrix,
            lower=lower,
            upper=upper,
            cost=np.append(linear.cost, extended.cost),
            choices=extended.choices(),
            splittable=np.append(problem.integers, linear.ranged),
            products=products,
            weights=extended.miss_weights[: len(envelopes)],
            target=_shifted(lifted.target, problem.n, len(extended.cost)),
        )
    return lifted if linear.curvature is None else _with_squares(lifted, linear.curvature)


def _blur(problem: Problem, linear: LinearNodes) -> Vector:
    """|x y| is at most the mean of the two squares."""
    if linear.rewriting is None:
        return np.zeros(0)
    sizes = linear.rewriting.added.sizes
    return (sizes.sum(axis=0) + sizes.sum(axis=1)) / 2


def _shifted(items: Indices, n: int, count: int) -> Indices:
    """After so many variables are added to n."""
    return np.where(items < n, items, items + count)


def coupled(curvature: Curvature) -> Indices:
    """The columns of its basis that need a w."""
    return curvature.basis[np.diff(curvature.hessian.indptr)[curvature.basis] > 1]


def _with_squares(lifted: Lifted, curvature: Curvature) -> Lifted:
    """The diagonal is raised by the factorisation's rounding, which keeps the squares below v'Hv."""
    (m, n), hessian, basis = lifted.matrix.shape, curvature.hessian, coupled(curvature)
    block, alone, count = hessian[basis][:, basis].toarray(), np.setdiff1d(curvature.basis, basis), len(basis)
    root = scipy.linalg.cholesky(block + FEW_EPS * count**2 * np.diag(block.diagonal()), lower=True)
    squared, weights = np.append(alone, n + np.arange(count)), np.append(hessian.diagonal()[alone], np.ones(count)) / 2
    links = sp.hstack([-hessian[basis], sp.csr_array((count, n - hessian.shape[0])), sp.csr_array(root)], format="csr")
    links = sp.diags_array(np.ldexp(1.0, -np.frexp(np.sqrt((links * links).sum(axis=1)))[1])) @ links
    matrix = sp.vstack([sp.hstack([lifted.matrix, sp.csr_array((m, count))]), links], format="csr")
    matrix.resize(m + count, n + count + len(squared))
    added, own, zeros = count + len(squared), n + count + np.arange(len(squared)), np.zeros(count)
    lower = np.concatenate([lifted.lower[:n], zeros - np.inf, 0.0 * squared, lifted.lower[n:], zeros])
    upper = np.concatenate([lifted.upper[:n], np.full(added, np.inf), lifted.upper[n:], zeros])
    return replace(
        lifted,
        matrix=matrix,
        lower=lower,
        upper=upper,
        cost=np.concatenate([lifted.cost, zeros, weights]),
        choices=replace(lifted.choices, item=_shifted(lifted.choices.item, n, added)),
        products=np.vstack([lifted.products, np.column_stack([squared, squared, own, np.ones(len(own), int)])]),
        weights=np.append(lifted.weights, weights),
        target=_shifted(lifted.target, n, added),
    )
