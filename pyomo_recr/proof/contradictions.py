"""The leaves of a proof, and by how much each holds."""

from dataclasses import dataclass

import numpy as np

from pyomo_recr.problem import ROUNDING, Indices, Problem, Vector, entries_of, scatter
from pyomo_recr.proof.term_sum import Plane, TermSum

CANCELLED = 4e-15
"""An entry of a combination of rows that is below this share of its terms is rounding noise."""

HUGE = 1e15
"""Rounding noise in a combination of rows is not charged against a bound of this size or more."""


@dataclass(frozen=True, slots=True)
class Crossed:
    """A leaf: the item's lower bound exceeds its upper bound."""

    item: int


@dataclass(frozen=True, slots=True, eq=False)
class Farkas:
    """A leaf: multipliers y on rows, positive for a row's lower bound and negative for its upper bound.

    With d = y @ matrix[rows], the rows' bounds hold d @ v above anything that the variables' bounds allow.
    """

    rows: Indices
    weights: Vector


@dataclass(frozen=True, slots=True, eq=False)
class Tangent(Farkas):
    """A leaf of degree two: the multipliers hold a tangent plane of the sum's Q above zero, or above the cutoff."""

    terms: TermSum
    plane: Plane

    def assumed(self, problem: Problem) -> tuple[Indices, Vector, Vector]:
        """The item, value and direction of each bound that it needs, beside those that carry a multiplier."""
        choices, at, (item, value, direction) = problem.choices, (self.plane.zeros, 1), self.terms.assumed
        return (
            np.append(item, choices.item[at]),
            np.append(value, choices.value[at]),
            np.append(direction, choices.direction[at]),
        )


Leaf = Crossed | Farkas


def combine(problem: Problem, leaf: Farkas) -> tuple[Indices, Vector, Vector]:
    """The columns that the leaf's rows touch, d on them, and the sum of the sizes of each entry's terms.

    A tangent's slope is taken from d.
    """
    matrix = problem.matrix
    entries, counts = entries_of(matrix, leaf.rows)
    terms, columns = matrix.data[entries] * np.repeat(leaf.weights, counts), matrix.indices[entries]
    sizes = np.abs(terms)
    if isinstance(leaf, Tangent):
        terms, sizes = np.append(terms, -leaf.plane.slope), np.append(sizes, leaf.plane.sizes)
        columns = np.append(columns, leaf.terms.variables)
    if len(columns) * 8 < problem.n:
        touched, columns = np.unique(columns, return_inverse=True)
    else:
        touched = np.arange(problem.n)
    return touched, scatter(columns, terms, len(touched)), scatter(columns, sizes, len(touched))


def margin(problem: Problem, leaf: Leaf, lower: Vector, upper: Vector, widening: float | Vector = 0.0) -> float:
    """By how much the leaf's contradiction holds when each bound is widened. It holds if this is positive.

    For a tangent with the objective in it, this is a bound on the objective. An entry of d that cancels to rounding
    counts as zero where its variable is unbounded.
    """
    constant = 0.0
    if isinstance(leaf, Tangent):
        item, value, direction = leaf.assumed(problem)
        are_implied = np.where(direction > 0, upper[item] <= value, lower[item] >= value).all()
        constant = leaf.plane.constant if are_implied else -np.inf
    if isinstance(leaf, Crossed):
        items, weights = np.array([leaf.item, leaf.item]), np.array([1.0, -1.0])
        bounds = np.array([lower[leaf.item], upper[leaf.item]])
    else:
        columns, d, sizes = combine(problem, leaf)
        items, weights = np.concatenate([problem.n + leaf.rows, columns]), np.concatenate([leaf.weights, -d])
        bounds = np.where(weights > 0, lower[items], upper[items])
        noise = np.concatenate([np.zeros(len(leaf.rows)), CANCELLED * sizes])
        used = np.abs(weights) > np.where(np.abs(bounds) < HUGE, 0.0, noise)
        items, weights, bounds = items[used], weights[used], bounds[used]
    if not np.isfinite(bounds).all():
        return -np.inf
    slack = (widening[items] if isinstance(widening, np.ndarray) else widening) + ROUNDING * np.abs(bounds)
    return float(weights @ bounds - np.abs(weights) @ slack) + constant
