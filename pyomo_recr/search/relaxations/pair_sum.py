"""The node solver that minimises the sum of the pairs. Where that is convex, one node decides all of its pairs."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.proof import Tangent
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.reductions.pair_sum.monotone import blame
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.lp.answer import Relaxed, is_exact, is_feasible
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.relaxations.protocol import NodeSolver
from pyomo_recr.search.relaxations.rectified import RectifiedNodes
from pyomo_recr.search.relaxations.sum_relaxation import SumRelaxation
from pyomo_recr.search.task import Task

Sums = Callable[[Vector, Vector], Iterator[tuple[Expansion, float]]]
"""From a node's bounds to ever more costly sums, convex or not, each with the share of the open choices that it has.
One with envelopes counts for no more than MOST, as only branching makes it exact.
"""

MOST = 0.5  # of the open choices: with fewer in a convex sum, branching aims to bring more of them in


class PairSumNodes(NodeSolver):
    """It branches on what keeps the sum from being convex. `closed` counts the nodes that a sum has refuted."""

    def __init__(self, task: Task, sums: Sums) -> None:
        super().__init__(task)
        self._sums, self._rectified, self.closed, self.share = sums, RectifiedNodes(task), 0, 0.0
        self._convex: SumRelaxation | None = None
        self._blame, self._found_within = np.zeros(self.problem.n), self.problem.relaxation

    def solve(self, node: Node, lower: Vector, upper: Vector) -> Relaxed:
        self._choose_sum(lower, upper)
        if self._convex is None:
            return self._rectified.solve(node, lower, upper)
        # Only a polished answer has few multipliers, and so names only the conditions that matter.
        found = self._convex.solve(lower, upper, is_feasible)
        for leaf in self._tangents(self._convex, found, lower, upper) if found.value > 0 else ():
            if leaf and self.task.lp.firm(leaf, lower, upper):
                self.closed += 1
                return Relaxed(leaf)
        return Relaxed(found.leaf, found.items, rates=found.rates)

    def priorities(self, slacks: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        problem, is_open = self.problem, slacks.min(axis=1) > -np.inf
        if self._convex is not None and self.share > MOST:
            is_outside = ~np.isin(np.arange(len(slacks)), self._convex.expansion.terms.choices)
            wanted = is_outside & (slacks.min(axis=1) > EXACT)
            return np.where(wanted[:, None] | ~is_open[:, None], slacks, 0.0) if wanted.any() else slacks
        uses, lengths = problem.magnitudes > 0, np.maximum(np.diff(problem.matrix.indptr), 1)
        on_equations = (lower == upper)[problem.n :] * (uses @ self._blame) / lengths
        blamed = self._blame + on_equations @ uses  # an equation may define the culprit by other variables
        on_items = np.append(blamed, uses @ blamed / lengths**2)
        on_integers = blamed[problem.integers] * 2  # fixing one is the surest way to be rid of its products
        scores = np.append(on_items[problem.choices.item].max(axis=1), on_integers) * is_open
        if not scores.any():
            return slacks
        slacks = np.minimum(slacks, 0.0)
        slacks[scores.argmax()] = 1.0
        return slacks

    def _tangents(
        self, convex: SumRelaxation, found: Relaxed, lower: Vector, upper: Vector
    ) -> Iterator[Tangent | None]:
        yield convex.tangent(found.source)
        yield convex.roomy_tangent(lower, upper)
        yield convex.tangent(convex.solve(lower, upper, is_exact).source)

    def _choose_sum(self, lower: Vector, upper: Vector) -> None:
        """The convex one with the most choices. One that has them all is kept for the whole subtree."""
        if self.share == 1 and (lower >= self._found_within[0]).all() and (upper <= self._found_within[1]).all():
            return
        best, self.share, self._blame = None, 0.0, np.zeros(self.problem.n)
        for expansion, share in self._sums(lower, upper):
            if expansion.is_convex and share > self.share:
                best, self.share = expansion, share
            elif not self._blame.any() and (hessian := expansion.function.hessian) is not None:
                self._blame = blame(hessian)[: self.problem.n]
            if self.share == 1:
                break
        self._convex = None if best is None else SumRelaxation(self.task.lp, best)
        self._found_within = lower.copy(), upper.copy()
