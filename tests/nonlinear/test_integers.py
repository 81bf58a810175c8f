"""Integer variables beside nonlinear terms: the points are right, and nothing more is claimed."""

import itertools
from math import log

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp
from pyomo.mpec import ComplementarityList, complements

from tests.support.model_judge import violation
from tests.support.tiny_models import solve, tiny, verdict


def with_whole_y(*arguments, **keywords):
    m = tiny(*arguments, **keywords)
    m.y.domain = pyo.Integers
    return m


def plants(seed, count=5):
    """The price clears a demand of 40 / p, from the plants that are built. Also the least cost, by brute force."""
    sizes, costs = np.random.default_rng(seed).uniform([[1], [1]], [[6], [5]], (2, count))
    m = pyo.ConcreteModel()
    m.built, m.price, m.pairs = pyo.Var(range(count), within=pyo.Binary), pyo.Var(), ComplementarityList()
    m.pairs.add(complements(m.price >= 3, sum(sizes[k] * m.built[k] for k in m.built) >= 40 / m.price))
    m.goal = pyo.Objective(expr=sum(costs[k] * m.built[k] for k in m.built) + 2 * m.price)
    plans = np.array(list(itertools.product([0, 1], repeat=count))[1:])
    return m, (plans @ costs + 2 * np.maximum(3, 40 / (plans @ sizes))).min()


@pytest.mark.parametrize("seed", range(3))
def test_the_best_plan_is_found_and_is_only_feasible(seed):
    m, least = plants(seed)
    results = solve(m)
    assert results.solver.termination_condition == "feasible" and "heuristic" in results.solver.termination_message
    assert pyo.value(m.goal) == pytest.approx(least) and violation(m) <= 1e-6
    assert {v.value for v in m.built.values()} <= {0, 1} and results.problem.lower_bound == -np.inf


def test_a_node_limit_keeps_a_whole_point():
    m, least = plants(0, 12)
    assert verdict(m, options={"node_limit": 1}) == "maxIterations"
    assert {v.value for v in m.built.values()} <= {0, 1} and violation(m) <= 1e-6 and pyo.value(m.goal) >= least - 1e-6


def test_an_integer_with_no_bounds():
    m = with_whole_y(goal=lambda x, y: pyo.cosh(x - y / 2) + pyo.cosh(y - 1234.3), start=(600, 1200))
    assert verdict(m) == "feasible" and (m.x.value, m.y.value) == pytest.approx((617, 1234))


def test_with_no_objective_any_whole_point_is_a_solution():
    m = with_whole_y(lambda x, y: [exp(x) == y, x >= 1.2, x <= 1.5])
    assert verdict(m) == "optimal" and m.y.value == 4 and m.x.value == pytest.approx(log(4))


def test_a_tree_that_finds_nothing_proves_nothing():
    m = with_whole_y(lambda x, y: [exp(x) == y, x >= 1.2, x <= 1.3])
    results = solve(m)
    assert results.solver.termination_condition == "minStepLength" and results.certificate is None
    assert "whole values" in results.solver.termination_message and m.y.value is None


def test_the_linear_conditions_may_still_prove_that_there_is_none():
    m = with_whole_y(lambda x, y: [exp(x) == y, 4 * y >= 5, 4 * y <= 7])
    results = solve(m)
    assert results.solver.termination_condition == "infeasible" and results.certificate.verify(m)


def test_a_large_coefficient_does_not_make_a_trace_count_as_zero():
    m = with_whole_y(lambda x, y: [x >= 0, x <= 1e9 * y, y <= 1], lambda x, y: y - 2 * pyo.log(1 + x) + x / 2)
    assert verdict(m) == "feasible" and (m.x.value, m.y.value) == pytest.approx((3, 1), abs=1e-5)


def test_a_start_on_a_stationary_point_is_left():
    m = with_whole_y(lambda x, y: [pyo.inequality(-10, y, 10)], lambda x, y: -(y**4))
    assert verdict(m) == "feasible" and abs(m.y.value) == 10


def test_an_objective_that_runs_away_is_named_as_one():
    m = with_whole_y(lambda x, y: [x >= 0, pyo.inequality(0, y, 1)], lambda x, y: y - x**1.5)
    assert "may be unbounded" in solve(m).solver.termination_message
