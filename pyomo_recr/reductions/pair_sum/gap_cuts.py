"""The duality gap as a cut: g(v) <= 0 for a sum of the pairs with positive weights, one cut for each follower.

The weights are those that leave g convex once the leader's variables are fixed. For a linear follower it is then
linear, and the cut says all that its pairs say.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.reductions.pair_sum.identity import Factors, PairSum, Quadratics, multiplied_out
from pyomo_recr.reductions.pair_sum.implied_pairs import implied_pairs
from pyomo_recr.reductions.pair_sum.multiples import equation_multiples, without_noise
from pyomo_recr.reductions.pair_sum.rewriting import MOST_PRODUCTS
from pyomo_recr.reductions.pair_sum.sketch import FIT, Leftovers, LinearSolver, Sketch

REFINEMENTS = 4  # of the weights of implied pairs
MOST_ENVELOPES = 3000
AS_MANY_AS_CAN_BE = [(-1.0, 0.0, 1.0), (1e-6, 0.0, np.inf)]  # a weight earns up to 1, and may go beyond


def gap_cuts(
    factors: Factors, leaders: Mask, ranges: Vector, usual: Vector, monitor: Monitor, lo: LinearSolver
) -> Quadratics | None:
    """Each function is zero at every solution. Of the followers' variables it has only single squares, or failing that
    products of those with ranges, as a nonconvex follower leaves.

    A leader with no end to its range would leave products with no envelope, so it counts as a follower's.
    """
    if factors.products > MOST_PRODUCTS or not len(factors.widths):
        return None
    n, leaders = factors.problem.n, leaders & np.isfinite(ranges).any(axis=0)
    if (switched := _with_implied_pairs(factors, leaders, usual, monitor)) is not None:
        return switched
    sketch, follows = Sketch(factors, ~leaders), np.append(~leaders, False)
    gaps = _gaps(sketch, leaders, usual, sp.csr_array((n, n)), monitor)
    left, right, coefficient = (part[follows[gaps.left] & follows[gaps.right]] for part in gaps.terms)
    is_product = (left != right) | (coefficient < 0)
    if not is_product.any():
        return gaps
    if is_product.sum() <= MOST_ENVELOPES and np.isfinite(ranges[:, [left[is_product], right[is_product]]]).all():
        return gaps
    fit = positive_weights(sketch, np.flatnonzero(~leaders), lo)
    return None if fit is None else _gaps(sketch, leaders, *fit, monitor)


def _with_implied_pairs(factors: Factors, leaders: Mask, usual: Vector, monitor: Monitor) -> Quadratics | None:
    problem, (implied, is_switch) = factors.problem, implied_pairs(factors.problem)
    if not len(implied) or is_switch.all():
        return None
    usual, keep, weights = usual * ~is_switch, sp.diags_array(~leaders * 1.0), np.zeros(len(implied))
    alone, both = (Sketch(Factors(problem, pairs), ~leaders) for pairs in (implied, problem.pairs.join(implied)))
    left, gaps = sp.csr_array(keep @ factors.hessian(usual) @ keep), None
    for _ in range(REFINEMENTS):
        if (step := alone.to_cancel(left)) is None:
            break
        weights = np.where(np.abs(weights + step) > FIT * np.abs(weights).max(), weights + step, 0.0)
        gaps = _gaps(both, leaders, np.append(usual, weights), sp.csr_array(left.shape), monitor)
        hessian = gaps.smooth_part(problem.n).hessian
        if hessian is None or not (left := sp.csr_array(keep @ hessian @ keep)).nnz:
            break
    return gaps and replace(gaps, kinks=gaps.kinks[:, : len(usual)])


def convex_gaps(
    factors: Factors, leaders: Mask, usual: Vector, monitor: Monitor, lo: LinearSolver
) -> Quadratics | None:
    """The same, but the usual weights are tried too, and may leave anything convex in the followers' variables.

    Single squares make the quickest problems, unless they cost some pairs their place.
    """
    n, follows = factors.problem.n, np.append(~leaders, False)
    if factors.products > MOST_PRODUCTS:
        return None
    sketch = Sketch(factors, ~leaders)
    gaps = _gaps(sketch, leaders, usual, sp.csr_array((n, n)), monitor)
    at = follows[gaps.left] & follows[gaps.right]
    half = sp.csr_array((gaps.coefficient[at], (gaps.left[at], gaps.right[at])), (n, n))
    is_convex = not half.nnz or is_semidefinite(sp.csr_array(half + half.T))
    if is_convex and (gaps.left == gaps.right)[at].all():
        return gaps
    fit = positive_weights(sketch, np.flatnonzero(~leaders), lo)
    if fit is not None and (fit[0].all() or not is_convex):
        return _gaps(sketch, leaders, *fit, monitor)
    return gaps if is_convex else None


def _gaps(sketch: Sketch, leaders: Mask, weights: Vector, rest: sp.csr_array, monitor: Monitor) -> Quadratics:
    factors = sketch.factors
    keep = sp.diags_array(~leaders * 1.0)
    G = without_noise(factors.hessian(weights) - rest, factors.hessian_terms(weights) + abs(rest))
    multiples = equation_multiples(sp.csr_array(keep @ G @ keep), sketch.equations, monitor)
    of_pair, of_equation = _followers(sketch)
    none = np.zeros(0, int)
    base = Quadratics(none, none, none, np.zeros(0), sp.csr_array((len(weights) + len(of_equation), len(weights))))
    cuts = multiplied_out(PairSum(factors, weights, multiples), base, of_pair, of_equation)[1]
    return cuts.take(np.unique(of_pair[weights > 0]))


def positive_weights(sketch: Sketch, moving: Indices, lo: LinearSolver) -> tuple[Vector, sp.csr_array] | None:
    """Weights on as many pairs as can be that leave only squares of the moving variables, and those squares."""
    nothing = sp.csr_array((sketch.factors.problem.n,) * 2)
    if (weights := sketch.to_cancel(nothing, near=1.0)) is not None and (weights > 0).all():
        return weights, nothing
    squares = Leftovers(moving, moving, np.zeros(len(moving)), np.full(len(moving), np.inf))
    fit = sketch.cheapest(nothing, squares, AS_MANY_AS_CAN_BE, lo)
    return fit if fit and fit[0].any() else None


def _followers(sketch: Sketch) -> list[Indices]:
    """A label for each pair and each equation, shared by those that the followers' variables join."""
    uses = sp.vstack([abs(sketch.first) + abs(sketch.second), abs(sketch.equations)], format="csr")
    labels = connected_components(sp.block_array([[None, uses], [uses.T, None]]), directed=False)[1]
    return np.split(labels[: uses.shape[0]], [sketch.first.shape[0]])
