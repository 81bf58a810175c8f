"""Corrections to a rough point and its multipliers. Nothing here is trusted: the results are checked like any."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor, factor_sharply
from pyomo_recr.linalg.storage import assembled, submatrix
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Mask, Vector
from pyomo_recr.search.nodes.convex_program import Program
from pyomo_recr.search.nodes.safe_bound import SafeBound, safe_bound

ROUNDS = 4  # a correction can uncover another sum to cancel, or leave noise for the next to wipe out
NEARLY = 1e-13  # a sum within this share of its terms is meant to be zero, and is kept so by a correction


def corrected_bounds(program: Program, y: Vector, p: Vector, items: Vector) -> Iterator[SafeBound]:
    """Safe bounds, between which y and p are moved so that the variables not at a bound have no reduced cost."""
    slopes, curvature, n = program.operators.slopes, program.operators.curvature, program.operators.n
    zero = np.zeros(n, bool)
    for remaining in reversed(range(ROUNDS + 1)):
        y = np.where(np.isfinite(np.where(y > 0, program.lower[n:], program.upper[n:])), y, 0.0)
        yield (bound := safe_bound(program, y, p, items))
        stray = ((bound.weights != 0) & ~active(program, items, bound.weights))[:n]
        if not stray.any() or not remaining:
            return
        dual = np.concatenate([y, p])
        terms, reach = np.abs(program.cost) + slopes.sizes @ np.abs(dual), np.abs(dual)
        zero |= stray | (np.abs(bound.weights[:n]) <= NEARLY * terms)
        if curvature is not None:  # unlike a multiplier, an entry of p may leave zero
            reach[len(y) :] += terms[curvature.basis] / curvature.block.matrix.diagonal()
        dual = slopes.cancelled(dual, program.cost, zero, reach)
        y, p = dual[: len(y)], dual[len(y) :]


def active(program: Program, items: Vector, weights: Vector) -> Mask:
    """A guess at the items that rest on a bound: the weight is larger than the distance."""
    return (np.abs(items - program.ends(weights)) <= np.abs(weights)) | (program.lower == program.upper)


def on_face(program: Program, items: Vector, y: Vector, held: Mask, sharply: bool) -> tuple[Vector, Vector]:
    """v and y from the optimality conditions, with these items held at their values.

    A plain solve stays near the point in directions that are nearly flat. A sharp one follows them to the end.
    """
    assert program.operators.curvature is not None
    A, H, n = program.operators.rows.matrix, program.operators.curvature.matrix, program.operators.n
    free, rows = np.flatnonzero(~held[:n]), np.flatnonzero(held[n:])
    v, y = items[:n].copy(), np.where(held[n:], y, 0.0)
    B, G = submatrix(A, rows, free), submatrix(H, free, free)
    corner = np.zeros((len(rows), len(rows))) if isinstance(B, np.ndarray) else sp.csr_array((len(rows), len(rows)))
    solve = (factor_sharply if sharply else factor)(assembled([[G, -B.T], [B, corner]]))
    for _ in range(ROUNDS if sharply else 1):
        slopes = program.operators.slopes.at(np.concatenate([y, program.anchor(v)]), program.cost)[0]
        misses = program.operators.rows.at(v, -items[n:])[0]
        step = solve(np.concatenate([slopes[free], misses[rows]]))
        v[free] -= step[: len(free)]
        y[rows] -= step[len(free) :]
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
        pull = np.divide(held, terms, out=np.zeros(len(terms)), where=terms > 0) @ rows.sizes
        reach = np.maximum(np.abs(v), np.divide(1, pull, out=np.zeros(n), where=pull > 0))
        v = rows.cancelled(v, -np.where(held, targets[n:], 0.0), held, reach * inside)
    return np.clip(v, lower[:n], upper[:n])
