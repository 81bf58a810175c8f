"""A node's convex problem: minimise c'v + v'Hv / 2 subject to lower <= (v, Av) <= upper."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.linalg.storage import Matrix, Vector, assembled
from pyomo_recr.linalg.sums import Sums

ABSURD = 1e9  # times the gradient: larger multipliers mostly cancel each other, and their rounding would hide a cost

WORK = 2e9  # the exchanges times the cube of the order, as each one inverts a matrix
FEW_EXCHANGES, MANY_EXCHANGES = 5, 1000  # what pivoting may need from a rough answer, and from nothing


class Operators:
    """A and H, which many programs share, in the forms that their checks use. A linear program has no curvature."""

    def __init__(self, rows: Sums, curvature: Curvature | None = None) -> None:
        self.rows, self.curvature, self.is_quadratic = rows, curvature, curvature is not None
        self.m, self.n = rows.matrix.shape

    @cached_property
    def transposed(self) -> Matrix:
        A = self.rows.matrix
        return A.T if isinstance(A, np.ndarray) else A.T.tocsr()

    @cached_property
    def slopes(self) -> Sums:
        """From (y, p), the reduced costs less c: Hp - A'y."""
        pulls = -self.transposed
        return Sums(pulls if self.curvature is None else assembled([[pulls, self.curvature.columns.matrix]]))

    @cached_property
    def rates(self) -> Sums:
        """From a direction r, Ar and Hr."""
        return self.rows if self.curvature is None else Sums(assembled([[self.rows.matrix], [self.curvature.matrix]]))


@dataclass(frozen=True, eq=False)
class Program:
    operators: Operators
    cost: Vector
    lower: Vector
    upper: Vector

    def items(self, v: Vector) -> Vector:
        return np.concatenate([v, self.operators.rows.matrix @ v])

    def gradient(self, v: Vector) -> Vector:
        curvature = self.operators.curvature
        return self.cost if curvature is None else self.cost + curvature.matrix @ v

    def anchor(self, v: Vector) -> Vector:
        return v[:0] if self.operators.curvature is None else self.operators.curvature.anchor(v)

    def half_square(self, p: Vector) -> tuple[float, float]:
        return (0.0, 0.0) if self.operators.curvature is None else self.operators.curvature.half_square(p)

    def value(self, v: Vector) -> float:
        return float(self.cost @ v) + self.half_square(self.anchor(v))[0]

    def weights(self, gradient: Vector, y: Vector) -> Vector:
        """The reduced costs, then the rows' multipliers."""
        return np.concatenate([gradient - self.operators.transposed @ y, y])

    def ends(self, weights: Vector) -> Vector:
        """For each item, the bound that its weight pushes it to."""
        return np.where(weights > 0, self.lower, self.upper)

    def sensible(self, y: Vector | None, gradient: Vector) -> Vector:
        """A sub-solver's multipliers, or zeros in place of missing or absurd ones."""
        if y is not None and np.abs(y).max(initial=0) <= ABSURD * np.abs(gradient).max(initial=0):
            return y
        return np.zeros(self.operators.m)


def affordable(program: Program, exchanges: int) -> bool:
    """Whether exact pivoting can make so many."""
    curvature = program.operators.curvature
    return exchanges * (len(program.lower) + (0 if curvature is None else len(curvature.basis))) ** 3 <= WORK
