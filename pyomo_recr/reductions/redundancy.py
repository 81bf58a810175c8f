"""Takes out what makes every Newton step singular: equations that others imply, and free variables that others can
stand in for, such as the voltage angles of a network with no reference bus. Only points come back through this.
"""

import numpy as np

from pyomo_recr.linalg.semidefinite import dependent_rows
from pyomo_recr.problem import Problem, Vector


def independent_bounds(problem: Problem) -> tuple[Vector, Vector] | None:
    """The bounds with the implied equations freed and the spare variables fixed at zero, if there are any."""
    n, A, p = problem.n, problem.matrix, problem.pairs
    lower, upper = (ends.copy() for ends in problem.relaxation)
    unpaired = np.ones(len(lower), bool)
    unpaired[p.first] = unpaired[p.second] = False
    equations = np.flatnonzero((unpaired & (lower == upper))[n:])
    free = np.flatnonzero((unpaired & np.isinf(lower) & np.isinf(upper))[:n])
    implied, spare = n + equations[dependent_rows(A[equations])], free[dependent_rows(A[:, free].T.tocsr())]
    lower[implied], upper[implied], lower[spare], upper[spare] = -np.inf, np.inf, 0, 0
    return (lower, upper) if len(implied) + len(spare) else None
