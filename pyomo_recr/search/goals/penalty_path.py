"""Rectification with the objective in the cost, and ever more weight on the pairs."""

from collections.abc import Callable

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.search.goals.any_solution import Goal, blends, product, product_weights, pull
from pyomo_recr.search.lifting.minimand import Minimand
from pyomo_recr.search.nodes.node_answer import Relaxed

FIRST_SHARE = 0.01  # of the objective's terms: what x'w costs at first, so that the objective leads
DOUBLINGS = 20  # of that cost, by when the pairs lead
MET = 1e-8


def rectified(
    goal: Goal, minimand: Minimand, step: Callable[[Vector], Relaxed], items: Vector, lower: Vector, upper: Vector
) -> Vector:
    """From a node's point toward a solution. A `step` minimises the objective plus a cost, within these bounds."""
    problem, v = goal.problem, items[: goal.problem.n]
    terms = np.abs(minimand.smooth.gradient(v)) @ np.abs(v)
    weight = FIRST_SHARE * goal.rng.lognormal() * (terms or 1) / (product(problem, items) or 1)

    def merit(point: Vector) -> float:
        return minimand.value(problem, point) + weight * product(problem, point)

    for _ in range(DOUBLINGS):
        gaps = problem.choices.gaps(items)
        if gaps.min(axis=1).max(initial=0) <= MET:
            break
        found = step(weight * pull(problem, product_weights(gaps), lower, upper))
        if found.items is not None:
            items = min(blends(items, found.items, goal.apart), key=merit)
        weight *= 2
    return items
