"""Objectives whose numbers differ by many orders of magnitude, with optima worked out by hand."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.mpec import Complementarity, complements

from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Pairs, Problem
from pyomo_recr.studies.pieces import Pieces
from tests.support.systems import INF, check


def build(rows, lower, upper, cost=None, hessian=None, constant=0.0, pairs=(), integers=()):
    columns = list(zip(*pairs, strict=True)) or [()] * 6
    pairs = Pairs(*map(np.array, columns, (int, float, float, int, float, float)))
    hessian = None if hessian is None else sp.csr_array(np.array(hessian, float))
    goal = None if cost is None else Objective(np.array(cost, float), hessian, constant)
    bounds = np.array(lower, float), np.array(upper, float)
    return Problem(sp.csr_array(np.array(rows, float)), *bounds, pairs, np.array(integers, int), goal)


@pytest.mark.parametrize("penalty", [1e7, 2e7, 1e8, 5e8])
@pytest.mark.parametrize("quadratic", [False, True])
def test_a_thin_margin_counts_beside_a_large_penalty(penalty, quadratic):
    rows, cost = [[1, -1, -1, 0, 0], [0, 0, 1, 1, 1]], [-1.01, 1, penalty, penalty, penalty]
    hessian = np.diag([0, 0, 0, 0, 1]) if quadratic else None
    problem = build(rows, [0] * 5 + [-INF] * 2, [INF, 1e7, INF, INF, INF, 0, 1], cost, hessian, 1e4)
    check(problem, solve(problem, Options()), "solved", -90_000)


@pytest.mark.parametrize("budget", [1e6, 1e8, 1e10])
@pytest.mark.parametrize("cap", [1, INF])
def test_an_optimum_on_a_large_bound(budget, cap):
    problem = build([[1, 1]], [0, 0, -INF], [INF, cap, budget], [-100, -200])
    check(problem, solve(problem, Options()), "solved", -100 * (budget + min(cap, budget)))


@pytest.mark.parametrize("misses", [(0.6, 0.7), (0.3, 0.2)])
def test_least_squares_around_a_large_target(misses):
    target = 1e6 + np.array(misses)
    pair = 0, 1e6, INF, 1, 1, 1e6
    problem = build(np.zeros((0, 2)), [-INF] * 2, [INF] * 2, -2 * target, 2 * np.eye(2), target @ target, [pair])
    outcome = solve(problem, Options())
    assert ((outcome.point - target) ** 2).sum() == pytest.approx(min(misses) ** 2, rel=1e-6)


def test_a_nearly_endless_ray_is_not_unbounded():
    problem = build([[1, -1], [-1, 1 + 1e-11]], [0, 0, -INF, -INF], [INF, INF, 0, 1], [-1, 0])
    assert solve(problem, Options()).status in ("solved", "feasible")


def test_integers_can_be_unbounded():
    problem = build([[2, -4]], [0, 0, -INF], [INF, INF, 1], [-1, 0], integers=[0, 1])
    check(problem, solve(problem, Options(node_limit=100)), "unbounded")


def test_a_feasible_start_survives_having_no_time():
    problem, start = build([[1, 1]], [0, 0, -INF], [INF, INF, 3], [-1, -2]), np.array([1.0, 1.0])
    outcome = solve(problem, Options(time_limit=0), start=start)
    assert outcome.status == "time_limit" and np.array_equal(outcome.point, start)
    check(problem, solve(problem, Options(), start=start), "solved", -6)


def test_a_ranged_pair_against_a_bounded_side_has_three_pieces():
    problem = build(np.zeros((0, 2)), [-INF, -5], [INF, 5], [0, 0], pairs=[(0, 0, 1, 1, 1, 0)])
    found = [v for v, _ in Pieces(replace(problem, objective=None), Options())]
    assert sorted(np.sign(np.round(f, 9)) for _, f in found) == [-1, 0, 1]


def test_rounding_in_a_rewriting_gives_no_bound_to_an_unbounded_model():
    """Along y = 3x + 2 the pair holds and the square is constant. The pair's weight of 4 is found only nearly."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.pair = Complementarity(expr=complements(m.y >= -2, 3 * m.x - m.y >= -2))
    m.goal = pyo.Objective(expr=-2 * m.x + (m.y - 3 * m.x) ** 2 - 4 * (m.y + 2) * (3 * m.x - m.y + 2))
    assert pyo.SolverFactory("recr").solve(m).problem.lower_bound == -np.inf
