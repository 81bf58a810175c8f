"""What the paper's four methods share: the call to a sub-solver, the first cost, and the tests that end them."""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.lcp_forms import Slcc
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Mask, Vector
from pyomo_recr.subsolvers.protocol import State, SubSolver

Steps = Iterator[tuple[str, Vector]]
"""The method that took each step, and the point t = (x, z) that it reached. Step 0 comes first."""

ZERO = 1e-9  # what the paper calls positive is above this


def minimiser(solver: SubSolver, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Vector | None:
    """The optimal point, or None. Why there is none is for the search to find out, and to prove."""
    answer = solver.solve(cost, lower, upper, monitor)
    monitor.check()
    if answer.state is not State.OPTIMAL or answer.point is None or not np.isfinite(answer.point).all():
        return None
    return np.clip(answer.point, lower[: len(cost)], upper[: len(cost)])


def first_cost(form: Slcc, start: Vector | None = None) -> Vector:
    """c_x = 1 and c_z = 0. From a start, it is the gradient of x'w there, as if a step had led to it.

    With x and w cut off at zero, that is bounded below on the relaxation. A start that solves the problem minimises it.
    """
    if start is None:
        return np.append(np.ones(form.n), np.zeros(len(form.z_lower)))
    x, w = (np.maximum(side, 0) for side in form.sides(start))
    return form.W.T @ x + np.append(w, np.zeros(len(form.z_lower)))


def violated(x: Vector, w: Vector) -> Mask:
    """The index set I_+."""
    return (x > ZERO) & (w > ZERO)


def converged(form: Slcc, t: Vector, epsilon: float) -> bool:
    """f_q <= epsilon or |phi| <= epsilon, where f_q = x'w and phi = min(x, w)."""
    x, w = form.sides(t)
    return bool(x @ np.abs(w) <= epsilon or np.linalg.norm(np.minimum(x, w)) <= epsilon)


def stalled(t: Vector, previous: Vector, epsilon: float) -> bool:
    return bool(np.linalg.norm(t - previous) <= epsilon)
