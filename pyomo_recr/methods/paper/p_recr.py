"""P-ReCR: minimise c't over the relaxation, rectify c from the optimal point, and repeat."""

import numpy as np

from pyomo_recr.lcp_forms import Slcc, Start, Steps
from pyomo_recr.methods.paper.steps import ZERO, LinearSolver, converged, first_cost, minimiser, stalled, violated
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.protocol import Factory


def p_recr(form: Slcc, options: Options, lo: Factory, qo: Factory, monitor: Monitor, start: Start = None) -> Steps:
    solver, epsilon = LinearSolver(form.matrix, options, lo, qo), options.epsilon

    # Steps 0.1 to 0.3
    c = first_cost(form, start)
    t = minimiser(solver, c, *form.bounds, monitor)
    if t is None:
        return
    yield "p-recr", t

    tried: set[int] = set()
    for k in range(1, options.max_iterations + 1):
        if converged(form, t, epsilon):  # Steps 0.3, 0.7 and 1.4
            return
        # Step 0.5, c = (M'x, Q'x); after that, Step 1.2
        c = form.W.T @ t[: form.n] if k == 1 else rectified(form, c, t, options.theta, options.tau)
        # A cost that comes back starts a cycle, which the paper would follow up to its last iteration.
        if (key := hash(c.astype(np.float32).tobytes())) in tried:
            return
        tried.add(key)
        previous, t = t, minimiser(solver, c, *form.bounds, monitor)  # Steps 0.6 and 1.3
        if t is None:
            return
        yield "p-recr", t
        if k > 1 and stalled(t, previous, epsilon):  # Step 1.5
            return


def rectified(form: Slcc, c: Vector, t: Vector, theta: float, tau: float) -> Vector:
    """c_x = min(c_hat, max(M'x, c_x)) + theta s, and c_z = Q'x.

    The new c_x is at least M'x, so the next LO is bounded below by r'x, even where z is free.
    """
    x, w = form.sides(t)
    Mx, Qx = np.split(form.W.T @ x, [form.n])  # M'x and Q'x
    s = np.where(violated(x, w), w, 0.0)  # the rectification vector
    c_hat = np.where(x > ZERO, Mx, Mx + tau)  # the safe-guide direction
    c_x = np.minimum(c_hat, np.maximum(Mx, c[: form.n])) + theta * s
    return np.append(c_x, Qx)
