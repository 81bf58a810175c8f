"""What a search does with a point and with a leaf. To find a solution, or an optimum, differs in nothing else.

The policy for the proof of an optimum is in `relaxations/proof_sum.py`, and that for all solutions in `listing/`.
"""

import math

import numpy as np

from pyomo_recr.problem import Indices, Vector
from pyomo_recr.proof import Leaf
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.pieces import nearest_cases, offer_nearest, optimiser, piece
from pyomo_recr.search.relaxations.precision import promises
from pyomo_recr.search.task import Task


class Policy:
    """By default it takes nothing, and ends when the tree is closed."""

    is_depth_first = False

    def __init__(self, task: Task) -> None:
        self.task, self.problem, self.incumbent = task, task.problem, task.incumbent

    @property
    def needs_leaves(self) -> bool:
        """Whether the tree may yet become a proof, so that a node must be empty by more than the tolerance."""
        return self.incumbent.value == math.inf

    @property
    def is_satisfied(self) -> bool:
        """Whether the search ends although nodes are open."""
        return False

    def take_point(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Leaf | None:
        """A relaxation's point that seems to be a solution. Returns the leaf, if its piece turns out to be empty."""
        return None

    def take_vertex(self, v: Vector) -> None:
        """A solution from the kernel."""

    def take_piece(self, v: Vector) -> None:
        """A point of the kernel's that is nearly a solution, or is the best of its subtree."""

    def take_leaf(self, lower: Vector, upper: Vector) -> None:
        """A node that has nothing left to branch on."""


class FindSolution(Policy):
    @property
    def is_satisfied(self) -> bool:
        return self.incumbent.point is not None

    def take_point(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Leaf | None:
        return offer_nearest(self.task, np.asarray(found.items), undecided, lower, upper)

    def take_vertex(self, v: Vector) -> None:
        self.incumbent.offer(v)


class FindOptimum(Policy):
    @property
    def is_satisfied(self) -> bool:
        return self.incumbent.ray is not None

    def take_point(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Leaf | None:
        """A local descent leaves the node, as its narrowed ranges would take the multipliers due to the model's."""
        problem, minimand = self.problem, self.task.minimand
        pieces, items = optimiser(self.task), np.asarray(found.items)
        cases = nearest_cases(problem, items if found.rates is None else items + found.rates, lower, upper)
        bounds, choices = piece(problem, cases, items, lower, upper, undecided), problem.choices
        if found.rates is not None:
            opening = (choices.direction * found.rates[choices.item])[undecided, cases[undecided]]
            if not (opening > 0).any():
                pieces.follow(found.rates, *bounds)
        if minimand.products is None:
            return pieces.optimise(*bounds, items, hope=found.value if found.exact else math.inf)
        if promises(self.incumbent, minimand, value := minimand.value(problem, items)):
            pieces.optimise(*piece(problem, cases, items, *problem.relaxation), items)
        return offer_nearest(self.task, items, undecided, lower, upper) if value < self.incumbent.cutoff else None

    def take_vertex(self, v: Vector) -> None:
        self.incumbent.offer(v)

    def take_piece(self, v: Vector) -> None:
        """That also gives the multipliers, which the kernel has only for its own rows."""
        optimiser(self.task).descend(self.problem.items(v))
