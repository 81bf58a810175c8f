"""Derivatives against one-sided differences of solves, and ranges against the list of all solutions."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_recr import all_solutions, sensitivity, solution_range
from tests.support.games import dot, seeds
from tests.support.parametric import KINDS, parametric, with_several_solutions

STEPS = np.array([1e-4, 1e-6])  # the second is for a kink within the first
EXACT = {"rel_gap": 1e-12, "abs_gap": 1e-13, "tolerance": 1e-9}


def outputs_at_a_solution(m, outputs):
    results = pyo.SolverFactory("recr").solve(m, timelimit=120, options=EXACT)
    assert str(results.solver.termination_condition) in ("optimal", "locallyOptimal", "feasible")
    return np.array([pyo.value(output) for output in outputs])


def is_unique(m, x, outputs, output):
    """By the range of each variable that it holds, or else by its own."""
    linear = [output] if output is not outputs[-1] else x[:2]
    return all(own.high - own.low < 1e-7 for own in solution_range(m, linear))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(6, 150))
def test_slopes_are_one_sided_differences(kind, seed):
    m, x, p = parametric(kind, seed)
    outputs = [*x, sum(x), p[1] * x[0] * x[1]]
    base = outputs_at_a_solution(m, outputs)
    slopes = sensitivity(m, outputs, p)
    may_be_many = kind == "singular" or (kind == "optimum" and seed % 2 == 0)
    is_single = np.array([not may_be_many or is_unique(m, x, outputs, output) for output in outputs])
    assert np.isnan(slopes.up[:-1][~is_single[:-1]]).all()
    for k, parameter in enumerate(p):
        for sign, found in (1, slopes.up[:, k]), (-1, slopes.down[:, k]):
            known, differences = ~np.isnan(found) & is_single, []
            for step in sign * STEPS:
                parameter.value += step
                differences.append(((outputs_at_a_solution(m, outputs) - base) / step)[known])
                if step == sign * STEPS[0]:
                    unknown = np.flatnonzero(~known & is_single)
                    assert all(may_be_many and not is_unique(m, x, outputs, outputs[row]) for row in unknown)
                parameter.value = round(parameter.value - step)
                if differences[-1] == pytest.approx(found[known], abs=5e-3, rel=5e-3):
                    break
            assert found[known] == pytest.approx(differences[-1], abs=5e-3, rel=5e-3)


@pytest.mark.parametrize("goal", ["none", "linear", "convex", "nonconvex"])
@pytest.mark.parametrize("seed", seeds(10, 300))
def test_ranges_hold_all_solutions(goal, seed):
    m, x, rng = with_several_solutions(seed)
    outputs, solutions = [*x, dot(rng.integers(-2, 3, len(x)), x) + 1], list(all_solutions(m))
    aims = {"none": 0 * x[0], "linear": x[0], "convex": (x[0] - 1) ** 2, "nonconvex": x[0] * (x[1] - 1)}
    values = []
    for solution in solutions:
        for variable in x:
            variable.value = solution[variable]
        values.append([pyo.value(each) for each in [aims[goal], *outputs]])
    if goal != "none":
        m.goal = pyo.Objective(expr=aims[goal])
    found, values = solution_range(m, outputs), np.array(values)
    assert all(own.proved for own in found)
    low, high = np.transpose([(own.low, own.high) for own in found])
    best = values[values[:, 0] <= values[:, 0].min() + 1e-9, 1:]
    if all(solution.isolated for solution in solutions):
        assert np.array([low, high]) == pytest.approx(np.array([best.min(axis=0), best.max(axis=0)]), abs=1e-5)
    elif goal == "none":
        assert (low - 1e-6 <= best).all() and (best <= high + 1e-6).all()
