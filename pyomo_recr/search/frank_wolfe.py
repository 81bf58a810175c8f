"""Steps toward a stationary point of a nonconvex quadratic on a polyhedron, each as long as is best."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor
from pyomo_recr.linalg.storage import assembled, submatrix
from pyomo_recr.problem import Mask, Objective, Problem, Vector
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.lp.program import Program
from pyomo_recr.search.lp.rays import descent
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.relaxations.precision import POINT_SHARE, is_sharp, promises
from pyomo_recr.search.task import Task

FAR, GROWTH = 1e4, 1.01  # a scaled point beyond this, and growing so, may be on its way to infinity
QUICK_STEPS, ALL_STEPS = 3, 40  # on any piece, and on one that may hold the incumbent
STATIONARY = 1e-12  # of the value: a step that gains less ends a descent
ON_BOUND = 1e-9  # of an item's size: it is then held there


class LocalDescent:
    """Frank and Wolfe's steps, with the products made linear, and Newton's steps on the face that they reach."""

    def __init__(self, task: Task, convex_part: ObjectiveNodes) -> None:
        self._task, self._minimand, self._convex_part = task, task.minimand, convex_part

    def run(self, lower: Vector, upper: Vector, near: Vector) -> Relaxed:
        """Its value bounds nothing."""
        problem, minimand, smooth, n = self._task.problem, self._minimand, self._minimand.smooth, self._task.problem.n
        found = self._linearised(near[:n], lower, upper)
        if found.items is None:
            return found
        is_inside = (np.maximum(lower - near, near - upper) <= ON_BOUND * (1 + np.abs(near))).all()
        v = near[:n] if is_inside else found.items[:n]
        found = found if is_inside else self._linearised(v, lower, upper)
        value, weights = minimand.value(problem, problem.items(v)), found.weights
        for count in range(ALL_STEPS):
            if found.items is None:
                break
            step = (found.items[:n] - v) if found.rates is None else found.rates[:n]
            length = best_length(smooth, v, step, 1.0 if found.rates is None else math.inf)
            if length == math.inf:
                return replace(found, items=problem.items(v))
            start, v = v, v + length * step
            is_running_away = np.abs(v).max() > max(FAR, GROWTH * np.abs(start).max())
            if is_running_away and (ray := self._ray(v, step, lower, upper)):
                return ray
            step, length = along_face(problem, smooth, v, lower, upper)
            if length < math.inf:
                v = v + length * step
            elif ray := self._ray(v, step, lower, upper):
                return ray
            value, before, weights = minimand.value(problem, problem.items(v)), value, found.weights
            is_stationary = before - value <= STATIONARY * (1 + abs(value))
            has_hope = count < QUICK_STEPS or promises(
                self._task.incumbent, minimand, value - ALL_STEPS * (before - value)
            )
            is_rough = found.rates is None and not self._is_good_step(found)  # and each such solve is slow
            if is_stationary or not has_hope or is_rough or np.abs(v).max() > FAR**2:
                break
            found = self._linearised(v, lower, upper)
        items = problem.items(back_on_face(problem, v, lower, upper))
        return Relaxed(items=items, value=minimand.value(problem, items), weights=weights)

    def _linearised(self, v: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """The piece's optimum with the products replaced by their tangent at v."""
        return self._convex_part.minimise(lower, upper, self._is_good_step, sp.csr_array(self._minimand.products) @ v)

    def _is_good_step(self, found: Relaxed) -> bool:
        return self._minimand.curvature is None or is_sharp(self._task.incumbent, found, POINT_SHARE)

    def _ray(self, v: Vector, direction: Vector, lower: Vector, upper: Vector) -> Relaxed | None:
        """One along which the objective falls without end: the piece's steepest, or one in this direction."""
        lp, smooth = self._task.lp, self._minimand.smooth
        cost = smooth.gradient(v)
        steepest = lp.endless(cost / (np.abs(cost).max() or 1), lower, upper)
        for rates in steepest.rates, descent(Program(lp.solvers.without_hessian, cost, lower, upper), direction):
            if rates is not None and smooth.falls(v, rates[: len(v)]):
                return Relaxed(items=lp.problem.items(v), rates=rates)
        return None


def best_length(objective: Objective, v: Vector, step: Vector, longest: float) -> float:
    """The multiple of the step, from zero to the longest, at which the objective is least."""
    slope, bend = objective.gradient(v) @ step, step @ (sp.csr_array(objective.hessian) @ step)
    if bend > 0:
        return float(np.clip(-slope / bend, 0, longest))
    return longest if slope + (bend * longest / 2 if bend else 0.0) < 0 else 0.0


def along_face(problem: Problem, objective: Objective, v: Vector, lower: Vector, upper: Vector) -> tuple[Vector, float]:
    """Newton's step with the active bounds held, forwards or backwards, and its best length before the next bound."""
    n, items = problem.n, problem.items(v)
    held = _on_bound(items, lower, upper)
    free, rows = np.flatnonzero(~held[:n]), np.flatnonzero(held[n:])
    B, G = submatrix(problem.matrix, rows, free), submatrix(sp.csr_array(objective.hessian), free, free)
    solve = factor(assembled([[G, B.T], [B, sp.csr_array((len(rows), len(rows)))]]))
    step = np.zeros(n)
    step[free] = solve(np.append(-objective.gradient(v)[free], np.zeros(len(rows))))[: len(free)]
    step *= -np.sign(objective.gradient(v) @ step)
    rates = problem.items(step)
    room = np.where(rates > 0, upper - items, items - lower)
    moves = ~held & (rates != 0)
    length = best_length(objective, v, step, float((room[moves] / np.abs(rates[moves])).min(initial=np.inf)))
    stays_on_face = (length * np.abs(rates) <= ON_BOUND * (1 + np.abs(items)))[held].all()
    return (step, length) if stays_on_face or length == np.inf else (np.zeros(n), 0.0)


def back_on_face(problem: Problem, v: Vector, lower: Vector, upper: Vector) -> Vector:
    """Steps can drift past a bound, and would then win by using the tolerance. This takes the drift out."""

    def drift(point: Vector) -> float:
        items = problem.items(point)
        return float((np.maximum(lower - items, items - upper) - problem.noise(point)).max(initial=0))

    if drift(v) <= 0:
        return v
    n, items = problem.n, problem.items(v)
    ends = np.where(items - lower < upper - items, lower, upper)
    held = _on_bound(items, lower, upper)
    free, rows, moved = np.flatnonzero(~held[:n]), np.flatnonzero(held[n:]), np.where(held[:n], ends[:n], v)
    moved[free] += factor(submatrix(problem.matrix, rows, free))((ends - problem.items(moved))[n + rows])
    return moved if drift(moved) < drift(v) else v


def _on_bound(items: Vector, lower: Vector, upper: Vector) -> Mask:
    return np.minimum(items - lower, upper - items) <= ON_BOUND * (1 + np.abs(items))
