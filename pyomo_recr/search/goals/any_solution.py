"""The goal of a search with no objective: any solution, sought by rectification. The other goals extend it."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pyomo_recr.problem import Indices, Mask, Problem, Vector, scatter
from pyomo_recr.proof import Leaf
from pyomo_recr.reductions.blocks import components
from pyomo_recr.search.branching import nearest_cases, piece, split_of
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.lifting.cuts import Rows
from pyomo_recr.search.nodes.node_answer import Relaxed, is_feasible
from pyomo_recr.search.nodes.node_solver import Relaxation
from pyomo_recr.search.tree import Branch, Node

Finish = Callable[[Vector], Iterator[Vector]]
"""From a rough point to points that are exact to rounding, if it finds any."""

STEPS = 5  # rectification steps at a node, at most
FINISH_EVERY = 3  # nodes


class LinearNodes(NamedTuple):
    """Every node minimises this over the problem's rows and these cuts. Only its bounds differ."""

    cost: Vector
    constant: float = 0.0
    cuts: Rows | None = None


class Goal:
    affords_trials = False
    keeps_reasons = False  # whether a node that is pruned by its bound needs a leaf
    weakest = -np.inf  # and what that should prove, with the tolerance in it

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, finish: Finish) -> None:
        self.problem, self.relaxation, self.incumbent, self.finish = relaxation.problem, relaxation, incumbent, finish
        self.rng = np.random.default_rng(incumbent.options.seed)
        self._gaps = np.ones((len(self.problem.choices), 2))
        self._rule, self._noise = product_weights, np.ones(len(self._gaps))

    @property
    def needs_leaves(self) -> bool:
        """Whether the tree may yet become a proof, so that a node must be empty by more than the tolerance."""
        return self.incumbent.value == np.inf

    @property
    def candidates(self) -> int:
        """How many things there are to branch on."""
        return len(self.problem.choices) + len(self.problem.integers)

    def linear_nodes(self) -> LinearNodes | None:
        """What the kernel may solve in place of `relax`."""
        return LinearNodes(np.zeros(self.problem.n))

    def reason(self, y: Vector) -> Leaf | None:
        """The leaf for the bound that these multipliers give a linear node."""
        return None

    def weighed(self, gaps: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        """From the gaps of the choices and integers, those of all the candidates."""
        return gaps

    def split(self, items: Vector, lower: Vector, upper: Vector, candidate: int) -> Branch:
        return split_of(self.problem, candidate, items, lower, upper)

    def narrow(self, node: Node, found: Relaxed, lower: Vector, upper: Vector) -> bool:
        """Whether it has tightened the node's relaxation, so that another visit is worth while."""
        return False

    def satisfied(self) -> bool:
        """Whether the incumbent ends the search, although nodes are open."""
        return True

    def relax(self, lower: Vector, upper: Vector) -> Relaxed:
        """Rectification steps from the last point, within these bounds, for as long as x'w falls quickly."""
        problem, items, gap = self.problem, None, np.inf
        for _ in range(STEPS):
            cost = pull(problem, self._rule(self._gaps) * self._noise[:, None], lower, upper)
            found = self.relaxation.solve(cost / (np.abs(cost).max(initial=0) or 1), lower, upper)
            if found.items is None:
                return Relaxed(found.leaf, items)
            points = [found.items] if items is None else blends(items, found.items, self.apart)
            items = min(points, key=partial(product, problem))
            self._gaps, gap, before = problem.choices.gaps(items), product(problem, items), gap
            if not 1e-12 < gap < 0.8 * before:
                break
        return Relaxed(items=items)

    def estimate(self, lower: Vector, upper: Vector) -> Relaxed:
        """The same as `relax`, where the answer only guides the search and so needs no bound."""
        return self.relax(lower, upper)

    @cached_property
    def apart(self) -> Mask:
        """The items that no row joins to the first pair's second side, such as a linear follower's duals."""
        label, second = components(self.problem), self.problem.pairs.second
        return label != label[second[0]] if len(second) else np.zeros(len(label), bool)

    def start(self, v: Vector) -> None:
        """Make use of a point that may be near an answer."""
        self._gaps = self.problem.choices.gaps(self.problem.items(v))

    def restart(self) -> None:
        self._rule = minimum_weights if self.rng.random() < 0.25 else product_weights
        self._noise = self.rng.lognormal(size=len(self._gaps))

    def explore(self, found: Relaxed, nodes: int, lower: Vector, upper: Vector) -> None:
        """Look for a solution near a node's point, which violates some pair."""
        if found.items is not None and (nodes - 1) % FINISH_EVERY == 0:
            any(map(self.incumbent.offer, self.finish(found.items[: self.problem.n])))

    def explore_soon(self) -> None:
        """The kernel has had a turn, and it has no heuristics."""

    def settle(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Relaxed:
        """Make a solution of a node's point, which seems to be one. Returns any news about the node.

        The choices that the node has decided are in its bounds already, which for a loose node are widened.
        """
        problem, items = self.problem, found.items
        if items is None or self.incumbent.offer(items[: problem.n]):
            return Relaxed()
        bounds = piece(problem, nearest_cases(problem, items, lower, upper), items, lower, upper, undecided)
        return self.insist(self.relaxation.solve(np.zeros(problem.n), *bounds), *bounds)

    def insist(self, found: Relaxed, lower: Vector, upper: Vector, cost: Vector | None = None) -> Relaxed:
        """Offer a piece's point, with corrections until it passes the check. Returns the leaf if there is none."""
        n, weights = self.problem.n, found.weights if cost is not None else None
        cost = np.zeros(n) if cost is None else cost
        for corrections in range(4):
            if (items := found.items) is None or self.incumbent.offer(items[:n], weights):
                break
            if corrections == 0 and not found.feasible:
                exact = self.relaxation.solve(cost, lower, upper, is_feasible)
                found = exact if exact.feasible or exact.leaf else found
            else:
                found = self.relaxation.magnified(items, cost, lower, upper)
        return Relaxed(found.leaf)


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
