"""The best checked point. Every point of a stage or a search passes through `offer`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_recr.feasibility import checked
from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.linalg.sums import EPS
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.scaling import Scaling

CLEARLY = 1.25  # times its rounding: a new point must win by this, so that a tie leaves the old one and its multipliers
MAGNIFIED = 1e6  # times its violation and rounding: how far a point may be from an exact solution
FAR = 8  # a doubt counts from this many times the rounding of the terms that do not cancel


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point of the scaled problem, perhaps with its multipliers or an endless ray, and a name for `results.stage`."""

    point: Vector
    weights: Vector | None = None
    ray: Vector | None = None
    stage: str = ""


class Incumbent:
    """Points, values and multipliers are those of the scaled problem. A node at or above `cutoff` is pruned.

    Points are compared by their `ceiling`, the value plus its rounding, so that a far-off one gains nothing by luck.
    Far along a direction that is flat only to rounding, the last digits of the Hessian add a `doubt`: the squares
    that the user wrote may not be zero there. So a tie goes to a point with much less of it.
    """

    def __init__(self, scaling: Scaling, options: Options, curvature: Curvature | None = None) -> None:
        self.scaling, self.options, self._curvature = scaling, options, curvature
        # A further check, on a point in the original's units and any ray from it.
        self.admits: Callable[[Vector, Vector | None], bool] | None = None
        self.forget()

    def forget(self) -> None:
        self.point: Vector | None = None
        self.weights: Vector | None = None
        self.ray: Vector | None = None
        self.value = self.ceiling = self.cutoff = math.inf
        self.doubt = 0.0

    def offer(self, v: Vector, weights: Vector | None = None, ray: Vector | None = None) -> bool:
        """Keep the point if it is the best so far. Returns whether it solves the problem as the user wrote it."""
        scaling = self.scaling
        tidy = np.clip(v, *(ends[: len(v)] for ends in scaling.problem.relaxation))
        tidy[scaling.problem.integers] = np.round(tidy[scaling.problem.integers])
        for point in tidy, v:
            if (found := checked(scaling.original, scaling.invert(point), self.options.tolerance)) is not None:
                break
        else:
            return False
        point = scaling.forward(found)
        if self.admits is not None and not self._is_admitted(found, point, ray):
            return True
        if ray is not None and self._is_endless(point, ray):
            self.point, self.ray = point, ray
        if self.ray is not None:  # the point belongs to its ray
            return True
        value, rounding = self._evaluate(point)
        doubt = self._doubt(point)
        surer = value <= self.ceiling and FAR * doubt < self.doubt
        if surer or value + CLEARLY * rounding < self.ceiling:
            self.point, self.weights, self.doubt = point, weights, doubt
            self.lower_to(value, value + rounding)
        elif self.weights is None and value - rounding <= self.ceiling:
            self.weights = weights
        return True

    def _is_admitted(self, found: Vector, point: Vector, ray: Vector | None) -> bool:
        """The check is costly, and is spared for a point that is no better."""
        assert self.admits is not None
        return (ray is not None or self._evaluate(point)[0] <= self.ceiling) and self.admits(found, ray)

    def lower_to(self, value: float, ceiling: float) -> None:
        self.value, self.ceiling, self.cutoff = value, ceiling, ceiling - self.gap(value)

    def gap(self, value: float) -> float:
        """How far an optimum of this value may be above the bound."""
        return max(self.options.abs_gap * self.scaling.weight, self.options.rel_gap * abs(value))

    def _is_endless(self, v: Vector, ray: Vector) -> bool:
        """A node's ray was checked on its own objective, which is the user's only if that is convex."""
        problem, objective = self.scaling.problem, self.scaling.problem.objective
        if objective is None or objective.hessian is None or self._curvature:
            return True
        return objective.falls(v, ray, MAGNIFIED * (problem.residual(v) + EPS * (1 + np.abs(v).max())))

    def _doubt(self, v: Vector) -> float:
        if self._curvature is None or (objective := self.scaling.problem.objective) is None:
            return 0.0
        squares = float(np.abs(v) @ (self._curvature.sizes @ np.abs(v)))
        return EPS * squares * (squares > FAR * (np.abs(objective.linear) @ np.abs(v) + abs(objective.constant)))

    def _evaluate(self, v: Vector) -> tuple[float, float]:
        """The objective's value, as the bounds see it, and its rounding."""
        objective, curvature = self.scaling.problem.objective, self._curvature
        if objective is None:
            return 0.0, 0.0
        terms = np.abs(objective.linear)
        if curvature is not None:
            p = curvature.anchor(v)
            value = float(objective.linear @ v) + curvature.half_square(p)[0] + objective.constant
            terms = terms + curvature.columns.sizes @ np.abs(p)
        else:
            value = objective.value(v)
            terms = terms if objective.hessian is None else terms + abs(objective.hessian) @ np.abs(v)
        return value, EPS * (abs(value) + 2 * float(terms @ np.abs(v)))
