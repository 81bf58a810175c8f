"""The paper's rectification with the objective in the cost, and ever more weight on the pairs: a penalty method."""

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.pieces import optimiser
from pyomo_recr.search.relaxations.rectified import blends, product, product_weights, pull

FIRST_SHARE = 0.01  # of the objective's terms: what x'w costs at first, so that the objective leads
DOUBLINGS = 20  # of that cost, by when the pairs lead
MET = 1e-8


def from_node(search: Search) -> Steps:
    rng = np.random.default_rng(search.task.options.seed)
    while True:
        if search.focus.is_violated:
            optimiser(search.task).descend(_rectified(search, FIRST_SHARE * rng.lognormal()))
        yield None


def _rectified(search: Search, share: float) -> Vector:
    problem, minimand, (_, found, lower, upper, _) = search.problem, search.task.minimand, search.focus
    items = np.asarray(found.items)
    terms = np.abs(minimand.smooth.gradient(items[: problem.n])) @ np.abs(items[: problem.n])
    weight = share * (terms or 1) / (product(problem, items) or 1)

    def merit(point: Vector) -> float:
        return minimand.value(problem, point) + weight * product(problem, point)

    for _ in range(DOUBLINGS):
        slacks = problem.choices.slacks(items)
        if slacks.min(axis=1).max(initial=0) <= MET:
            break
        found = search.relaxation.estimate(lower, upper, weight * pull(problem, product_weights(slacks), lower, upper))
        if found.items is not None:
            items = min(blends(search.task, items, found.items), key=merit)
        weight *= 2
    return items
