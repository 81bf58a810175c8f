"""Levenberg and Marquardt's method on the Fischer-Burmeister residual. It needs no square or regular system."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import Ordering, damped_least_squares
from pyomo_recr.linalg.storage import Matrix
from pyomo_recr.nonlinear.equilibria.equations import Iterate
from pyomo_recr.nonlinear.equilibria.merit import Progress, Units
from pyomo_recr.problem import Vector

STEPS = 300
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.1, 1e-6, 1e4  # times the root of the mean squared residual
SHORT = 1 / 8


def least_squares(here: Iterate) -> Iterator[Iterate]:
    progress, units, damping, ordering = Progress(here), None, FIRST_DAMPING, Ordering()
    for _ in range(STEPS):
        units = Units.at(here, units)
        residuals, jacobian = _linearised(here, units)
        size = float(np.sqrt(np.mean(residuals**2)))
        while True:
            step = damped_least_squares(jacobian, -residuals, damping * size, ordering) * units.columns
            found, length = progress.search(units, partial(_along, here, step), SHORT)
            damping = max(LEAST_DAMPING, damping * (0.2 if length == 1 else 3.0 if found else 10.0))
            if found is not None:
                break
            if damping > MOST_DAMPING or not size:
                return
        yield (here := found)
        if progress.has_stalled:
            return


def _linearised(here: Iterate, units: Units) -> tuple[Vector, Matrix]:
    """A variable on a bound that the gradient presses it against is held there."""
    equations, (residuals, by_x, by_F) = here.equations, units.residuals(here)
    K = units.matrix(here)
    own = sp.diags_array(by_x[: min(K.shape)], shape=K.shape)
    jacobian = K * by_F[:, None] + (own.toarray() if isinstance(K, np.ndarray) else own)
    gradient = residuals @ jacobian
    is_held = np.where(gradient > 0, here.y <= equations.lower, here.y >= equations.upper)
    return residuals, jacobian * (1.0 - is_held)


def _along(here: Iterate, step: Vector, length: float) -> Iterate:
    return here.equations.toward(here.y, here.y + length * step)
