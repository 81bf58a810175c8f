"""Checks on what a sub-solver claims. The search prunes and reports on these, never on a status."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Farkas, combine, margin
from pyomo_recr.subsolvers.linalg import factor
from pyomo_recr.system import is_dense

FLAT = 1e-13  # a rate below this share of its terms is zero


def refutation(problem: Problem, y: Vector | None, lower: Vector, upper: Vector, widening: Vector) -> Farkas | None:
    """A leaf made from the ray y: one with a margin beyond the widening, or else one with any margin at all."""
    if y is None or not np.isfinite(y).all():
        return None
    y = np.where(np.isfinite(np.where(y > 0, lower[problem.n :], upper[problem.n :])), y, 0.0)
    weak = None
    for leaf in _cleaned(problem, y / np.abs(y).max()) if y.any() else ():
        if margin(problem, leaf, lower, upper, widening) > 0:
            return leaf
        if margin(problem, leaf, lower, upper) > 0:
            if weak:
                break
            weak = leaf
    return weak


def _cleaned(problem: Problem, y: Vector) -> Iterator[Farkas]:
    """The ray without its smallest entries, which may be noise, and then with its near cancellations made exact."""
    for noise in 1e-14, 1e-10:
        rows = (np.abs(y) > noise).nonzero()[0]
        leaf = Farkas(rows, y[rows])
        yield leaf
        columns, d, sizes = combine(problem, leaf)
        if len(near := (np.abs(d) < 1e-8 * sizes).nonzero()[0]):
            terms = sp.diags_array(1 / sizes[near]) @ problem.matrix[rows][:, columns[near]].T @ sp.diags_array(y[rows])
            shares = factor(terms.toarray() if is_dense(terms) else terms.tocsr())(d[near] / sizes[near])
            yield Farkas(rows, y[rows] * (1 - shares))


def shortfall(weights: Vector, noise: Vector, items: Vector, lower: Vector, upper: Vector) -> float:
    """How far a convex objective can fall below its value at a point, within the bounds.

    Its gradient there is `weights` on the items, and each item can move only as far as its bound. A weight
    within the noise is charged for a move of the item's own size, where its bound is further off than that.
    """
    distance = np.where(weights > 0, items - lower, upper - items)
    pull = np.abs(weights)
    return float(pull @ np.where(pull > noise, distance, np.minimum(distance, 1 + np.abs(items))))


def descent(problem: Problem, ray: Vector | None, cost: Vector, lower: Vector, upper: Vector) -> Vector | None:
    """The ray's rate on each item, if it lowers the cost and never meets a bound."""
    if ray is None or not np.isfinite(ray).all() or not ray.any():
        return None
    ray = ray / np.abs(ray).max()
    ray[np.abs(ray) < ROUNDING] = 0
    rates = problem.items(ray)
    rates[problem.n :][np.abs(rates[problem.n :]) <= FLAT * (problem.magnitudes @ np.abs(ray))] = 0
    blocked = (rates > 0) & np.isfinite(upper) | (rates < 0) & np.isfinite(lower)
    return None if blocked.any() or cost @ ray >= -1e-9 * np.abs(cost) @ np.abs(ray) else rates
