"""The best checked point. Every answer of a solve passes through `offer`."""

import math

import numpy as np

from pyomo_recr.options import Options
from pyomo_recr.problem import ROUNDING, Vector
from pyomo_recr.proof import CANCELLED
from pyomo_recr.reductions.scaling import Scaling


class Incumbent:
    """Points, values and multipliers are those of the scaled problem. A node at or above `cutoff` is pruned."""

    def __init__(self, scaling: Scaling, options: Options) -> None:
        self.scaling, self.options = scaling, options
        self.point: Vector | None = None
        self.weights: Vector | None = None
        self.ray: Vector | None = None
        self.value = self.cutoff = math.inf
        self._noise = 0.0

    def offer(self, v: Vector, weights: Vector | None = None) -> bool:
        """Keep the point if it is the best so far. Returns whether it solves the problem as the user wrote it."""
        scaling, objective = self.scaling, self.scaling.problem.objective
        tidy = np.clip(v, *(ends[: len(v)] for ends in scaling.problem.relaxation))
        tidy[scaling.problem.integers] = np.round(tidy[scaling.problem.integers])
        for point in tidy, v:
            if scaling.original.residual(scaling.invert(point)) <= self.options.tolerance:
                break
        else:
            return False
        value, noise = 0.0, 0.0
        if objective is not None:
            value = objective.value(point)
            curvature = 0 if objective.hessian is None else abs(objective.hessian) @ np.abs(point)
            noise = CANCELLED * (min(1, scaling.weight) + (np.abs(objective.linear) + curvature) @ np.abs(point))
        if self.ray is not None:  # the point belongs to its ray
            return True
        if value < self.value - noise:
            self.point, self.weights = point, weights
            self.lower_to(value, noise)
        elif self.weights is None and value <= self.value + noise:
            self.weights = weights
        return True

    def is_proved_by(self, bound: float) -> bool:
        """A piece's own bound is only as exact as its multipliers, which is less so than the value at its point."""
        return bound >= min(self.cutoff, self.value - self._noise * ROUNDING / CANCELLED)

    def lower_to(self, value: float, noise: float = 0.0) -> None:
        gap = max(self.options.abs_gap * self.scaling.weight, self.options.rel_gap * abs(value), noise)
        self.value, self.cutoff, self._noise = value, value - gap, noise
