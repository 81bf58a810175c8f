"""Nonlinear models with an objective: the optimum is a real one, and the verdict says no more than is known."""

import itertools
from math import log

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, sqrt
from pyomo.mpec import ComplementarityList, complements
from scipy.optimize import brentq, minimize, minimize_scalar

from tests.support import nonlinear_models
from tests.support.economy import economy
from tests.support.model_judge import violation
from tests.support.tiny_models import solve, tiny, verdict

pytestmark = pytest.mark.usefixtures("smooth_solver")


@pytest.mark.parametrize(
    ("conditions", "goal", "value"),
    [
        (lambda x, y: [x**2 + y**2 <= 2], lambda x, y: x + y, -2),
        (lambda x, y: [x >= -2, x <= 2], lambda x, y: x**3, -8),  # starts on an inflection
        (lambda x, y: [], lambda x, y: x**4 + y**4 - x * y, -1 / 8),  # on a saddle
        (lambda x, y: [], lambda x, y: pyo.cos(x), -1),  # on a maximum
        (lambda x, y: [], lambda x, y: x - sqrt(x), -1 / 4),
        (lambda x, y: [x + y <= 10], lambda x, y: -sqrt(x) * sqrt(y), -5),  # where the gradient has no value
        (lambda x, y: [x + y == 1], lambda x, y: x * pyo.log(x) + y * pyo.log(y), -log(2)),
        (lambda x, y: [], lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, 0),
        (lambda x, y: [(x >= 0, y >= 0)], lambda x, y: (x - 1) ** 4 + (y - 1) ** 4, 1),  # the corner is no optimum
        (lambda x, y: [(x >= 0, y >= 0)], lambda x, y: exp(x) + exp(y), 2),  # and here it is
        (lambda x, y: [], lambda x, y: abs(x - 1) + exp(x / 10), np.exp(0.1)),
        (lambda x, y: [y == x**2, pyo.inequality(1, y, 5)], lambda x, y: y, 1),
    ],
)
def test_known_optima_from_zero(conditions, goal, value):
    m = tiny(conditions, goal, start=(0, 0))
    results = solve(m)
    assert results.solver.termination_condition == "locallyOptimal" and pyo.check_optimal_termination(results)
    assert violation(m) <= 1e-6 and pyo.value(m.goal) == pytest.approx(value, abs=1e-6)
    assert results.problem.lower_bound == -np.inf and results.problem.upper_bound == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (lambda x, y: x**3, "may be unbounded"),
        (lambda x, y: -exp(x), "may be unbounded"),
        (lambda x, y: -pyo.log(x), "may be unbounded"),
        (lambda x, y: exp(-x), "not shown to be a local optimum"),
        (lambda x, y: exp(abs(x - 2)), "not shown to be a local optimum"),
    ],
)
def test_what_is_not_shown_is_only_feasible(goal, words):
    results = solve(tiny(goal=goal, start=(1, 1)))
    assert results.solver.termination_condition == "feasible" and words in results.solver.termination_message


@pytest.mark.parametrize("start", [[1, 1, 1, 0.5097, 0.5097, 0.5097, 0.985], [0] * 7])
def test_an_objective_that_falls_without_end_off_the_rows(start):
    """Problem 56 of Hock and Schittkowski. The origin is a saddle of third order."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(7), initialize=dict(enumerate(start)))
    m.sides = pyo.Constraint(range(3), rule=lambda m, i: x[i] == 4.2 * pyo.sin(x[3 + i]) ** 2)
    m.girth = pyo.Constraint(expr=x[0] + 2 * x[1] + 2 * x[2] == 7.2 * pyo.sin(x[6]) ** 2)
    m.goal = pyo.Objective(expr=-x[0] * x[1] * x[2])
    assert verdict(m) == "locallyOptimal" and pyo.value(m.goal) == pytest.approx(-3.456)


def test_an_objective_does_not_make_a_solution_of_a_limit():
    m = tiny(lambda x, y: [exp(x) == 0], lambda x, y: (y - 1) ** 4)
    assert verdict(m, timelimit=2) in ("minStepLength", "maxTimeLimit") and m.x.value is None


def test_a_bound_on_a_defined_variable_is_kept():
    m = tiny(lambda x, y: [y == x**2], lambda x, y: y + x / 10)
    assert verdict(m) == "optimal"
    m.y.bounds = 1, 5
    assert verdict(m) == "locallyOptimal" and (abs(m.x.value), m.y.value) == pytest.approx((1, 1))


def test_duals_are_the_rates_of_the_optimum():
    """The least x + 4y with xy >= b and x <= u is u + 4b / u."""
    m = tiny(lambda x, y: [x * y >= 4], lambda x, y: -x - 4 * y)
    m.goal.sense, m.x.bounds, m.y.bounds = pyo.maximize, (0, 2), (0, None)
    m.dual, m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    assert verdict(m) == "locallyOptimal"
    assert (m.dual[m.rows[1]], m.rc[m.x], m.rc[m.y], m.slack[m.rows[1]]) == pytest.approx((-2, 3, 0, 0), abs=1e-6)


def test_the_duals_of_a_square_system():
    m = tiny(lambda x, y: [exp(x) == 2, y - x**3 == 0], lambda x, y: 5 * y)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert verdict(m) == "locallyOptimal"
    assert [m.dual[row] for row in m.rows.values()] == pytest.approx([7.5 * log(2) ** 2, 5])


def test_a_leader_against_a_follower_with_a_curve():
    m = tiny(lambda x, y: [x >= 0, (y >= 0, 1 + y >= 10 * exp(-(x + y) / 4) * (1 - y / 4))])
    m.goal = pyo.Objective(expr=m.x * (10 * exp(-(m.x + m.y) / 4) - 1), sense=pyo.maximize)

    def loss(x):
        y = brentq(lambda y: 1 + y - 10 * np.exp(-(x + y) / 4) * (1 - y / 4), 0, 4)
        return -x * (10 * np.exp(-(x + y) / 4) - 1)

    assert verdict(m) == "locallyOptimal"
    assert pyo.value(m.goal) == pytest.approx(-minimize_scalar(loss, bounds=(0, 8)).fun, rel=1e-7)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 10))])
def test_no_piece_that_holds_the_point_has_a_better_one(seed):
    """The objective is convex and the pieces are boxes, so each piece can be solved apart."""
    rng, n, m = np.random.default_rng(seed), 3, pyo.ConcreteModel()
    A, c = rng.normal(size=(2 * n, 2 * n)), 2 * rng.normal(size=2 * n)

    def goal(v, exp):
        return sum(exp(sum(a * x for a, x in zip(row, v, strict=True)) / 2) for row in A) + sum(
            x**2 / 4 + k * x for k, x in zip(c, v, strict=True)
        )

    m.v, m.pairs = pyo.Var(range(2 * n), initialize=0), ComplementarityList()
    m.goal = pyo.Objective(expr=goal(list(m.v.values()), exp))
    for i in range(n):
        m.pairs.add(complements(m.v[i] >= 0, m.v[n + i] >= 0))
    assert verdict(m) == "locallyOptimal" and violation(m) <= 1e-6
    found = np.array([v.value for v in m.v.values()])
    for zeros in itertools.product(*([i, n + i] for i in range(n))):
        if found[list(zeros)].max() <= 1e-9:
            bounds = [(0, 0 if j in zeros else None) for j in range(2 * n)]
            assert minimize(goal, found, args=(np.exp,), bounds=bounds).fun >= pyo.value(m.goal) - 1e-6


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("unit", [1e-3, 1e6])
@pytest.mark.long
def test_the_best_tariff_despite_a_redundant_market(unit, paired):
    m = economy(3, 1, unit, paired)
    m.goal = pyo.Objective(expr=m.utility * m.revenue**0.05, sense=pyo.maximize)

    def loss(tariffs):
        m.tariffs.fix(tariffs)
        assert verdict(m) == "locallyOptimal"
        return -pyo.value(m.goal)

    best = minimize_scalar(loss, bounds=(0, 3), options={"xatol": 1e-3})
    loss(1)
    m.tariffs.unfix()
    m.tariffs.bounds = 0, 3
    assert verdict(m) == "locallyOptimal" and nonlinear_models.violation(m) <= 1e-6 * max(1, unit / 1e3)
    assert m.tariffs.value == pytest.approx(best.x, abs=2e-3) and pyo.value(m.goal) >= -best.fun * (1 - 1e-9)


def test_no_certificate_of_the_optimum_is_claimed():
    results = solve(tiny(goal=lambda x, y: exp(x) - x), options={"prove_optimum": True})
    assert results.solver.termination_condition == "locallyOptimal" and results.certificate is None
    assert "as the model is nonlinear" in results.solver.termination_message
