"""A semidefinite Hessian H, seen through a basis of its columns."""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import spanning_columns
from pyomo_recr.linalg.storage import Vector, stored, submatrix
from pyomo_recr.linalg.sums import Sums


class Curvature:
    """For each v there is one p on the `basis` with Hp = Hv, and then v'Hv = p'Hp.

    A point can lie far out along a flat direction of H, where the rounding of Hv would swamp the costs. Its p cannot.
    """

    def __init__(self, hessian: sp.csr_array) -> None:
        self.hessian, self.matrix = hessian, stored(hessian)
        self.basis, self.solve = spanning_columns(self.matrix)
        self.columns = Sums(self.matrix[:, self.basis])
        self.block = Sums(submatrix(self.matrix, self.basis, self.basis))
        dependent = np.diff(hessian.indptr) > 0
        dependent[self.basis] = False
        self._others = np.flatnonzero(dependent)
        self._coupling = submatrix(self.matrix, self.basis, self._others)

    def anchor(self, v: Vector) -> Vector:
        """p, on the basis."""
        if not len(self._others):
            return v[self.basis]
        return v[self.basis] + self.solve(self._coupling @ v[self._others])

    def half_square(self, p: Vector) -> tuple[float, float]:
        """p'Hp / 2, and the sum of the sizes of its terms."""
        slope, terms = self.block.at(p)
        return float(p @ slope) / 2, float(np.abs(p) @ terms) / 2
