"""An optimum moves as the solution of its KKT conditions does (Fiacco 1976; Ralph and Dempe 1995).

Where both sides of a pair are tight, multipliers of one sign are strong stationarity (Scheel and Scholtes 2000). The
pair then acts as two inequalities.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_recr.problem import Mask, Vector
from pyomo_recr.studies.sensitivity.tangent import Tangent, has_values

STATIONARY = (
    1e-3  # of the terms of a derivative: the root of the default gap, which is how near a flat optimum is found
)
BLUR = 1e-7  # of the terms of each derivative that it is in: a multiplier that adds less is zero

Hessian = Callable[[Vector], sp.csr_array]
"""Of the Lagrangian, given the rows' multipliers: the unknowns' rows, and all columns."""


def with_stationarity(
    own: Tangent, gradient: Vector, hessian: Hessian, point: Vector, tolerance: float
) -> Tangent | None:
    """The multipliers' changes are further unknowns. None if there are no multipliers."""
    jacobian, is_side = own.rows[:, own.parameters :], np.arange(own.rows.shape[0]) >= own.equations
    is_paired = np.isin(np.arange(len(is_side)), own.equations + own.pairs)
    for is_signed in [is_side, is_side & ~is_paired][: 1 + is_paired.any()] if np.isfinite(gradient).all() else ():
        multipliers = _multipliers(jacobian, gradient, is_signed)
        curvature = hessian(multipliers)
        terms = np.abs(gradient) + np.abs(multipliers) @ abs(jacobian) + np.nan_to_num(abs(curvature) @ np.abs(point))
        missed, share = np.abs(gradient - multipliers @ jacobian), STATIONARY if curvature.nnz else tolerance
        if (missed <= share * terms + 10 * tolerance).all():
            pull = multipliers * (abs(jacobian) @ (1 / np.where(terms > 0, terms, np.inf)))
            is_weak = is_signed & (pull <= BLUR)
            return replace(_joined(own, curvature, is_weak), is_whole=is_signed is is_side)
    return None


def _multipliers(jacobian: sp.csr_array, gradient: Vector, is_signed: Mask) -> Vector:
    """Those that miss the gradient least, in the 1-norm."""
    (m, n), size = jacobian.shape, np.abs(gradient).max(initial=0.0)
    if not size:
        return np.zeros(m)
    rows, lower = sp.hstack([jacobian.T, sp.eye_array(n), -sp.eye_array(n)]), np.where(is_signed, 0.0, -np.inf)
    bounds = np.column_stack([np.append(lower, np.zeros(2 * n)), np.full(m + 2 * n, np.inf)])
    unit = min(1.0, size)  # so that the LP's own tolerance hides nothing
    found = linprog(np.append(np.zeros(m), np.ones(2 * n)), A_eq=rows, b_eq=gradient / unit, bounds=bounds).x
    return np.zeros(m) if found is None else unit * found[:m]


def _joined(own: Tangent, curvature: sp.csr_array, is_weak: Mask) -> Tangent:
    """A side whose multiplier `is_weak`, at zero, makes a pair with that. Any other stays tight."""
    count, weak, firm = len(is_weak), np.flatnonzero(is_weak), np.flatnonzero(~is_weak)
    stationarity = sp.hstack([curvature, -own.rows[:, own.parameters :].T], format="csr")
    stationarity = stationarity[np.flatnonzero(has_values(stationarity))]
    others = [[own.rows[firm], None], [own.rows[weak], None], [None, sp.eye_array(count, format="csr")[weak]]]
    rows = sp.vstack([stationarity, sp.block_array(others)], format="csr")
    rows.eliminate_zeros()
    kept = own.equations + own.pairs[is_weak[own.equations + own.pairs].all(axis=1)]
    pairs = np.vstack([np.arange(2 * len(weak)).reshape(2, -1).T, np.searchsorted(weak, kept)])
    outputs = sp.hstack([own.outputs, sp.csr_array((own.outputs.shape[0], count))], format="csr")
    return Tangent(rows, own.parameters, stationarity.shape[0] + len(firm), pairs, outputs)
