"""Objectives through Pyomo: bounds, duals, unboundedness, and followers written with core.kkt."""

from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog

import pyomo_recr  # noqa: F401
from tests.support.model_judge import brute_force, violation


def solve(model, **keywords):
    return pyo.SolverFactory("recr").solve(model, **keywords)


def corner(goal, sense=pyo.minimize):
    """x and y are in [0, 4], and one of them is zero."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.goal = pyo.Objective(expr=goal(m.x, m.y), sense=sense)
    return m


@pytest.mark.parametrize(
    ("goal", "sense", "best"),
    [
        (lambda x, y: 1 - x - 2 * y, pyo.minimize, -7),
        (lambda x, y: 1 + x + 2 * y, pyo.maximize, 9),
        (lambda x, y: (x - 1) ** 2 + (y - 2) ** 2, pyo.minimize, 1),
        (lambda x, y: 5 - (x - 3) ** 2 - (y - 2) ** 2 - x * y, pyo.maximize, 1),
        (lambda x, y: (x - 1) ** 2 + (y - 1.5) ** 2, pyo.maximize, 11.25),
        (lambda x, y: 3, pyo.maximize, 3),
    ],
)
def test_the_results_hold_both_bounds(goal, sense, best):
    m = corner(goal, sense)
    results = solve(m)
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.goal) == pytest.approx(best)
    assert results.problem.sense == sense
    assert results.problem.lower_bound <= results.problem.upper_bound
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((best, best), rel=1e-5)
    assert "objective" in repr(results)


def test_a_fixed_variable_in_a_quadratic_objective():
    m = corner(lambda x, y: (x - y - 1) ** 2 + y**2)
    m.pair.deactivate()
    m.y.fix(2)
    assert solve(m).problem.upper_bound == pytest.approx(4)
    assert m.x.value == pytest.approx(3)


def test_an_unbounded_model_comes_with_a_point_and_a_ray():
    m = corner(lambda x, y: x + y, pyo.maximize)
    m.y.setub(None)
    results = solve(m)
    assert results.solver.termination_condition == "unbounded"
    assert results.problem.lower_bound == inf and m.y.value is None
    for variable in m.x, m.y:
        variable.value = results.point[variable] + 1e3 * results.ray[variable]
    assert results.ray[m.y] > 0 and violation(m) <= 1e-6


def production(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(0, 20))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.x[0] + m.x[1] <= 10)
    m.rows.add(m.x[1] >= 2)
    m.rows.add(m.x[2] == m.x[0] + 1)
    m.rows.add(m.x[3] >= m.x[1] + 1)
    m.rows.add((1, m.x[4] + m.x[1], 7))
    m.rows.add(m.x[0] <= 15)
    gain = 5 * m.x[0] + m.x[1] - m.x[2] - 2 * m.x[3] + m.x[4] + 3 * m.x[5]
    m.goal = pyo.Objective(expr=-int(sense) * gain, sense=sense)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_have_the_signs_of_pyomos_own_solvers(sense, at_once):
    ours, theirs = production(sense), production(sense)
    results = solve(ours, load_solutions=at_once)
    if not at_once:
        ours.solutions.load_from(results)
    pyo.SolverFactory("highs").solve(theirs)
    for suffix in "dual", "rc":
        found, expected = ({key.name: number for key, number in m.component(suffix).items()} for m in (ours, theirs))
        assert found == pytest.approx(expected, abs=1e-7)
    assert ours.clone().dual


def test_a_dual_is_the_rate_of_change_on_the_final_piece():
    m = corner(lambda x, y: (x - 3) ** 2 + (y - 1) ** 2)
    m.cap = pyo.Constraint(expr=m.x + m.y <= 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert m.dual[m.cap] == pytest.approx(-2, abs=1e-5)
    m.cap.deactivate()
    solve(m)
    assert m.cap not in m.dual


def bilevel(scale=1.0, bounds=(0, None)):
    """The follower answers y = max(3 - x, 1.5 x - 2). The leader's x - 4 y is -12 at x = 4, and has a local
    minimum of -7 at x = 1.
    """
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.follower = f = pyo.Block()
    f.y = pyo.Var(bounds=bounds)
    f.rows = pyo.ConstraintList()
    for row in m.x + f.y >= 3, f.y <= 2 * m.x, 2 * m.x + f.y <= 12, 3 * m.x - 2 * f.y <= 4:
        f.rows.add(row)
    f.cost = pyo.Objective(expr=scale * f.y)
    pyo.TransformationFactory("core.kkt").apply_to(f, parameterize_wrt=[m.x])
    m.goal = pyo.Objective(expr=m.x - 4 * f.y)
    return m


@pytest.mark.parametrize("bounds", [(None, None), (0, None), (-50, 50), (0, 4), (-1e7, 1e7)])
@pytest.mark.parametrize("scale", [1, 1e7, 1e-3])
def test_neither_follower_bounds_nor_large_multipliers_change_the_optimum(scale, bounds):
    m = bilevel(scale, bounds)
    assert pyo.check_optimal_termination(solve(m))
    assert (m.x.value, m.follower.y.value) == pytest.approx((4, 4))
    assert max(multiplier.value for multiplier in m.follower.kkt.alpha.values()) >= 0.49 * scale


@pytest.mark.parametrize("solved_before", [False, True])
def test_the_leaders_constraints_get_duals(solved_before):
    m, solver = bilevel(), pyo.SolverFactory("recr")
    if solved_before:
        solver.solve(m)
    m.budget = pyo.Constraint(expr=m.x <= 3.9)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(m)
    assert m.dual[m.budget] == pytest.approx(-5)


def test_an_indifferent_follower_does_what_the_leader_likes():
    m = bilevel(scale=0)
    assert pyo.check_optimal_termination(solve(m))
    assert (m.x.value, m.follower.y.value) == pytest.approx((3, 6))


def test_a_quadratic_follower_that_maximises():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.follower = f = pyo.Block()
    f.y = pyo.Var(bounds=(0, 3))
    f.gain = pyo.Objective(expr=m.x * f.y - f.y**2, sense=pyo.maximize)
    pyo.TransformationFactory("core.kkt").apply_to(f, parameterize_wrt=[m.x])
    m.goal = pyo.Objective(expr=(m.x - 8) ** 2 + (f.y - 1) ** 2)
    assert pyo.check_optimal_termination(solve(m))
    assert (m.x.value, f.y.value) == pytest.approx((8, 3), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_several_followers_each_give_their_best_answer(seed):
    rng = np.random.default_rng(seed)
    costs, uses, shifts = rng.uniform(0.5, 2, (2, 2)), rng.uniform(0.5, 2, (2, 2)), rng.uniform(-1, 1, 2)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))

    @m.Block([0, 1])
    def follower(f, k):
        f.y = pyo.Var([0, 1], bounds=(0, None))
        f.need = pyo.Constraint(expr=uses[k, 0] * f.y[0] + uses[k, 1] * f.y[1] >= 1 + shifts[k] * m.x)
        f.cost = pyo.Objective(expr=costs[k, 0] * f.y[0] + costs[k, 1] * f.y[1])

    for f in m.follower.values():
        pyo.TransformationFactory("core.kkt").apply_to(f, parameterize_wrt=[m.x])
    m.goal = pyo.Objective(expr=0.1 * m.x + sum(rng.normal() * y for f in m.follower.values() for y in f.y.values()))
    assert pyo.check_optimal_termination(solve(m))
    for k, f in m.follower.items():
        alone = linprog(costs[k], A_ub=-uses[[k]], b_ub=[-1 - shifts[k] * m.x.value])
        assert pyo.value(f.cost) == pytest.approx(alone.fun, abs=1e-6)
    assert pyo.value(m.goal) == pytest.approx(brute_force(m), abs=1e-5)
