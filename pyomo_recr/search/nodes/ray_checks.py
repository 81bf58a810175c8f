"""Checks on what a sub-solver claims. The search prunes and reports on these, never on a status."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor
from pyomo_recr.linalg.storage import stored
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Farkas, combine, margin
from pyomo_recr.search.nodes.convex_program import Program
from pyomo_recr.search.nodes.polish import ROUNDS

NEARLY_CANCELLED = 1e-8  # a sum along a ray that is within this share of its terms may be meant to be zero
FALLING = 16 * FEW_EPS  # a slope must be this share of its terms, well clear of rounding, to make a ray endless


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
    bends = np.ones(n * operators.curved, bool)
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
