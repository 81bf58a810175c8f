"""PD-ReCR, for LCPs: rectify c by the loss vector s of the dual of LO(c).

LO(c):     min c'x - r'y   with   Mx >= r,      M'y <= c,      x <= y,   x, y >= 0
its dual:  max r'v - c'u   with   Mu - s >= r,  M'v - s <= c,            u, v, s >= 0
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.lcp_forms import Slcc, Start, Steps
from pyomo_recr.methods.paper.steps import LinearSolver, converged, first_cost, minimiser, stalled
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.protocol import Factory


def pd_recr(form: Slcc, options: Options, lo: Factory, qo: Factory, monitor: Monitor, start: Start = None) -> Steps:
    M, r, n, epsilon = form.W, form.r, form.n, options.epsilon

    # Steps 0.1 to 0.3
    u = minimiser(LinearSolver(M, options, lo, qo), first_cost(form, start), *form.bounds, monitor)
    if u is None:
        return
    yield "pd-recr", u
    if converged(form, u, epsilon) or not options.max_iterations:
        return

    # Step 0.5. As c only grows from here, x = y = this point stays feasible for LO(c), and the dual is bounded.
    c = M.T @ u
    identity = sp.eye_array(n)
    rows = sp.block_array([[M, None, -identity], [None, M.T, -identity]], format="csr")
    dual = LinearSolver(rows, options, lo, qo, gentle=False)
    lower = np.concatenate([np.zeros(3 * n), r, np.full(n, -np.inf)])
    for k in range(1, options.max_iterations):  # the last iteration is kept for Step 2
        cost, upper = np.concatenate([c, -r, np.zeros(n)]), np.append(np.full(4 * n, np.inf), c)
        uvs = minimiser(dual, cost, lower, upper, monitor)  # Steps 1.1 and 1.3
        if uvs is None:
            return
        previous, u, v = u, uvs[:n], uvs[n : 2 * n]
        yield "pd-recr", u
        if converged(form, u, epsilon):
            return
        if k > 1 and stalled(u, previous, epsilon):  # Step 1.4
            break
        c = c + np.maximum(M.T @ v - c, 0)  # Step 1.2, with the least s that is optimal

    if (x := _primal(form, c, options, lo, qo, monitor)) is not None:  # Step 2
        yield "pd-recr", x


def _primal(form: Slcc, c: Vector, options: Options, lo: Factory, qo: Factory, monitor: Monitor) -> Vector | None:
    """The x of LO(c)."""
    M, r, n, identity = form.W, form.r, form.n, sp.eye_array(form.n)
    matrix = sp.block_array([[M, None], [None, M.T], [identity, -identity]], format="csr")
    lower = np.concatenate([np.zeros(2 * n), r, np.full(2 * n, -np.inf)])
    upper = np.concatenate([np.full(3 * n, np.inf), c, np.zeros(n)])
    xy = minimiser(LinearSolver(matrix, options, lo, qo, gentle=False), np.append(c, -r), lower, upper, monitor)
    return None if xy is None else xy[:n]
