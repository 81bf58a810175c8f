"""From a rough optimum to a safe bound and an exact point, by ever more costly steps. The caller stops at will.

Nothing here is trusted: each corrected point and bound is checked like any other.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor, factor_sharply
from pyomo_recr.linalg.storage import Mask, Vector, assembled, submatrix
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.monitor import Monitor
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.lp.program import FEW_EXCHANGES, Program, affordable
from pyomo_recr.search.lp.safe_bound import SafeBound, safe_bound
from pyomo_recr.subsolvers.protocol import SubSolver

FACES = 30  # from a rough optimum, the method arrives within a few steps or not at all
DRIFT = 1e-3  # of a bound's rounding: what the distance between an exact point and its bound's p may be worth
ROUNDS = 4  # a correction can uncover another sum to cancel, or leave noise for the next to wipe out
NEARLY = 1e-13  # a sum within this share of its terms is meant to be zero, and is kept so by a correction


def polished(program: Program, rough: Relaxed, lo: SubSolver, monitor: Monitor) -> Iterator[Relaxed]:
    items, weights, n = np.asarray(rough.items), np.asarray(rough.weights), program.operators.n
    v, y, quadratic = items[:n], weights[n:], program.operators.is_quadratic
    for bound in corrected_bounds(program, y, program.anchor(v), items):
        yield Relaxed(None, items, rough.value, bound.value, bound.rounding, bound.weights, source=bound)
        if quadratic and bound.value > -np.inf:  # the active set will do the rest better
            break
    if quadratic:  # an interior-point answer lands on its face
        held = active(program, items, weights)
        v, y = on_face(program, np.where(held, program.ends(weights), items), y, held, sharply=False)
    else:
        y = bound.weights[n:]
    yield finished(program, v, y)
    if quadratic and np.isfinite(v).all():  # on a degenerate face, let simplex find multipliers with the right signs
        answer = lo.solve(program.gradient(v), program.lower, program.upper, monitor)
        if answer.point is not None:
            yield finished(program, v, program.sensible(answer.duals, program.gradient(v)))


def on_other_faces(program: Program, rough: Relaxed, monitor: Monitor) -> Iterator[Relaxed]:
    """The primal active-set method, for a quadratic program that is too large to pivot on.

    Move toward the best point of the face, and hold the bounds that are met on the way. At that point, let go of those
    that pull the wrong way.
    """
    lower, upper, weights, n = program.lower, program.upper, np.asarray(rough.weights), program.operators.n
    start, y = np.asarray(rough.items), weights[n:]
    held = active(program, start, weights)
    items = np.clip(np.where(held, program.ends(weights), start), lower, upper)
    for _ in range(FACES):
        monitor.check()
        v, y = on_face(program, items, y, held, sharply=True)
        if not np.isfinite(v).all():
            return
        goal = np.where(held, items, program.items(v))
        nearest = np.clip(goal, lower, upper)
        shares = np.divide(nearest - items, goal - items, out=np.ones(len(goal)), where=nearest != goal)
        if (step := shares.min()) < 1:
            held = held | (shares == step)
            items = np.where(shares == step, nearest, np.clip(items + step * (goal - items), lower, upper))
            continue
        yield finished(program, v, y)
        weights = program.weights(program.gradient(v), y)
        wrong = held & (weights != 0) & (items != program.ends(weights))
        if not wrong.any():
            return
        items, held = goal, held & ~wrong


def finished(program: Program, v: Vector, y: Vector, p: Vector | None = None) -> Relaxed:
    """The corrected point with the corrected bound, and whether they meet the optimality conditions to rounding."""
    if not (np.isfinite(v).all() and np.isfinite(y).all()):
        return Relaxed()
    bounds = list(corrected_bounds(program, y, program.anchor(v) if p is None else p, program.items(v)))
    highest = max(reversed(bounds), key=lambda bound: bound.value)
    bound = bounds[-1]
    v = corrected_point(program, v, bound.weights)
    values, terms = program.operators.rows.at(v)
    items, noise = np.concatenate([v, values]), np.concatenate([np.zeros(len(v)), 2 * FEW_EPS * terms])
    misses = np.maximum(program.lower - items, items - program.upper)
    feasible = (misses <= noise).all()
    rests = (np.abs(items - program.ends(bound.weights)) <= noise)[bound.weights != 0].all()
    agrees = program.half_square(program.anchor(v) - bound.p)[0] <= DRIFT * bound.rounding
    found = Relaxed(None, items, program.value(v), highest.value, bound.rounding, bound.weights, source=highest)
    is_near = feasible or _is_as_near_as_can_be(program, misses[len(v) :], terms)
    return replace(found, feasible=bool(is_near), exact=bool(feasible and rests and agrees))


def _is_as_near_as_can_be(program: Program, misses: Vector, terms: Vector) -> bool:
    """At a degenerate vertex, the rows that meet there can disagree in their last digits, so that no point meets them
    all. Pivoting settles that. In a program too large for it, no sub-solver would see such a miss either.
    """
    if affordable(program, FEW_EXCHANGES) or not terms.any():
        return False
    usual = np.median(terms[terms > 0])  # a row whose terms should all be zero holds the noise of its neighbours
    return bool((misses <= NEARLY * np.maximum(terms, usual)).all())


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
