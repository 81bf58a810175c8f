"""The goal of a search that knows the optimum already, and keeps a leaf for every node."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.goals.precision import suits_node
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.lifting.sum_relaxation import SumRelaxation
from pyomo_recr.search.nodes.node_answer import Relaxed, any_point
from pyomo_recr.search.nodes.node_solver import Relaxation


class Proving(Goal):
    """It minimises a sum with the objective in it, which the tolerance keeps somewhat below the objective.

    The sum `is_endless` if it has no bound on some piece.
    """

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, expansion: Expansion, optimum: Vector) -> None:
        super().__init__(relaxation, incumbent, lambda v: iter(()))
        self._sum, self.is_endless = SumRelaxation(relaxation, expansion), False
        self.affords_trials = self._sum.curvature is None
        self._concave = np.flatnonzero(self.problem.pairs.ranged)[self._sum.concave]
        incumbent.offer(optimum)
        kinks = np.maximum(-self.problem.pairs.sides(self.problem.items(optimum))[1], 0)[self.problem.pairs.ranged]
        # Equal optima differ in what the tolerance is worth, and telling them apart would take a large tree.
        self._worth = max(0.0, incumbent.value - expansion.function.value(np.append(optimum, kinks)))
        self._lower_to(incumbent.value - self._worth)

    @property
    def needs_leaves(self) -> bool:
        return True

    def satisfied(self) -> bool:
        return self.is_endless

    def relax(self, lower: Vector, upper: Vector) -> Relaxed:
        found = self._sum.solve(lower, upper, partial(suits_node, self.incumbent, lower, upper))
        return replace(found, reason=self._sum.tangent(found.source))

    def estimate(self, lower: Vector, upper: Vector) -> Relaxed:
        return self._sum.solve(lower, upper, any_point)

    def explore(self, found: Relaxed, nodes: int, lower: Vector, upper: Vector) -> None:
        """There is no better point to look for."""

    def settle(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Relaxed:
        """No branching lifts a node above a solution in it, so the cutoff comes down instead."""
        scaling, tolerance = self.incumbent.scaling, self.incumbent.options.tolerance
        if scaling.original.residual(scaling.invert(np.asarray(found.items)[: self.problem.n])) <= tolerance:
            if found.bound > -np.inf:
                self._lower_to(found.bound)
            elif not self._unsettled(lower, upper).any():
                self.is_endless |= found.rates is not None or not len(undecided)
        return Relaxed()

    def weighed(self, gaps: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        if found.bound == -np.inf:
            gaps[np.flatnonzero(self._unsettled(lower, upper))] = 1.0
        return gaps

    def _unsettled(self, lower: Vector, upper: Vector) -> Mask:
        """The open choices of pairs whose parts lower the sum. It has no bound until one part of each is zero."""
        choices = self.problem.choices
        met = choices.met(lower, upper)
        return np.isin(choices.pair, np.setdiff1d(self._concave, choices.pair[met[:, 1]])) & ~met.any(axis=1)

    def _lower_to(self, value: float) -> None:
        value = min(value - self._worth, self.incumbent.value)
        self.incumbent.lower_to(value, value)
