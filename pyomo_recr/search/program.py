"""A node's convex problem: minimise c'v + v'Hv / 2 subject to lower <= (v, Av) <= upper."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Vector
from pyomo_recr.search.curvature import Curvature
from pyomo_recr.search.sums import Sums


class Operators:
    """A and H, which many programs share, in the forms that their checks use."""

    def __init__(self, rows: Sums, curvature: Curvature | None = None) -> None:
        self.rows, self.curved = rows, curvature is not None
        self.m, self.n = rows.matrix.shape
        self._curvature = curvature

    @cached_property
    def curvature(self) -> Curvature:
        return self._curvature or Curvature(sp.csr_array((self.n, self.n)))

    @cached_property
    def slopes(self) -> Sums:
        """The reduced costs, less c: Hp - A'y, from the dual point (y, p)."""
        return Sums(sp.hstack([-self.rows.sparse.T, self.curvature.columns.sparse], format="csr"))

    @cached_property
    def rates(self) -> Sums:
        """From a direction r, Ar and Hr."""
        hessian = self.curvature.hessian
        return Sums(sp.vstack([self.rows.sparse, hessian], format="csr")) if self.curved else self.rows


@dataclass(frozen=True, eq=False)
class Program:
    operators: Operators
    cost: Vector
    lower: Vector
    upper: Vector

    def items(self, v: Vector) -> Vector:
        return np.concatenate([v, self.operators.rows.matrix @ v])

    def value(self, v: Vector) -> float:
        curvature = self.operators.curvature if self.operators.curved else None
        return float(self.cost @ v) + (curvature.half_square(curvature.anchor(v))[0] if curvature else 0.0)

    def gradient(self, v: Vector) -> Vector:
        return self.cost + self.operators.curvature.hessian @ v if self.operators.curved else self.cost

    def ends(self, weights: Vector) -> Vector:
        """For each item, the bound that its weight pushes it to."""
        return np.where(weights > 0, self.lower, self.upper)
