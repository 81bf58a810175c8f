"""The face that holds every solution of a monotone system, read off one of them.

Two solutions of a monotone system are complementary to each other (Cottle, Pang and Stone, 1992, theorem 3.1.7). So
where one has a side of a pair off its bound, all have the other side tight. Side conditions only take solutions away.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.mirror import symmetrising
from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.linalg.shifted import Shifted
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.alignment import align

CLEAR = 1e-6  # a scaled slack that counts as off its bound
STILL = 1e-10  # of a direction whose entries are about 1: a variable that moves less does so by rounding
LEVEL = 1e-10  # of its terms: a slope or a curvature that is due to rounding
MAGNIFIED = 1e7  # times the point's error: a smaller slack may be due to that


def common_face(problem: Problem, v: Vector) -> tuple[Vector, Vector] | None:
    """Bounds on the items of a scaled problem that v solves. None unless it is square and plainly monotone."""
    alignment = align(problem)
    if not (alignment.system.is_square and problem.n):
        return None
    system = alignment.system.mirrored()
    if not _is_monotone(system.K[: system.size]):
        return None
    y, (lower, upper) = alignment.forward(v), (ends.copy() for ends in problem.relaxation)
    error = system.errors(y, system.values(y)).max(initial=0)
    slacks = problem.choices.slacks(problem.items(v))
    problem.choices.rule_out(slacks > max(CLEAR, MAGNIFIED * error), lower, upper)
    return lower, upper


def _is_monotone(K: sp.csr_array) -> bool:
    """With the weights on its rows under which what is skew cancels to rounding."""
    if (factors := symmetrising(K)) is None:
        return False
    weighted = sp.csr_array(sp.diags_array(np.abs(factors)) @ K)
    twice = weighted + weighted.T
    return is_semidefinite(sp.csr_array(twice * (abs(twice) > FEW_EPS * abs(weighted))))


def weights_if_level(problem: Problem, v: Vector, lower: Vector, upper: Vector) -> Vector | None:
    """The items' multipliers at v, if the objective is the same wherever the items that these bounds fix stay so.

    A random direction that keeps those items has no slope and no curvature only if all such directions have none.
    """
    objective, n = problem.objective, problem.n
    assert objective is not None
    free, rows = np.flatnonzero((lower < upper)[:n]), np.flatnonzero((lower >= upper)[n:])
    A = problem.matrix[rows][:, free]
    projection = sp.block_array([[sp.eye_array(len(free)), -A.T], [A, None]], format="csr")
    solve, zeros = Shifted(projection).factor(np.zeros(projection.shape[0])), np.zeros(len(rows))

    sample = np.random.default_rng(0).normal(size=len(free))
    found, direction = solve(np.append(sample, zeros)), np.zeros(n)
    if not np.abs(projection @ found - np.append(sample, zeros)).max(initial=0) <= STILL:
        return None
    direction[free] = np.where(np.abs(found[: len(free)]) > STILL, found[: len(free)], 0.0)
    hessian, gradient = sp.csr_array((n, n)) if objective.hessian is None else objective.hessian, objective.gradient(v)
    sizes = abs(hessian) @ np.abs(direction)
    slope_terms = np.abs(objective.linear) @ np.abs(direction) + np.abs(v) @ sizes
    if abs(gradient @ direction) > LEVEL * slope_terms:
        return None
    if abs(direction @ (hessian @ direction)) > LEVEL * (np.abs(direction) @ sizes):
        return None
    y = np.zeros(problem.m)
    y[rows] = -solve(np.append(gradient[free], zeros))[len(free) :]
    return np.append(np.where((lower >= upper)[:n], gradient - y @ problem.matrix, 0.0), y)
