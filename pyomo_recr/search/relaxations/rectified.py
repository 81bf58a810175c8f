"""The node solver for a problem with no objective: any cost is valid, so it takes the paper's rectification steps."""

from functools import partial

import numpy as np

from pyomo_recr.problem import Mask, Problem, Vector, scatter
from pyomo_recr.reductions.blocks import components
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.relaxations.protocol import LinearNodes, NodeSolver
from pyomo_recr.search.task import Task, once

STEPS = 5  # at a node, at most


class RectifiedNodes(NodeSolver):
    def __init__(self, task: Task, start: Vector | None = None) -> None:
        super().__init__(task)
        problem, self._rng = self.problem, np.random.default_rng(task.options.seed)
        self._slacks = (
            np.ones((len(problem.choices), 2)) if start is None else problem.choices.slacks(problem.items(start))
        )
        self._rule, self._noise, self.linear = (
            product_weights,
            np.ones(len(self._slacks)),
            LinearNodes(np.zeros(problem.n)),
        )

    def solve(self, node: Node, lower: Vector, upper: Vector) -> Relaxed:
        """From the last point, for as long as x'w falls quickly."""
        problem, items, gap = self.problem, None, np.inf
        for _ in range(STEPS):
            cost = pull(problem, self._rule(self._slacks) * self._noise[:, None], lower, upper)
            found = self.task.lp.solve(cost / (np.abs(cost).max(initial=0) or 1), lower, upper)
            if found.items is None:
                return Relaxed(found.leaf, items)
            points = [found.items] if items is None else blends(self.task, items, found.items)
            items = min(points, key=partial(product, problem))
            self._slacks, gap, before = problem.choices.slacks(items), product(problem, items), gap
            if not 1e-12 < gap < 0.8 * before:
                break
        return Relaxed(items=items)

    def diversify(self) -> None:
        self._rule = minimum_weights if self._rng.random() < 0.25 else product_weights
        self._noise = self._rng.lognormal(size=len(self._slacks))


def pull(problem: Problem, weights: Vector, lower: Vector, upper: Vector) -> Vector:
    """The cost of the weighted slacks. A slack that can fall without end, as a ranged pair's can, is left out."""
    choices, n = problem.choices, problem.n
    floor = np.where(choices.direction > 0, lower[choices.item], upper[choices.item])
    signed = np.where(np.abs(floor) < 1e9, weights * choices.direction, 0.0)
    on_items = scatter(choices.item.ravel(), signed.ravel(), len(lower))
    return on_items[:n] + problem.transposed @ on_items[n:]


def product_weights(slacks: Vector) -> Vector:
    """The gradient of x'w: each slack is weighted by the other. The paper's witness M'x is its part on w."""
    return np.clip(slacks[:, ::-1], 0, 1e4)


def minimum_weights(slacks: Vector) -> Vector:
    """The gradient of the sum of min(x, w)."""
    return (slacks <= slacks[:, ::-1]).astype(float)


def product(problem: Problem, items: Vector) -> float:
    """x'w."""
    slacks = np.maximum(problem.choices.slacks(items), 0)
    return float(slacks[:, 0] @ slacks[:, 1])


def blends(task: Task, items: Vector, target: Vector) -> list[Vector]:
    """Points between two of the relaxation. Whole steps can cycle where x'w is bilinear, as between a primal and
    a dual; if no row joins the items `apart` to the others, either group can also move alone.
    """
    apart, points = _apart(task), [target, (items + target) / 2, (3 * items + target) / 4]
    return [*points, np.where(apart, items, target), np.where(apart, target, items)] if apart.any() else points


@once
def _apart(task: Task) -> Mask:
    """The items that no row joins to the first pair's second side, such as a linear follower's duals."""
    label, second = components(task.problem), task.problem.pairs.second
    return label != label[second[0]] if len(second) else np.zeros(len(label), bool)
