"""The node solver and the policy of a search that knows the optimum already, and keeps a leaf for every node."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.proof import Tangent, margin
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.lp.answer import Relaxed, any_point
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.policies import Policy
from pyomo_recr.search.relaxations.precision import NODE_SHARE, is_sharp, suits_node
from pyomo_recr.search.relaxations.protocol import LinearNodes, NodeSolver
from pyomo_recr.search.relaxations.sum_relaxation import SumRelaxation
from pyomo_recr.search.task import Task

SLIGHT = 10  # times the tolerance, as a share of the value: a leaf that loses less to the tolerance is left as it is


class ProofNodes(NodeSolver):
    """It minimises a sum with the objective in it, which the tolerance keeps somewhat below the objective."""

    def __init__(self, task: Task, expansion: Expansion, optimum: Vector) -> None:
        super().__init__(task)
        self.expansion, self._sum, function = expansion, SumRelaxation(task.lp, expansion), expansion.function
        self._concave = np.flatnonzero(self.problem.pairs.ranged)[self._sum.concave]
        self.incumbent.offer(optimum)
        self.weakest = self.incumbent.value - SLIGHT * task.options.tolerance * abs(self.incumbent.value)
        self.affords_trials, self.is_rewritten = function.hessian is None, len(expansion.terms.weights) > 0
        if function.hessian is None and not self.is_rewritten:
            self.linear = LinearNodes(function.linear[: self.problem.n], function.constant, self._sum.flat_tangent)

    def solve(self, node: Node, lower: Vector, upper: Vector) -> Relaxed:
        found = self._sum.solve(lower, upper, partial(suits_node, self.incumbent, lower, upper))
        leaf = self._sum.tangent(found.source)
        if leaf and found.level >= self.incumbent.cutoff:
            leaf = self._strongest(leaf, lower, upper)
        return replace(found, reason=leaf)

    def estimate(self, lower: Vector, upper: Vector, extra: Vector | float = 0.0) -> Relaxed:
        return self._sum.solve(lower, upper, any_point)

    def priorities(self, slacks: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        if found.bound == -np.inf:
            slacks[np.flatnonzero(self.unsettled(lower, upper))] = 1.0
        return slacks

    def _strongest(self, leaf: Tangent, lower: Vector, upper: Vector) -> Tangent:
        """Of a node's many sets of multipliers, the one for its widened bounds loses least to the tolerance."""
        widening = self.task.forms.widening
        strength = partial(margin, self.problem, lower=lower, upper=upper, widening=widening)
        if strength(leaf) < self.weakest:
            found = self._sum.solve(lower, upper, partial(is_sharp, self.incumbent, share=NODE_SHARE), widened=True)
            leaf = max(leaf, self._sum.tangent(found.source) or leaf, key=strength)
            self.weakest = min(self.weakest, strength(leaf))
        return leaf

    def unsettled(self, lower: Vector, upper: Vector) -> Mask:
        """The open choices of pairs whose parts lower the sum. It has no bound until one part of each is zero."""
        choices = self.problem.choices
        met = choices.met(lower, upper)
        return np.isin(choices.pair, np.setdiff1d(self._concave, choices.pair[met[:, 1]])) & ~met.any(axis=1)


class ProveOptimum(Policy):
    """It gives up, and `is_satisfied`, if the sum has no bound on some piece."""

    needs_leaves, is_satisfied = True, False

    def __init__(self, nodes: ProofNodes, optimum: Vector) -> None:
        super().__init__(nodes.task)
        self._nodes, self._optimum, pairs = nodes, self.incumbent.value, self.problem.pairs
        if nodes.is_rewritten:
            kinks = np.maximum(-pairs.sides(self.problem.items(optimum))[1], 0)
            self._lower_to(nodes.expansion.function.value(np.append(optimum, kinks[pairs.ranged])))

    def take_point(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> None:
        """No branching lifts a node above a solution in it, so the cutoff comes down instead."""
        scaling, choices, items = self.incumbent.scaling, self.problem.choices, np.asarray(found.items)
        if scaling.original.residual(scaling.invert(items[: self.problem.n])) > self.task.options.tolerance:
            return
        if found.bound > -np.inf:
            self._lower_to(found.bound)
        elif found.rates is not None and not self._nodes.unsettled(lower, upper).any():
            is_kept = (choices.slacks(items) <= EXACT) & (choices.direction * found.rates[choices.item] <= 0)
            self.is_satisfied |= bool(is_kept[undecided].any(axis=1).all())

    def _lower_to(self, value: float) -> None:
        """Equal optima differ in what the tolerance takes from a rewritten objective, and telling them apart would
        need a large tree. So the cutoff comes down twice as far.
        """
        value -= max(0.0, self._optimum - value) * self._nodes.is_rewritten
        if value < self.incumbent.value:
            self.incumbent.lower_to(value, value)
