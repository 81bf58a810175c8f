"""A proof of infeasibility in floating point, and its check.

A proof is a binary tree, listed in preorder: a `Split` is followed by the subtree of its case 0, then by
that of its case 1. Each case adds one bound to the problem's relaxation, and each leaf shows that the
bounds on its path contradict each other even when every one of them is widened by the tolerance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_recr.problem import ROUNDING, Indices, Problem, Vector, entries_of, scatter

CANCELLED = 4e-15
"""An entry of a combination of rows that is below this share of its terms is rounding noise."""

HUGE = 1e15
"""Rounding noise in a combination of rows is not charged against a bound of this size or more."""


@dataclass(frozen=True, slots=True)
class Bound:
    """direction * (items[item] - value) <= 0: an upper bound if direction is 1, a lower bound if -1."""

    item: int
    value: float
    direction: float

    def impose(self, lower: Vector, upper: Vector) -> None:
        if self.direction > 0:
            upper[self.item] = min(upper[self.item], self.value)
        else:
            lower[self.item] = max(lower[self.item], self.value)


@dataclass(frozen=True, slots=True)
class PairSplit:
    """The two cases of `problem.choices[choice]`."""

    choice: int

    def case(self, problem: Problem, case: int) -> Bound:
        choices, at = problem.choices, (self.choice, case)
        return Bound(int(choices.item[at]), float(choices.value[at]), float(choices.direction[at]))


@dataclass(frozen=True, slots=True)
class IntegerSplit:
    """Case 0 is v[variable] <= floor; case 1 is v[variable] >= floor + 1."""

    variable: int
    floor: int

    def case(self, problem: Problem, case: int) -> Bound:
        return Bound(self.variable, float(self.floor + case), 1.0 - 2.0 * case)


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


Split = PairSplit | IntegerSplit
Leaf = Crossed | Farkas
Proof = list[Split | Leaf]


def combine(problem: Problem, leaf: Farkas) -> tuple[Indices, Vector, Vector]:
    """The columns that the leaf's rows touch, d on them, and the sum of the sizes of each entry's terms."""
    matrix = problem.matrix
    entries, counts = entries_of(matrix, leaf.rows)
    terms, columns = matrix.data[entries] * np.repeat(leaf.weights, counts), matrix.indices[entries]
    if len(entries) * 8 < problem.n:
        touched, columns = np.unique(columns, return_inverse=True)
    else:
        touched = np.arange(problem.n)
    return touched, scatter(columns, terms, len(touched)), scatter(columns, np.abs(terms), len(touched))


def margin(problem: Problem, leaf: Leaf, lower: Vector, upper: Vector, widening: float | Vector = 0.0) -> float:
    """By how much the leaf's contradiction holds when each bound is widened. It holds if this is positive.

    An entry of d that cancels to rounding counts as zero where its variable is unbounded.
    """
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
    return float(weights @ bounds - np.abs(weights) @ slack)


def renumbered(proof: Proof, item: Indices, row: Indices, choice: Indices) -> Proof:
    """The proof for another problem, given where each item, row and choice is in that one."""
    result: Proof = []
    for node in proof:
        if isinstance(node, PairSplit):
            result.append(PairSplit(int(choice[node.choice])))
        elif isinstance(node, IntegerSplit):
            result.append(IntegerSplit(int(item[node.variable]), int(node.floor)))
        elif isinstance(node, Crossed):
            result.append(Crossed(int(item[node.item])))
        else:
            nonzero = node.weights != 0
            result.append(Farkas(row[node.rows[nonzero]], node.weights[nonzero]))
    return result


def leaves(problem: Problem, proof: Proof) -> Iterator[tuple[Leaf, Vector, Vector]]:
    """Each leaf with the bounds on its path. The two arrays are reused from one leaf to the next.

    Raises ValueError if the list is not one whole tree.
    """
    lower, upper = (bounds.copy() for bounds in problem.relaxation)
    path: list[tuple[Split, int, int, float, float]] = []

    def enter(split: Split, case: int) -> None:
        bound = split.case(problem, case)
        path.append((split, case, bound.item, lower[bound.item], upper[bound.item]))
        bound.impose(lower, upper)

    for position, node in enumerate(proof):
        if isinstance(node, Split):
            enter(node, 0)
            continue
        yield node, lower, upper
        while path:
            split, case, item, lower_before, upper_before = path.pop()
            lower[item], upper[item] = lower_before, upper_before
            if case == 0:
                enter(split, 1)
                break
        else:
            if position == len(proof) - 1:
                return
            break
    raise ValueError("the proof is not one whole tree")


def holds(problem: Problem, proof: Proof, tolerance: float) -> bool:
    """The floating-point check: every case is covered, and every leaf has a margin beyond the tolerance."""
    whole = set(problem.integers.tolist())
    if any(isinstance(node, IntegerSplit) and node.variable not in whole for node in proof):
        return False
    try:
        return all(margin(problem, *leaf, tolerance) > 0 for leaf in leaves(problem, proof))
    except ValueError:
        return False
