"""ReQR: write x'w as convex minus convex, and minimise it with the second part linearised at the last point."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pyomo_recr.lcp_forms import Slcc, Start, Steps
from pyomo_recr.linalg.semidefinite import convex_split, diagonal_shortfall
from pyomo_recr.linalg.storage import Vector, is_dense
from pyomo_recr.methods.paper.steps import LinearSolver, converged, first_cost, minimiser, stalled
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.protocol import Factory

Step = Callable[[Vector], Vector | None]
"""Solves the convex QO that belongs to a point."""


def reqr(form: Slcc, options: Options, lo: Factory, qo: Factory, monitor: Monitor, start: Start = None) -> Steps:
    t = minimiser(LinearSolver(form.matrix, options, lo, qo), first_cost(form, start), *form.bounds, monitor)  # Step 0
    if t is not None:
        yield "reqr", t
        yield from descend(form, t, options.max_iterations, options.epsilon, qo, monitor)


def descend(form: Slcc, start: Vector, iterations: int, epsilon: float, qo: Factory, monitor: Monitor) -> Steps:
    """Step 1, from a point of the relaxation."""
    if not iterations or converged(form, start, epsilon):
        return
    step, previous = _step(form, qo, monitor), start
    for _ in range(iterations):
        if (t := step(previous)) is None:
            return
        yield "reqr", t
        if converged(form, t, epsilon) or stalled(t, previous, epsilon):
            return
        previous = t


def _step(form: Slcc, qo: Factory, monitor: Monitor) -> Step:
    """x'w = t'Ht / 2 - r'x, with H = [[M + M', Q], [Q', 0]]."""
    half = sp.vstack([form.W, sp.csr_array((len(form.z_lower), form.W.shape[1]))], format="csr")
    H = sp.csr_array(half + half.T)
    used = np.flatnonzero(np.diff(H.indptr))
    if is_dense(H[used][:, used]) or not diagonal_shortfall(H).any():
        return _eigenvalue_step(form, H, qo, monitor)
    return _sparse_step(form, qo, monitor)


def _eigenvalue_step(form: Slcc, H: sp.csr_array, qo: Factory, monitor: Monitor) -> Step:
    """The paper's QO: with H = H+ - H-, minimise t'(H+)t / 2 - t_k'(H-)t - r'x."""
    H_plus = convex_split(H)
    solver, r = Guarded(qo, form.matrix, H_plus if H_plus.nnz else None), np.append(form.r, np.zeros(len(form.z_lower)))
    H_minus = H_plus - H
    return lambda t: minimiser(solver, -(H_minus @ t) - r, *form.bounds, monitor)


def _sparse_step(form: Slcc, qo: Factory, monitor: Monitor) -> Step:
    """With x'w = |x + w|^2 / 4 - |x - w|^2 / 4, minimise |x + w|^2 / 4 - (x_k - w_k)'(x - w) / 2.

    The variables are (t, w), tied by Wt - w = r: putting in Wt - r for w would square W, and could fill it.
    """
    n, size = form.W.shape
    matrix = sp.hstack([form.matrix, -sp.eye_array(form.matrix.shape[0], n)], format="csr")
    x, w = sp.eye_array(n, size + n, format="csr"), sp.eye_array(n, size + n, k=size, format="csr")
    solver, difference = Guarded(qo, matrix, sp.csr_array((x + w).T @ (x + w) / 2)), x - w
    lower = np.concatenate([np.zeros(n), form.z_lower, np.zeros(n), form.r, form.row_lower])
    upper = np.concatenate([np.full(n, np.inf), form.z_upper, np.full(n, np.inf), form.r, form.row_upper])

    def step(t: Vector) -> Vector | None:
        x_k, w_k = form.sides(t)
        tw = minimiser(solver, -(difference.T @ (x_k - w_k)) / 2, lower, upper, monitor)
        return None if tw is None else tw[:size]

    return step
