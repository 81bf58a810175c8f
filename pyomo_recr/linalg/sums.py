"""Sums of products, each judged by the rounding of its own terms, and so by no scale but its own."""

from functools import cached_property

import numpy as np

from pyomo_recr.linalg.compensated import Compensated
from pyomo_recr.linalg.factor import least_squares
from pyomo_recr.linalg.storage import Mask, Matrix, Vector, stored, submatrix

EPS = float(np.finfo(float).eps)

FEW_EPS = 4 * EPS
"""A sum within this share of its terms is zero: the data, the unknowns and the products have each been rounded."""

WIPED_OUT = 1e-9  # an entry that a correction shrinks to this share was noise, and becomes zero


class Sums:
    """The sums constant + matrix @ x, for many x."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = stored(matrix)

    @cached_property
    def sizes(self) -> Matrix:
        return abs(self.matrix)

    @cached_property
    def _compensated(self) -> Compensated:
        return Compensated(self.matrix)

    def at(self, x: Vector, constant: Vector | float = 0.0) -> tuple[Vector, Vector]:
        """Each sum, and the sum of the sizes of its terms. The sum is right to within EPS times those."""
        terms = np.abs(constant) + self.sizes @ np.abs(x)
        return self._compensated.closely(x, constant, terms), terms

    def cancelled(self, x: Vector, constant: Vector | float, which: Mask, reach: Vector) -> Vector:
        """The x nearby at which these sums vanish. Each entry moves by as small a share of its `reach` as will do."""
        values, terms = self.at(x, constant)
        rows, columns = np.flatnonzero(which & (terms > 0)), np.flatnonzero(reach)
        part = submatrix(self.matrix, rows, columns)
        relative = part * reach[columns] / terms[rows, None]
        shares = least_squares(relative, values[rows] / terms[rows])
        moved = x.copy()
        moved[columns] -= reach[columns] * shares
        return np.where(np.abs(moved) > WIPED_OUT * np.abs(x), moved, 0.0)
