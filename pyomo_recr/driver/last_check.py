"""The last check of a point and its ray, against the problem as the user wrote it."""

import numpy as np

from pyomo_recr.problem import Problem, Vector
from pyomo_recr.result import Outcome


def passes(problem: Problem, outcome: Outcome, tolerance: float) -> bool:
    point, ray = outcome.point, outcome.ray
    if point is None:
        return True
    return problem.residual(point) <= tolerance and (ray is None or _is_endless(problem, point, ray, tolerance))


def _is_endless(problem: Problem, v: Vector, ray: Vector, tolerance: float) -> bool:
    """Whether the ray heads for no bound, keeps a case of each choice that holds at v, and lowers the objective."""
    (lower, upper), choices, goal = problem.relaxation, problem.choices, problem.objective
    rates = problem.items(ray)
    rates[np.abs(rates) <= problem.noise(ray)] = 0
    blocked = np.isfinite(np.where(rates > 0, upper, lower)) & (rates != 0)
    held = choices.missed(problem.items(v), problem.noise(v)) <= tolerance
    kept = held & (choices.direction * rates[choices.item] <= 0)
    falls = goal is not None and (goal.linear @ ray < 0 or goal.falls(v, ray))
    return bool(falls and not blocked.any() and kept.any(axis=1).all())
