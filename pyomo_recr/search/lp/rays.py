"""Rays: the checks on those that a sub-solver claims, and a linear problem whose optimum is a sparse Farkas ray.

With the variables measured from a bound, and one multiplier y >= 0 per finite bound s * row >= s * b, that is

    minimise sum(y)  subject to  y @ (s * b) - mu @ widths >= 1,  y @ (s * A) <= mu,

where mu >= 0 is there only for variables with two bounds, and a free variable's column must cancel.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor
from pyomo_recr.linalg.storage import stored
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import ROUNDING, Problem, Vector, scatter
from pyomo_recr.proof import Farkas, combine, margin
from pyomo_recr.search.lp.polish import ROUNDS
from pyomo_recr.search.lp.program import Program
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import with_pivots
from pyomo_recr.subsolvers.protocol import Factory

NEARLY_CANCELLED = 1e-8  # a sum along a ray that is within this share of its terms may be meant to be zero
FALLING = 16 * FEW_EPS  # a slope must be this share of its terms, well clear of rounding, to make a ray endless
IGNORED = 1e9  # a scaled bound beyond this is left out


def refutation(problem: Problem, y: Vector | None, lower: Vector, upper: Vector, widening: Vector) -> Farkas | None:
    """A leaf made from the ray y: one with a margin beyond the widening, or else one with any margin at all."""
    if y is None or not np.isfinite(y).all():
        return None
    y = np.where(np.isfinite(np.where(y > 0, lower[problem.n :], upper[problem.n :])), y, 0.0)
    weak = None
    for leaf in _cleaned(problem, y / np.abs(y).max()) if y.any() else ():
        if margin(problem, leaf, lower, upper, widening) > 0:
            return leaf
        if margin(problem, leaf, lower, upper) > 0:
            if weak:
                break
            weak = leaf
    return weak


def _cleaned(problem: Problem, y: Vector) -> Iterator[Farkas]:
    """The ray without its smallest entries, which may be noise, and then with its near cancellations made exact."""
    for noise in 1e-14, 1e-10, 0.0:
        rows = (np.abs(y) > noise).nonzero()[0]
        leaf = Farkas(rows, y[rows])
        yield leaf
        columns, d, sizes = combine(problem, leaf)
        if len(near := (np.abs(d) < NEARLY_CANCELLED * sizes).nonzero()[0]):
            terms = sp.diags_array(1 / sizes[near]) @ problem.matrix[rows][:, columns[near]].T @ sp.diags_array(y[rows])
            shares = factor(stored(terms.tocsr()))(d[near] / sizes[near])
            yield Farkas(rows, y[rows] * (1 - shares))


def descent(program: Program, ray: Vector | None) -> Vector | None:
    """The rate of each item along a corrected ray, if that meets no bound and no curvature, and lowers the cost."""
    if ray is None or not np.isfinite(ray).all() or not ray.any():
        return None
    ray = ray / np.abs(ray).max()
    for guess in np.where(np.abs(ray) < ROUNDING, 0.0, ray), ray:
        rates = _unblocked(program, guess)
        if rates is not None and _falls(program, rates[: len(ray)]):
            return rates
    return None


def _unblocked(program: Program, ray: Vector) -> Vector | None:
    """As for a reduced cost, a rate is zero only within the rounding of its own sum."""
    operators, n = program.operators, len(ray)
    bends = np.ones(n * operators.is_quadratic, bool)
    no_fall, no_rise = (np.append(np.isfinite(ends), bends) for ends in (program.lower, program.upper))
    for _ in range(ROUNDS + 1):
        ray = np.where(np.where(ray > 0, no_rise[:n], no_fall[:n]), 0.0, ray)
        rates, terms = operators.rates.at(ray)
        rates[np.abs(rates) <= FEW_EPS * terms] = 0
        blocked = np.where(rates > 0, no_rise[n:], no_fall[n:] & (rates < 0))
        if not blocked.any():
            return np.append(ray, rates[: operators.m])
        parallel = (no_rise | no_fall)[n:] & (np.abs(rates) <= NEARLY_CANCELLED * terms)
        ray = operators.rates.cancelled(ray, 0.0, blocked | parallel, np.abs(ray))
    return None


def _falls(program: Program, ray: Vector) -> bool:
    """A flat direction is known only to the rounding of H, which acts on the slope as it does on Hp for Hp = -c."""
    terms, curvature = np.abs(program.cost), program.operators.curvature
    if curvature is not None:
        terms = terms + curvature.columns.sizes @ np.abs(curvature.solve(program.cost[curvature.basis]))
    return bool(program.cost @ ray < -FALLING * terms @ np.abs(ray))


class FarkasLo:
    def __init__(self, problem: Problem, lower: Vector, upper: Vector, lo: Factory) -> None:
        n, A = problem.n, problem.matrix
        below, above = lower > -IGNORED, upper < IGNORED
        origin = np.where(below, lower, np.where(above, upper, 0.0))[:n]
        side, self._rows = np.array([below[n:], above[n:]]).nonzero()
        self._signs, self._m = 1.0 - 2 * side, problem.m
        needs = np.where(side, upper[n + self._rows], lower[n + self._rows]) - (A @ origin)[self._rows]
        moving = (lower < upper)[:n]
        boxed = (below[:n] & above[:n] & moving).nonzero()[0]
        widths = sp.csr_array((upper - lower)[None, boxed])
        ys = sp.hstack([A[self._rows], sp.csr_array(needs[:, None])], format="csr")
        ys.data *= np.repeat(self._signs, np.diff(ys.indptr))
        mus = sp.hstack([sp.eye_array(n, format="csr")[boxed], widths.T], format="csr")
        matrix = sp.vstack([ys, -mus], format="csr").T.tocsr()[np.append(moving, True)]
        count = matrix.shape[1]
        self._cost = np.append(np.ones(len(side)), np.zeros(len(boxed)))
        self._lower = np.concatenate([np.zeros(count), np.where(below[:n], -np.inf, 0.0)[moving], [1.0]])
        from_above = (above & ~below)[:n]
        self._upper = np.concatenate([np.full(count, np.inf), np.where(from_above, np.inf, 0.0)[moving], [1.0]])
        self._matrix, self._solver = matrix, Guarded(lo, matrix)

    def rays(self, monitor: Monitor) -> Iterator[Vector]:
        """Multipliers on the rows, if any are found; then the same with their error solved for and taken out."""
        y, error, lower, upper = np.zeros(len(self._cost)), 1.0, self._lower, self._upper
        for _ in range(3):
            step = self._solver.solve(self._cost, lower, upper, monitor).point
            if step is None:
                return
            y = np.maximum(y + error * step, 0)
            yield scatter(self._rows, self._signs * y[: len(self._rows)], self._m)
            items = np.append(y, self._matrix @ y)
            error = np.maximum(self._lower - items, items - self._upper).max() + 1e-15 * y.max()
            lower = np.maximum((self._lower - items) / error, -1e7)
            upper = np.minimum((self._upper - items) / error, 1e7)


def sparse_rays(problem: Problem, lower: Vector, upper: Vector, lo: Factory, monitor: Monitor) -> Iterator[Vector]:
    """Rays on the few rows that stay most violated under least squares: first 8 of them, then 32, then 128."""
    n, errors = problem.n, _least_squares_errors(problem, lower, upper, monitor)
    suspects, lower, upper = np.argsort(-np.abs(errors)), lower.copy(), upper.copy()
    lower[n:][errors > 0], upper[n:][errors < 0] = -np.inf, np.inf  # only the violated end can be to blame
    for count in 8, 32, 128:
        rows = np.sort(suspects[:count])
        items = np.append(np.arange(n), n + rows)
        few = problem.restricted(items, rows[:0])
        for y in FarkasLo(few, lower[items], upper[items], with_pivots(lo, 5 * count)).rays(monitor):
            yield scatter(rows, y, problem.m)
        if count >= problem.m:
            return


def _least_squares_errors(problem: Problem, lower: Vector, upper: Vector, monitor: Monitor) -> Vector:
    """Projected gradient steps, of Barzilai and Borwein's length, on the rows' squared violations."""
    n, A = problem.n, stored(problem.matrix)
    v, move, gradient, total = np.clip(0.0, lower[:n], upper[:n]), np.zeros(n), np.zeros(n), np.zeros(problem.m)
    for _ in range(40):
        monitor.check()
        rows = A @ v
        errors = rows - np.clip(rows, lower[n:], upper[n:])
        before, gradient, total = gradient, errors @ A, errors + 0.7 * total
        curvature = move @ (gradient - before)
        move = np.clip(v - gradient * (move @ move / curvature if curvature > 0 else 0.1), lower[:n], upper[:n]) - v
        v = v + move
    return total
