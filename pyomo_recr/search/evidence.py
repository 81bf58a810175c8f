"""Checks on what a sub-solver claims. The search prunes and reports on these, never on a status."""

import numpy as np

from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Farkas, combine, margin
from pyomo_recr.subsolvers.linalg import factor, submatrix

DUAL_NOISE = 1e-8  # a multiplier this small, beside the terms that make it, may face a missing or distant bound


def refutation(problem: Problem, y: Vector | None, lower: Vector, upper: Vector, widening: Vector) -> Farkas | None:
    """A leaf made from the ray y: one with a margin beyond the widening, or else one with any margin at all."""
    if y is None or not np.isfinite(y).all():
        return None
    y = np.where(np.isfinite(np.where(y > 0, lower[problem.n :], upper[problem.n :])), y, 0.0)
    weak, largest = None, np.abs(y).max(initial=0)
    for noise, project in (1e-13, False), (1e-9, False), (1e-9, True), (0.0, False):
        rows = (np.abs(y) > noise * largest).nonzero()[0]
        leaf = Farkas(rows, y[rows] / largest)
        leaf = _projected(problem, leaf) if project else leaf
        if margin(problem, leaf, lower, upper, widening) > 0:
            return leaf
        if weak is None and margin(problem, leaf, lower, upper) > 0:
            weak = leaf
    return weak


def _projected(problem: Problem, leaf: Farkas) -> Farkas:
    """The nearest multipliers that cancel, to rounding, the columns that these nearly cancel."""
    columns, d, sizes = combine(problem, leaf)
    near = (np.abs(d) < 1e-6 * sizes).nonzero()[0]
    change = factor(submatrix(problem.matrix, leaf.rows, columns[near]).T)(d[near]) if len(near) else 0.0
    return Farkas(leaf.rows, leaf.weights - change)


def shortfall(weights: Vector, sizes: Vector, items: Vector, lower: Vector, upper: Vector) -> float:
    """How far a convex objective can fall below its value at a point, within the bounds.

    Its gradient there is `weights` on the items, and each item can move only as far as its bound.
    """
    distance = np.where(weights > 0, items - lower, upper - items)
    pull = np.abs(weights)
    return float(pull @ np.where(pull > DUAL_NOISE * sizes, distance, np.minimum(distance, 1 + np.abs(items))))


def descent(problem: Problem, ray: Vector | None, cost: Vector, lower: Vector, upper: Vector) -> Vector | None:
    """The ray's rate on each item, if it lowers the cost and never meets a bound."""
    if ray is None or not np.isfinite(ray).all() or not ray.any():
        return None
    ray = ray / np.abs(ray).max()
    ray[np.abs(ray) < ROUNDING] = 0
    rates = problem.items(ray)
    rates[problem.n :][np.abs(rates[problem.n :]) <= 10 * ROUNDING * (problem.magnitudes @ np.abs(ray))] = 0
    blocked = (rates > 0) & np.isfinite(upper) | (rates < 0) & np.isfinite(lower)
    return None if blocked.any() or cost @ ray >= -1e-9 * np.abs(cost) @ np.abs(ray) else rates
