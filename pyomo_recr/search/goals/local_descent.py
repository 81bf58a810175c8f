"""Steps toward a stationary point of a nonconvex quadratic on a polyhedron, each as long as is best."""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor
from pyomo_recr.linalg.storage import assembled, submatrix
from pyomo_recr.problem import Mask, Objective, Problem, Vector

ON_BOUND = 1e-9  # of an item's size: it is then held there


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
