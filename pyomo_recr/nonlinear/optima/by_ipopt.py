"""A smooth problem by Ipopt. This file can be imported only where cyipopt is installed."""

import cyipopt
import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.optima.smooth_problem import Smooth, SmoothAnswer, SmoothTask
from pyomo_recr.problem import Indices, Vector, scatter

ROOM = 1e-10  # by which equations are widened if they outnumber the variables, which Ipopt refuses
STEPS_PER_QP = 3  # Ipopt's own steps are cheaper, and shorter
SETTINGS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",
    "bound_relax_factor": 0.0,  # a function may have no value beyond a bound
    "diverging_iterates_tol": 1e14,
}


def by_ipopt(monitor: Monitor, task: SmoothTask) -> SmoothAnswer:
    smooth, lower, upper, start, _, accuracy, steps = task
    n, is_equal = smooth.size, lower == upper
    if is_equal[:n].all():
        return SmoothAnswer(lower[:n].copy(), np.zeros(smooth.count), True)
    room = ROOM * is_equal[n:] * (np.count_nonzero(is_equal) >= n)
    rows = np.append(lower[n:] - room, -np.inf), np.append(upper[n:] + room, np.inf)
    handle = cyipopt.Problem(n, smooth.count + 1, _Callbacks(smooth, monitor), lower[:n], upper[:n], *rows)
    for name, value in (SETTINGS | {"tol": float(accuracy) / 10, "max_iter": STEPS_PER_QP * steps}).items():
        handle.add_option(name, value)
    u, info = handle.solve(np.clip(start, lower[:n], upper[:n]))
    handle.close()
    return SmoothAnswer(u, -info["mult_g"][:-1], info["status"] in (0, 1))


class _Callbacks:
    """The problem, under the names that cyipopt calls.

    Ipopt wants an entry in each derivative, so a row that bounds nothing comes last, and the diagonal is stored.
    """

    def __init__(self, smooth: Smooth, monitor: Monitor) -> None:
        self._smooth, self._monitor = smooth, monitor
        self._keys = np.unique(self._triangle(smooth.hessian_pattern() + sp.eye_array(smooth.size))[0])

    def objective(self, u: Vector) -> float:
        return self._smooth.value(u)

    def gradient(self, u: Vector) -> Vector:
        return _finite(self._smooth.gradient(u))

    def constraints(self, u: Vector) -> Vector:
        return np.append(self._smooth.values(u), u[0])

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return np.append(self._smooth.rows, self._smooth.count), np.append(self._smooth.columns, 0)

    def jacobian(self, u: Vector) -> Vector:
        return np.append(_finite(self._smooth.jacobian_entries(u)), 1.0)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return np.divmod(self._keys, self._smooth.size)

    def hessian(self, u: Vector, multipliers: Vector, weight: float) -> Vector:
        smooth, multipliers = self._smooth, multipliers[:-1]
        keys, entries = self._triangle(smooth.hessian(u, multipliers, weight) + smooth.product_hessian(multipliers))
        return scatter(np.searchsorted(self._keys, keys), _finite(entries), len(self._keys))

    def intermediate(self, *progress: float) -> bool:
        return self._monitor.remaining > 0

    def _triangle(self, matrix: sp.csr_array) -> tuple[Indices, Vector]:
        lower = sp.tril(matrix, format="coo")
        return lower.row.astype(np.int64) * self._smooth.size + lower.col, lower.data


def _finite(entries: Vector) -> Vector:
    """Ipopt keeps off the bounds, so only a variable that is held on one can have a slope with no value."""
    return np.nan_to_num(entries, nan=0.0, posinf=0.0, neginf=0.0)
