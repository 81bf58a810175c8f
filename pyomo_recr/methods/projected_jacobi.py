"""Projected Jacobi sweeps with Nesterov's momentum, for a square system with a positive diagonal.

On a mesh, a step of the active set moves a free boundary by one point, for the price of a factorisation. A sweep moves
it as far for the price of one product. The sweeps do not depend on the scale of rows or columns, and converge if some
such scaling makes K symmetric and definite.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.lcp_forms import System
from pyomo_recr.problem import Vector

POWERS = 20  # steps of the power method; the sweeps bear an estimate that is a quarter too low


class ProjectedJacobi:
    def __init__(self, system: System) -> None:
        K = system.K[: system.size]
        relative = sp.csr_array(sp.diags_array(1 / K.diagonal()) @ K)
        step = 1 / _spectral_radius(abs(relative))
        self._matrix = sp.csr_array(sp.eye_array(system.size) - step * relative)
        self._constant, self._box = -step * system.q[: system.size] / K.diagonal(), system.box

    def aim(self, y: Vector) -> Vector:
        """Where one sweep would go if there were no bounds."""
        return self._matrix @ y + self._constant

    def swept(self, y: Vector, sweeps: int) -> Vector:
        y = ahead = np.clip(y, *self._box)
        for number in range(sweeps):
            before, y = y, np.clip(self.aim(ahead), *self._box)
            ahead = y + number / (number + 3) * (y - before)
        return y


def _spectral_radius(nonnegative: sp.csr_array) -> float:
    vector, growth = np.ones(nonnegative.shape[0]), 1.0
    for _ in range(POWERS):
        vector = nonnegative @ (vector / growth)
        growth = float(vector.max())
    return growth
