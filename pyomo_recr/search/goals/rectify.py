"""Rectification at a node: a cost that draws the relaxation's point towards the pairs."""

import numpy as np

from pyomo_recr.problem import Mask, Problem, Vector, scatter


def pull(problem: Problem, weights: Vector, lower: Vector, upper: Vector) -> Vector:
    """The cost of the weighted gaps. A gap that can fall without end, as a ranged pair's can, is left out."""
    choices, n = problem.choices, problem.n
    floor = np.where(choices.direction > 0, lower[choices.item], upper[choices.item])
    signed = np.where(np.abs(floor) < 1e9, weights * choices.direction, 0.0)
    on_items = scatter(choices.item.ravel(), signed.ravel(), len(lower))
    return on_items[:n] + problem.transposed @ on_items[n:]


def product_weights(gaps: Vector) -> Vector:
    """The gradient of x'w: each gap is weighted by the other. The paper's witness M'x is its part on w."""
    return np.clip(gaps[:, ::-1], 0, 1e4)


def minimum_weights(gaps: Vector) -> Vector:
    """The gradient of the sum of min(x, w)."""
    return (gaps <= gaps[:, ::-1]).astype(float)


def product(problem: Problem, items: Vector) -> float:
    """x'w."""
    gaps = np.maximum(problem.choices.gaps(items), 0)
    return float(gaps[:, 0] @ gaps[:, 1])


def blends(items: Vector, target: Vector, apart: Mask) -> list[Vector]:
    """Points between two of the relaxation. Whole steps can cycle where x'w is bilinear, as between a primal and
    a dual; if no row joins the items `apart` to the others, either group can also move alone.
    """
    points = [target, (items + target) / 2, (3 * items + target) / 4]
    return [*points, np.where(apart, items, target), np.where(apart, target, items)] if apart.any() else points
