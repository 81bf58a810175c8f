"""The optima of a problem, as the solutions of one with no objective. Its first variables are the same."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import ROUNDING, Objective, Pairs, Problem, Vector
from pyomo_recr.reductions.optimality_conditions import optimality_conditions


def at_most(problem: Problem, goal: Objective, v: Vector) -> Problem:
    """Where a linear goal is no more than at v, but for rounding."""
    most = goal.linear @ v + FEW_EPS * (np.abs(goal.linear) @ np.abs(v))
    return _with_rows(problem, sp.csr_array(goal.linear[None, :]), np.array([-np.inf]), np.array([most]))


def of_convex(problem: Problem, v: Vector) -> Problem:
    """On a polyhedron, all optima of a convex quadratic have one gradient (Mangasarian 1988)."""
    assert problem.objective is not None and problem.objective.hessian is not None
    rows = problem.objective.hessian[np.flatnonzero(np.diff(problem.objective.hessian.indptr))]
    return at_most(_with_rows(problem, rows, rows @ v, rows @ v), Objective(problem.objective.linear), v)


def of_rewritten(problem: Problem, linear: Vector, kinks: Vector, v: Vector) -> Problem:
    """For an objective that equals this linear one, plus so much of each ranged pair's kink, at every solution."""
    ranged = problem.pairs.ranged
    point = np.append(v, np.maximum(-problem.pairs.sides(problem.items(v))[1], 0)[ranged])
    return at_most(one_sided(problem), Objective(np.append(linear, kinks[ranged])), point)


def of_any(problem: Problem, v: Vector) -> Problem:
    """Each optimum meets the KKT conditions of its piece, on which the objective is linear. A binary is a pair for
    that, and any other integer keeps its value.
    """
    goal, j, lower, upper = problem.objective, problem.integers, problem.lower.copy(), problem.upper.copy()
    assert goal is not None and goal.hessian is not None
    binary, held = j[upper[j] - lower[j] == 1], j[upper[j] - lower[j] != 1]
    lower[held] = upper[held] = v[held]
    ones = np.ones(len(binary))
    pairs = problem.pairs.join(Pairs(binary, lower[binary], ones * np.inf, binary, -ones, upper[binary]))
    wider = one_sided(replace(problem, lower=lower, upper=upper, pairs=pairs, integers=j[:0]))
    found = optimality_conditions(replace(wider, objective=replace(goal, constant=0.0).padded(wider.n)))
    assert found.objective is not None
    most = goal.value(v) - goal.constant + ROUNDING * np.abs(v) @ (np.abs(goal.linear) + abs(goal.hessian) @ np.abs(v))
    return _with_rows(found, sp.csr_array(found.objective.linear[None, :]), np.array([-np.inf]), np.array([most]))


def one_sided(problem: Problem) -> Problem:
    """Each ranged pair gets a variable k for its kink. That pairs with the upper end, and f + k with the lower."""
    n, ranged = problem.n, problem.pairs.take(problem.pairs.ranged)
    count, zeros, sides = len(ranged), np.zeros(len(ranged)), item_rows(problem.matrix)[ranged.second]
    blocks = [[problem.matrix, None], [sp.diags_array(ranged.sign) @ sides, sp.eye_array(count)]]
    matrix = sp.block_array(blocks, format="csr").sorted_indices()
    lower, upper = (
        np.insert(np.append(ends, zeros + free), n, zeros + free)
        for ends, free in ((problem.lower, -np.inf), (problem.upper, np.inf))
    )
    first, sums = ranged.renumbered(n, count).first, n + count + problem.m + np.arange(count)
    at_lower = Pairs(first, ranged.lower, zeros + np.inf, sums, zeros + 1, ranged.sign * ranged.offset)
    at_upper = Pairs(first, zeros - np.inf, ranged.upper, n + np.arange(count), zeros - 1, zeros)
    pairs = problem.pairs.take(~problem.pairs.ranged).renumbered(n, count).join(at_lower).join(at_upper)
    return Problem(matrix, lower, upper, pairs, problem.integers)


def _with_rows(problem: Problem, rows: sp.csr_array, lower: Vector, upper: Vector) -> Problem:
    matrix = sp.vstack([problem.matrix, rows], format="csr").sorted_indices()
    return Problem(
        matrix, np.append(problem.lower, lower), np.append(problem.upper, upper), problem.pairs, problem.integers
    )
