"""The goal of a search that knows the optimum already, and keeps a leaf for every node."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.proof import Tangent, margin
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.goals.any_solution import Goal, LinearNodes
from pyomo_recr.search.goals.precision import NODE_SHARE, is_sharp, suits_node
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.lifting.sum_relaxation import SumRelaxation
from pyomo_recr.search.nodes.node_answer import Relaxed, any_point
from pyomo_recr.search.nodes.node_solver import Relaxation

SLIGHT = 10  # times the tolerance, as a share of the value: a leaf that loses less to the tolerance is left as it is


class Proving(Goal):
    """It minimises a sum with the objective in it, which the tolerance keeps somewhat below the objective.

    The sum `is_endless` if it has no bound on some piece.
    """

    keeps_reasons = True

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, expansion: Expansion, optimum: Vector) -> None:
        super().__init__(relaxation, incumbent, lambda v: iter(()))
        pairs, self._sum, self.is_endless = self.problem.pairs, SumRelaxation(relaxation, expansion), False
        self.affords_trials = self._sum.curvature is None
        self._concave = np.flatnonzero(pairs.ranged)[self._sum.concave]
        incumbent.offer(optimum)
        self._optimum, kinks = incumbent.value, np.maximum(-pairs.sides(self.problem.items(optimum))[1], 0)
        self._is_rewritten = len(expansion.terms.weights) > 0
        self.weakest = self._optimum - SLIGHT * incumbent.options.tolerance * abs(self._optimum)
        if self._is_rewritten:
            self._lower_to(expansion.function.value(np.append(optimum, kinks[pairs.ranged])))

    @property
    def needs_leaves(self) -> bool:
        return True

    def linear_nodes(self) -> LinearNodes | None:
        function = self._sum.expansion.function
        if self._is_rewritten or function.hessian is not None:
            return None
        return LinearNodes(function.linear[: self.problem.n], function.constant)

    def reason(self, y: Vector) -> Tangent:
        return self._sum.flat_tangent(y)

    def satisfied(self) -> bool:
        return self.is_endless

    def relax(self, lower: Vector, upper: Vector) -> Relaxed:
        found = self._sum.solve(lower, upper, partial(suits_node, self.incumbent, lower, upper))
        leaf = self._sum.tangent(found.source)
        if leaf and found.level >= self.incumbent.cutoff:
            leaf = self._strongest(leaf, lower, upper)
        return replace(found, reason=leaf)

    def estimate(self, lower: Vector, upper: Vector) -> Relaxed:
        return self._sum.solve(lower, upper, any_point)

    def explore(self, found: Relaxed, nodes: int, lower: Vector, upper: Vector) -> None:
        """There is no better point to look for."""

    def settle(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Relaxed:
        """No branching lifts a node above a solution in it, so the cutoff comes down instead."""
        scaling, choices, items = self.incumbent.scaling, self.problem.choices, np.asarray(found.items)
        if scaling.original.residual(scaling.invert(items[: self.problem.n])) > self.incumbent.options.tolerance:
            return Relaxed()
        if found.bound > -np.inf:
            self._lower_to(found.bound)
        elif found.rates is not None and not self._unsettled(lower, upper).any():
            is_kept = (choices.gaps(items) <= EXACT) & (choices.direction * found.rates[choices.item] <= 0)
            self.is_endless |= bool(is_kept[undecided].any(axis=1).all())
        return Relaxed()

    def weighed(self, gaps: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        if found.bound == -np.inf:
            gaps[np.flatnonzero(self._unsettled(lower, upper))] = 1.0
        return gaps

    def _strongest(self, leaf: Tangent, lower: Vector, upper: Vector) -> Tangent:
        """Of a node's many sets of multipliers, the one for its widened bounds loses least to the tolerance."""
        widening = self.relaxation.widening
        strength = partial(margin, self.problem, lower=lower, upper=upper, widening=widening)
        if strength(leaf) < self.weakest:
            found = self._sum.solve(lower, upper, partial(is_sharp, self.incumbent, share=NODE_SHARE), widened=True)
            leaf = max(leaf, self._sum.tangent(found.source) or leaf, key=strength)
            self.weakest = min(self.weakest, strength(leaf))
        return leaf

    def _unsettled(self, lower: Vector, upper: Vector) -> Mask:
        """The open choices of pairs whose parts lower the sum. It has no bound until one part of each is zero."""
        choices = self.problem.choices
        met = choices.met(lower, upper)
        return np.isin(choices.pair, np.setdiff1d(self._concave, choices.pair[met[:, 1]])) & ~met.any(axis=1)

    def _lower_to(self, value: float) -> None:
        """Equal optima differ in what the tolerance takes from a rewritten objective, and telling them apart would
        need a large tree. So the cutoff comes down twice as far.
        """
        value -= max(0.0, self._optimum - value) * self._is_rewritten
        if value < self.incumbent.value:
            self.incumbent.lower_to(value, value)
