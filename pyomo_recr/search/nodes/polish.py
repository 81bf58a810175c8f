"""From a rough optimum to a safe bound and an exact point, by ever more costly steps. The caller stops at will."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Vector
from pyomo_recr.search.nodes.convex_program import Program
from pyomo_recr.search.nodes.corrections import active, corrected_bounds, corrected_point, on_face
from pyomo_recr.search.nodes.node_answer import Relaxed
from pyomo_recr.subsolvers.protocol import SubSolver

FACES = 30  # from a rough optimum, the method arrives within a few steps or not at all
DRIFT = 1e-3  # of a bound's rounding: what the distance between an exact point and its bound's p may be worth


def polished(program: Program, rough: Relaxed, lo: SubSolver, monitor: Monitor) -> Iterator[Relaxed]:
    items, weights, n = np.asarray(rough.items), np.asarray(rough.weights), program.operators.n
    v, y, curved = items[:n], weights[n:], program.operators.curved
    for bound in corrected_bounds(program, y, program.anchor(v), items):
        yield Relaxed(None, items, rough.value, bound.value, bound.rounding, bound.weights)
        if curved and bound.value > -np.inf:  # the active set will do the rest better
            break
    if curved:  # an interior-point answer lands on its face
        held = active(program, items, weights)
        v, y = on_face(program, np.where(held, program.ends(weights), items), y, held, sharply=False)
    else:
        y = bound.weights[n:]
    yield finished(program, v, y)
    if curved and np.isfinite(v).all():  # on a degenerate face, let simplex find multipliers with the right signs
        answer = lo.solve(program.gradient(v), program.lower, program.upper, monitor)
        if answer.point is not None:
            yield finished(program, v, program.sensible(answer.duals, program.gradient(v)))


def on_other_faces(program: Program, rough: Relaxed, monitor: Monitor) -> Iterator[Relaxed]:
    """The primal active-set method, for a curved program that is too large to pivot on.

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
        weights = np.concatenate([program.gradient(v) - y @ program.operators.rows.matrix, y])
        wrong = held & (weights != 0) & (items != program.ends(weights))
        if not wrong.any():
            return
        items, held = goal, held & ~wrong


def finished(program: Program, v: Vector, y: Vector, p: Vector | None = None) -> Relaxed:
    """The corrected point with the corrected bound, and whether they meet the optimality conditions to rounding."""
    if not (np.isfinite(v).all() and np.isfinite(y).all()):
        return Relaxed()
    bounds = list(corrected_bounds(program, y, program.anchor(v) if p is None else p, program.items(v)))
    highest = max(bound.value for bound in bounds)
    bound = bounds[-1]
    v = corrected_point(program, v, bound.weights)
    values, terms = program.operators.rows.at(v)
    items, noise = np.concatenate([v, values]), np.concatenate([np.zeros(len(v)), 2 * FEW_EPS * terms])
    feasible = (np.maximum(program.lower - items, items - program.upper) <= noise).all()
    rests = (np.abs(items - program.ends(bound.weights)) <= noise)[bound.weights != 0].all()
    agrees = program.half_square(program.anchor(v) - bound.p)[0] <= DRIFT * bound.rounding
    found = Relaxed(None, items, program.value(v), highest, bound.rounding, bound.weights)
    return replace(found, feasible=bool(feasible), exact=bool(feasible and rests and agrees))
