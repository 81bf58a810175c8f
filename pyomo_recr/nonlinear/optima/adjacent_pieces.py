"""Whether any piece near a solution descends: the linear problem of the tangents, with its pairs, in a small box.

Unless the duals at the point settle it, the complete search does.
If no step gains, the point is B-stationary (Nurkanovic and Leyffer 2025).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.linear_solves import LinearSolver
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Pairs, Problem, Vector

RADIUS = 1e-3  # of the box, in each variable's unit, which is its size or 1
DIVES = 70  # for the search in it: some seconds on a small problem
LEVEL = 1e-5  # of the objective's unit, for a move of one unit: a slope below this is none
STEEPEST = 1e12  # stands for an infinite slope


class Descent(NamedTuple):
    """`items` are those of the tangents after the best step found, or None. `is_level` needs the search's bound."""

    items: Vector | None
    is_level: bool


def descent(
    point: Point,
    bounds: tuple[Vector, Vector],
    guesses: list[Vector | None],
    options: Options,
    solve_linear: LinearSolver,
) -> Descent:
    """The `guesses` are at the rows' duals."""
    duals = [guess for guess in guesses if guess is not None]
    n, columns = len(point.v), np.maximum(np.abs(point.v), 1.0)
    tangent = point.tangent(np.nan_to_num(point.jacobian, posinf=STEEPEST, neginf=-STEEPEST))
    assert tangent.objective is not None
    lower, upper = np.minimum(bounds[0] - point.items, 0.0), np.maximum(bounds[1] - point.items, 0.0)
    columns = np.where(lower[:n] < upper[:n], columns, 1e-300)
    cost = tangent.objective.linear * columns
    bends = np.nan_to_num(abs(point.hessian(np.append(-duals[0], 1.0))) @ columns * columns, posinf=0.0)
    is_pressed = np.where(cost > 0, -lower[:n], upper[:n]) <= 1e-9 * columns
    unit = max(np.abs(cost[~is_pressed]).sum(), RADIUS * bends.max(), 1e-3 * abs(point.value)) or 1.0

    rows = tangent.magnitudes @ columns
    if not (np.isfinite(unit) and np.isfinite(cost).all() and np.isfinite(rows).all()):
        return Descent(None, False)
    rows = np.where(rows > 1e-200, rows, 1.0)
    units = RADIUS * np.append(columns, rows)
    box = np.append(np.ones(n), np.full(len(rows), np.inf))
    matrix = sp.csr_array(sp.diags_array(1 / rows) @ tangent.matrix @ sp.diags_array(columns * (columns > 1e-200)))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    goal = Objective(np.clip(cost / unit, -1e4, 1e4))
    lower, upper = np.maximum(lower / units, -box), np.minimum(upper / units, box)
    problem = Problem(matrix, lower, upper, _met_at_zero(tangent.pairs, units), tangent.integers, goal)
    has_slopes = not np.isnan(point.jacobian).any()
    if max(_bound(problem, goal.linear, y) for y in [0 * rows, *(guess * rows / unit for guess in duals)]) >= -LEVEL:
        return Descent(None, has_slopes)
    exact = replace(options, tolerance=1e-9, abs_gap=LEVEL / 2, rel_gap=0.1, node_limit=None, prove_optimum=False)
    outcome = solve_linear(problem, exact, DIVES, np.zeros(n))
    descends = outcome.point is not None and goal.value(outcome.point) < -LEVEL / 2
    items = point.items + units * problem.items(outcome.point) if descends and outcome.point is not None else None
    return Descent(items, bool(outcome.bound >= -LEVEL) and has_slopes)


def _bound(problem: Problem, cost: Vector, duals: Vector) -> float:
    """On any step's cost, by weak duality. No item can move by more than 1, which decides a pair with a wider slack."""
    choices, (lower, upper) = problem.choices, (np.clip(ends, -1.0, 1.0) for ends in problem.relaxation)
    choices.rule_out(choices.slacks(np.zeros(len(lower))) > 1, lower, upper)
    rates = np.append(cost - duals @ problem.matrix, duals)
    return float(np.minimum(rates * lower, rates * upper).sum())


def _met_at_zero(p: Pairs, units: Vector) -> Pairs:
    """In these units, and less what the point misses them by. An end beyond the box is moved in, to just outside."""
    low, high = np.minimum(p.lower / units[p.first], 0.0), np.maximum(p.upper / units[p.first], 0.0)
    f = -p.sign * p.offset / units[p.second]
    is_low, is_high = f > -low, -f > high
    low, high = np.where(is_low, 0.0, low), np.where(is_high, 0.0, high)
    f = np.clip(f * (is_low | is_high), -2.0, 2.0)
    low, high = (np.where(np.isinf(end), end, np.clip(end, -2.0, 2.0)) for end in (low, high))
    return Pairs(p.first, low, high, p.second, p.sign, -p.sign * f)
