"""Finds weights that make an objective convex, where the convex function that is left has products of its own.

On the null space of the equations it is a semidefinite program, solved by the usual primal-dual path:

    maximise t  subject to  S = H + sum of w_k (a_k b_k' + b_k a_k') - t I  semidefinite.

A multiplier has no square, so the best t is often zero, and the weights are then needed to many digits. A term
mu |w|^2 / 2 keeps them finite. As with the sketch, nothing here is trusted.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh, null_space

from pyomo_recr.linalg.work import CALL, FLOP, charge
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.pair_sum.identity import NEARLY_CANCELLED, Factors

MOST_VARIABLES, MOST_PAIRS = 450, 450  # the algebra is dense, and takes seconds at this size
STEPS, LAST_STEPS = 50, 3  # along the path, and at its end to take the weights to its centre
FALL, LEAST_MU = 0.15, 1e-13  # of mu in one step, and where the weights' errors count as nearly cancelled
INSIDE = 0.9  # of the way to the boundary
HEAVIEST = 100  # a weight beyond this, with H and each side of unit size, is not waited for


class Path:
    """Each pair has a row in `a` and in `b`. X is the multiplier of S, and mu the mean of their products."""

    def __init__(self, H: Vector, a: Vector, b: Vector) -> None:
        self.H, self.a, self.b = H, a, b
        self.w, self.t, self.X = np.zeros(len(a)), -2.0, np.eye(len(H)) / len(H)
        self.S = H + self._added(self.w, self.t)

    @property
    def mu(self) -> float:
        return float((self.X * self.S).sum()) / len(self.S)

    @property
    def is_hopeless(self) -> bool:
        """Whether X shows that t cannot rise to zero."""
        on_weights = 2 * ((self.a @ self.X) * self.b).sum(axis=1)
        return bool((self.X * self.H).sum() + HEAVIEST * np.linalg.norm(on_weights) < -NEARLY_CANCELLED)

    def step(self, mu: float) -> None:
        """Newton's, toward XS = mu I."""
        charge(5 * CALL + 30 * FLOP * max(self.a.shape) ** 3)
        W = np.linalg.inv(self.S).astype(float)
        on_weights = 2 * ((self.a @ W) * self.b).sum(axis=1) - self.w
        step = np.linalg.solve(self._schur_complement(W, mu), np.append(mu * on_weights, 1 - mu * W.trace()))
        dS = self._added(step[:-1], step[-1])
        dX = mu * W - self.X - self.X @ dS @ W
        dX = (dX + dX.T) / 2
        length = min(_room(self.S, dS), _room(self.X, dX))
        self.w, self.t, self.X = self.w + length * step[:-1], self.t + length * step[-1], self.X + length * dX
        self.S = self.H + self._added(self.w, self.t)

    def _added(self, w: Vector, t: float) -> Vector:
        half = self.a.T @ (w[:, None] * self.b)
        return half + half.T - t * np.eye(len(half))

    def _schur_complement(self, W: Vector, mu: float) -> Vector:
        """Each pair's matrix has rank two, so this is made of entrywise products."""
        a, b, X = self.a, self.b, self.X
        aX, bX, aW, bW = a @ X, b @ X, a @ W, b @ W
        across = (aX @ b.T) * (bW @ a.T)
        on_weights = (aX @ a.T) * (bW @ b.T) + (bX @ b.T) * (aW @ a.T) + across + across.T + mu * np.eye(len(a))
        mixed = -(aX * bW + bX * aW).sum(axis=1, keepdims=True)
        return np.block([[on_weights, mixed], [mixed.T, (X * W).sum()]])


def _room(matrix: Vector, step: Vector) -> float:
    """A share of the step that keeps the matrix definite."""
    steepest = -eigvalsh(step, matrix, subset_by_index=[0, 0], check_finite=False)[0]
    return float(INSIDE / max(steepest, INSIDE))


def convexifying_weights(factors: Factors, hessian: sp.csr_array, monitor: Monitor) -> Vector | None:
    """None if the problem is too large, or if there seem to be no such weights."""
    if factors.problem.n > MOST_VARIABLES or not 0 < len(factors.widths) <= MOST_PAIRS:
        return None
    basis = null_space(factors.equations[:, :-1].toarray())
    H = basis.T @ (hessian @ basis)
    if not (size := np.linalg.norm(H)):
        return None
    (a, on_a), (b, on_b) = (_unit_rows(side[:, :-1] @ basis) for side in (factors.first, factors.second))
    path, last_steps = Path(H / size, a, b), 0
    with suppress(np.linalg.LinAlgError):  # rounding has ended the path
        for _ in range(STEPS):
            monitor.check()
            if path.is_hopeless:
                return None
            if path.t > 0 or last_steps == LAST_STEPS:
                break
            last_steps += FALL * path.mu < LEAST_MU
            path.step(max(FALL * path.mu, LEAST_MU))
    weights = np.where(np.abs(path.w) > NEARLY_CANCELLED, path.w * size * on_a * on_b, 0.0)
    return weights if np.isfinite(weights).all() else None


def _unit_rows(rows: Vector) -> tuple[Vector, Vector]:
    """The rows, and what they were multiplied by. A side that the equations hold constant becomes zero."""
    lengths = np.linalg.norm(rows, axis=1)
    scales = np.divide(1, lengths, out=np.zeros(len(rows)), where=lengths > NEARLY_CANCELLED)
    return rows * scales[:, None], scales
