"""The sub-problems that need no solver, and on which some solvers fail or print."""

import numpy as np

from pyomo_recr.linalg.storage import Matrix
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.protocol import Answer, State

FEASIBLE = 1e-9


def trivial_answer(matrix: Matrix, lower: Vector, upper: Vector, monitor: Monitor) -> Answer | None:
    """The answer if time is up, two bounds cross, or every variable is fixed; otherwise None."""
    n = matrix.shape[1]
    if monitor.remaining == 0:
        return Answer(State.UNKNOWN)
    if (lower > upper).any():
        return Answer(State.INFEASIBLE)
    if (lower[:n] < upper[:n]).any():
        return None
    point = lower[:n].copy()
    rows = matrix @ point
    missed = np.clip(rows, lower[n:], upper[n:]) - rows
    worst = np.abs(missed).max(initial=0.0)
    if worst > FEASIBLE:
        return Answer(State.INFEASIBLE, duals=missed / worst)
    return Answer(State.OPTIMAL, point, np.zeros(len(rows)))
