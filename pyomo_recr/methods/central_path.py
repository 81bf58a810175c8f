"""The central path of a square system, and Newton's steps toward it.

Each finite bound has a slack s and a multiplier u. On the path F = sum of sign * u, and every s * u is mu.
"""

from typing import NamedTuple

import numpy as np

from pyomo_recr.lcp_forms import System
from pyomo_recr.linalg.shifted import Shifted
from pyomo_recr.problem import Vector, scatter

LEAST_SIZE = 1e-3  # of a start; scaled data are about 1


class Interior(NamedTuple):
    """A point with positive s and u, or a step from one."""

    y: Vector
    s: Vector
    u: Vector

    @property
    def mu(self) -> float:
        return float(self.s @ self.u / len(self.s))

    def plus(self, length: float, step: "Interior") -> "Interior":
        return Interior(self.y + length * step.y, self.s + length * step.s, self.u + length * step.u)

    def reach(self, step: "Interior") -> float:
        """How much of the step, at most all, keeps s and u positive."""
        return float(1 / max(1.0, (-step.s / self.s).max(), (-step.u / self.u).max()))


class Residuals(NamedTuple):
    """Of F = sum of sign * u, and of each slack against its variable's distance from the bound."""

    rows: Vector | float = 0.0
    slacks: Vector | float = 0.0


MET = Residuals()


class Path:
    """Bound k is on the variable `at[k]`: a lower one if `sign[k]` is 1."""

    def __init__(self, system: System) -> None:
        self.system, (low, high), size = system, system.box, system.size
        side, self.at = np.isfinite([low, high]).nonzero()
        self.sign, self.bound = 1.0 - 2 * side, np.where(side, high[self.at], low[self.at])
        self.shifted = Shifted(system.matrix if system.K.shape[0] == size else system.matrix[:size])

    def start(self, depth: float) -> Interior:
        """As Mehrotra's (1992), from the data: y meets the equations, with each bounded variable held by a spring.

        The slacks and multipliers are at least `depth` times the mean force that this leaves.
        """
        size, y = self.system.size, np.clip(0.0, *self.system.box)
        springs = np.minimum(np.bincount(self.at, minlength=size), 1.0)
        y = y - self.shifted.factor(springs)(self.system.values(y)[:size])
        forces = self.sign * self.system.values(y)[self.at]
        least = depth * max(np.abs(forces).mean(), LEAST_SIZE)
        s = np.maximum(self._distances(y), least)
        return Interior(y, s, np.maximum(forces, least**2 / s))

    def residuals(self, point: Interior) -> Residuals:
        size = self.system.size
        pulls = scatter(self.at, self.sign * point.u, size)
        return Residuals(self.system.values(point.y)[:size] - pulls, self._distances(point.y) - point.s)

    def _distances(self, y: Vector) -> Vector:
        return self.sign * (y[self.at] - self.bound)


class Newton:
    """The path's equations, linearised at a point and factorised."""

    def __init__(self, path: Path, point: Interior) -> None:
        self._path, self._point, self._residuals = path, point, path.residuals(point)
        self._solve = path.shifted.factor(scatter(path.at, point.u / point.s, len(point.y)))

    def toward(self, products: Vector | float, left: Residuals = MET) -> Interior:
        """The step toward these s * u, with these residuals left."""
        at, sign, (y, s, u) = self._path.at, self._path.sign, self._point
        rows, slacks = self._residuals.rows - left.rows, self._residuals.slacks - left.slacks
        dy = self._solve(scatter(at, sign * ((products - u * slacks) / s - u), len(y)) - rows)
        ds = sign * dy[at] + slacks
        return Interior(dy, ds, (products - u * ds) / s - u)
