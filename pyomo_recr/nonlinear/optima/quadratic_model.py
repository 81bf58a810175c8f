"""The quadratic model of a smooth problem at a point, and two steps on it: a convex QP's, and Newton's on its face."""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor_plus
from pyomo_recr.linalg.semidefinite import convex_split
from pyomo_recr.linalg.storage import stored
from pyomo_recr.nonlinear.optima.smooth_problem import Smooth
from pyomo_recr.problem import Vector

STEEPEST = 1e8  # stands for an infinite slope
FLATTEST = 1e-4  # the least unit of a row: scaling up one with no slope would only magnify its noise
HELD = 1e-9, 1e-6  # an item is on its bound if nearer than the first, or than both the second and its multiplier
BOLD = 4.0  # times the QP's step: how far to go on where the model bends down


class Model:
    """Minimise g @ d + d @ H @ d / 2, with lower <= (d, J @ d) <= upper. H is the Hessian of the Lagrangian.

    The step d is in the units `columns`, each row in its own of `rows`, and the objective in `unit`, which is at
    least `least`. No entry of d exceeds the `reach`.
    """

    def __init__(
        self, smooth: Smooth, u: Vector, duals: Vector, lower: Vector, upper: Vector, least: float, reach: float
    ) -> None:
        self.reach = reach
        self.n, self.columns = len(u), np.maximum(np.abs(u), 1.0)
        moving = self.columns * (lower < upper)[: self.n]
        J = _scaled(smooth.jacobian(u), np.ones(smooth.count), moving)
        self.rows = np.maximum(abs(J).max(axis=1).toarray().ravel(), FLATTEST)
        self.J = _scaled(J, 1 / self.rows, np.ones(self.n))

        # A product of two slacks bends down along its own level set, so the convex part leaves it out.
        own = _scaled(smooth.hessian(u, -duals), moving, moving)
        g, H = _finite(smooth.gradient(u)) * moving, own + _scaled(smooth.product_hessian(-duals), moving, moving)
        self.unit = float(max(np.abs(g).max(), least, 1e-6 * np.abs(H.data).max(initial=0))) or 1.0
        self.g, self.H, self._convex = g / self.unit, H / self.unit, convex_split(own / self.unit)

        items, units = np.append(u, smooth.values(u)), np.append(self.columns, self.rows)
        self.lower, self.upper = (lower - items) / units, (upper - items) / units

    def items(self, d: Vector) -> Vector:
        return np.append(d, self.J @ d)

    def misses(self, d: Vector) -> Vector:
        items = self.items(d)
        return np.abs(items - np.clip(items, self.lower, self.upper))[self.n :]

    def elastic(self, proximal: float) -> tuple[sp.csr_array, sp.csr_array, Vector, Vector]:
        """A convex QP's matrix, Hessian and bounds. After d comes a variable that makes up for each violated row."""
        n, lower, upper = self.n, self.lower, self.upper
        violated = np.flatnonzero((lower[n:] > 0) | (upper[n:] < 0))
        count, signs = len(violated), np.where(lower[n + violated] > 0, 1.0, -1.0)
        stretches = sp.csr_array((signs, (violated, np.arange(count))), shape=(len(self.rows), count))
        hessian = sp.csr_array(self._convex + proximal * sp.eye_array(n))
        hessian.resize(n + count, n + count)
        lower = np.concatenate([np.maximum(lower[:n], -self.reach), np.zeros(count), lower[n:]])
        upper = np.concatenate([np.minimum(upper[:n], self.reach), np.full(count, np.inf), upper[n:]])
        return sp.hstack([self.J, stretches], format="csr"), hessian, lower, upper


class Face:
    """The bounds that hold at the QP's solution d, whose multipliers are y. `step` is d, exactly on them."""

    def __init__(self, model: Model, d: Vector, y: Vector, proximal: float) -> None:
        n, items = model.n, model.items(d)
        below, above = items - model.lower, model.upper - items
        self._model, self._costs, room = model, model.g + model.H @ d - y @ model.J, np.minimum(below, above)
        self._is_held = room <= np.clip(np.abs(np.append(self._costs, y)), *HELD)
        ends = np.where(room < -HELD[1], items, np.where(below < above, model.lower, model.upper))
        self._free, self._tight = np.flatnonzero(~self._is_held[:n]), np.flatnonzero(self._is_held[n:])
        self.step, self._targets = np.where(self._is_held[:n], ends[:n], d), ends[n + self._tight]
        if len(self._free):
            A, H = model.J[self._tight][:, self._free], model.H[self._free][:, self._free]
            shifts = np.append(np.full(len(self._free), proximal), np.full(len(self._tight), -1e-10))
            self._solve = factor_plus(stored(sp.block_array([[H, A.T], [A, None]], format="csr")), shifts)

    def correction(self, changes: Vector) -> Vector:
        """What brings the rows back on the face, after a step that has changed them by this much."""
        return self._newton(np.zeros(self._model.n), self._targets - changes[self._tight])

    def longer_step(self) -> Vector:
        """On from `step` by the exact Hessian, up to the next bound; backwards, if Newton's step leads uphill."""
        model, step = self._model, self.step + self.correction(self._model.J @ self.step)
        e = self._newton(self._costs, np.zeros(len(self._tight)))
        size, is_uphill = np.abs(e).max(), self._costs @ e > 0
        if not size > 0:
            return step
        e = e / size * (-min(BOLD * np.abs(step).max(), model.reach) if is_uphill else min(size, model.reach))
        rates, items = model.items(e), model.items(step)
        limits = np.where(rates > 0, model.upper - items, model.lower - items) / rates
        return step + np.clip(limits[~self._is_held & (rates != 0)].min(initial=1.0), 0, 1) * e

    def _newton(self, slope: Vector, changes: Vector) -> Vector:
        e = np.zeros(self._model.n)
        if len(self._free):
            e[self._free] = self._solve(np.append(-slope[self._free], changes))[: len(self._free)]
        return e


def _scaled(matrix: sp.csr_array, rows: Vector, columns: Vector) -> sp.csr_array:
    entries = _finite(matrix.data) * columns[matrix.indices] * rows.repeat(np.diff(matrix.indptr))
    scaled = sp.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    scaled.eliminate_zeros()
    return scaled


def _finite(entries: Vector) -> Vector:
    return np.nan_to_num(entries, nan=0.0, posinf=STEEPEST, neginf=-STEEPEST)
