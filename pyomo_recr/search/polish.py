"""Makes a sub-solver's rough answer exact to rounding. Nothing here is trusted: its results are checked like any."""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Mask, Vector
from pyomo_recr.search.bound import SafeBound, safe_bound
from pyomo_recr.search.program import Program
from pyomo_recr.search.sums import FEW_EPS
from pyomo_recr.subsolvers.linalg import factor, submatrix

ROUNDS = 4  # a correction can uncover another sum to cancel, or leave noise for the next to wipe out
NEARLY = 1e-13  # a sum within this share of its terms is meant to be zero, and is kept so by a correction


def corrected_bound(program: Program, dual: Vector, items: Vector) -> tuple[SafeBound, Vector]:
    """The safe bound, after moving y and p so that the variables which are not at a bound have no reduced cost."""
    operators, n, m = program.operators, program.operators.n, program.operators.m
    best, zero = None, np.zeros(n, bool)
    for remaining in reversed(range(ROUNDS + 1)):
        y = dual[:m]
        y = np.where(np.isfinite(np.where(y > 0, program.lower[n:], program.upper[n:])), y, 0.0)
        dual = np.concatenate([y, dual[m:]])
        bound = safe_bound(program, dual, items[:n])
        best = (bound, dual[m:]) if best is None or bound.value + bound.rounding >= best[0].value else best
        stray = ((bound.weights != 0) & ~active(program, items, bound.weights))[:n]
        if not stray.any() or not remaining:
            break
        d, terms = operators.slopes.at(dual, program.cost)
        zero |= stray | (np.abs(d) <= NEARLY * terms)
        reach = np.abs(dual)
        if operators.curved:  # unlike a multiplier, an entry of p may leave zero
            reach[m:] += terms[operators.curvature.basis] / operators.curvature.block.matrix.diagonal()
        dual = operators.slopes.cancelled(dual, program.cost, zero, reach)
    assert best is not None
    return best


def active(program: Program, items: Vector, weights: Vector) -> Mask:
    """A guess at the items that rest on a bound: the weight is larger than the distance."""
    return (np.abs(items - program.ends(weights)) <= np.abs(weights)) | (program.lower == program.upper)


def on_active_set(program: Program, items: Vector, weights: Vector) -> tuple[Vector, Vector]:
    """v and y from the optimality conditions on the active bounds: an interior-point answer lands on its face."""
    operators, n = program.operators, program.operators.n
    A, H = operators.rows.matrix, operators.curvature.hessian
    held, ends = active(program, items, weights), program.ends(weights)
    free, rows = np.flatnonzero(~held[:n]), np.flatnonzero(held[n:])
    v, y = np.where(held, ends, items)[:n], np.where(held, weights, 0.0)[n:]
    B, G = submatrix(A, rows, free), submatrix(H, free, free)
    if isinstance(B, np.ndarray) and isinstance(G, np.ndarray):
        conditions = np.block([[G, -B.T], [B, np.zeros((len(rows), len(rows)))]])
    else:
        conditions = sp.block_array([[sp.csr_array(G), -sp.csr_array(B).T], [sp.csr_array(B), None]], format="csr")
    errors = np.concatenate([(y @ A - program.gradient(v))[free], (ends[n:] - A @ v)[rows]])
    step = factor(conditions)(errors)
    v[free] += step[: len(free)]
    y[rows] += step[len(free) :]
    return v, y


def corrected_point(program: Program, v: Vector, weights: Vector) -> Vector:
    """The point nearby that meets, to rounding, the bounds that it misses and those that carry a weight."""
    rows, n, lower, upper = program.operators.rows, program.operators.n, program.lower, program.upper
    items = program.items(v)
    targets = np.where((weights != 0) & active(program, items, weights), program.ends(weights), np.nan)
    for _ in range(ROUNDS):
        v = np.where(np.isnan(targets[:n]), np.clip(v, lower[:n], upper[:n]), targets[:n])
        values, terms = rows.at(v)
        for ends in lower[n:], upper[n:]:
            near = np.isnan(targets[n:]) & (np.abs(values - ends) <= NEARLY * terms)
            targets[n:][near] = ends[near]
        nearest = np.clip(values, lower[n:], upper[n:])
        targets[n:] = np.where(nearest != values, nearest, targets[n:])
        held = ~np.isnan(targets[n:])
        if (np.abs(values - targets[n:]) <= FEW_EPS * terms)[held].all():
            break
        inside = (v > lower[:n]) & (v < upper[:n])
        # A variable may be noise, and have to move by more than itself: so far as the rows that hold it can bear.
        pull = (held / np.maximum(terms, 1e-150)) @ rows.sizes
        reach = np.maximum(np.abs(v), np.divide(1, pull, out=np.zeros(n), where=pull > 0))
        v = rows.cancelled(v, -np.where(held, targets[n:], 0.0), held, reach * inside)
    return np.clip(v, lower[:n], upper[:n])


def exactness(program: Program, v: Vector, weights: Vector) -> tuple[bool, bool]:
    """To rounding: whether the point is within its bounds, and whether it also rests on each that carries a weight."""
    values, terms = program.operators.rows.at(v)
    items, noise = np.concatenate([v, values]), np.concatenate([np.zeros(len(v)), 2 * FEW_EPS * terms])
    feasible = bool((np.maximum(program.lower - items, items - program.upper) <= noise).all())
    return feasible, feasible and bool((np.abs(items - program.ends(weights)) <= noise)[weights != 0].all())
