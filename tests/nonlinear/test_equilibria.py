"""Nonlinear models without an objective, judged on their own expressions."""

from math import log

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, sqrt
from pyomo.gdp import Disjunction
from pyomo.mpec import ComplementarityList, complements

from tests.support import nonlinear_models
from tests.support.economy import economy
from tests.support.model_judge import violation
from tests.support.tiny_models import solve, tiny, verdict


@pytest.mark.parametrize("start", [*nonlinear_models.STARTS, None])
@pytest.mark.parametrize("name", nonlinear_models.SMALL)
def test_the_classic_problems(name, start):
    m = nonlinear_models.SMALL[name](start)
    assert verdict(m) == "optimal" and nonlinear_models.violation(m) <= 1e-6
    values = np.array([x.value for x in m.x.values()])
    if name == "josephy":
        assert values == pytest.approx([6**0.5 / 2, 0, 0, 0.5], abs=1e-6)
    if name == "mathiesen":
        assert values[1:] / values[2] == pytest.approx([6, 1, 5], rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", nonlinear_models.FAMILIES)
def test_the_families_from_their_own_start_and_a_scattered_one(name, seed):
    first, second = (nonlinear_models.FAMILIES[name](nonlinear_models.SIZES[name][0], seed) for _ in range(2))
    for m in first, nonlinear_models.scattered(second, seed):
        assert verdict(m) == "optimal" and nonlinear_models.violation(m) <= 1e-6


@pytest.mark.parametrize(("name", "size"), [("traffic", 8), ("bratu", 40), ("spatial", 35)])
def test_many_pairs(name, size):
    m = nonlinear_models.FAMILIES[name](size, 5)
    assert verdict(m) == "optimal" and nonlinear_models.violation(m) <= 1e-6


@pytest.mark.parametrize("habit", ["scattered", "no start", "no numeraire", "shuffled"])
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_an_economy_has_the_same_prices_however_it_is_written(unit, paired, habit):
    plain, m = economy(4, 3), nonlinear_models.scattered(economy(4, 3, unit, paired), 0)
    assert verdict(plain) == "optimal" and nonlinear_models.violation(plain) <= 1e-6
    if habit == "no start":
        for variable in m.component_data_objects(pyo.Var):
            variable.value = variable.value if variable.fixed else None
    if habit == "no numeraire":
        m.wage[0].unfix()
    if habit == "shuffled":
        rows = [row.expr for row in m.rows.values()]
        m.rows.deactivate()
        order = np.random.default_rng(0).permutation(len(rows))
        m.shuffled = pyo.Constraint(range(len(rows)), rule=lambda m, k: rows[order[k]])
    assert verdict(m) == "optimal"
    prices = [price.value / m.wage[0].value for price in m.p_supply.values()]
    assert prices == pytest.approx([price.value for price in plain.p_supply.values()], rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_prices_with_no_numeraire_do_not_collapse(seed):
    """Activity analysis. All conditions pass the tolerance once the prices are tiny, so they are judged rescaled."""
    rng, goods, activities, m = np.random.default_rng(seed), range(8), range(14), pyo.ConcreteModel()
    A = -rng.random((8, 14)) * (rng.random((8, 14)) < 0.35) - 0.3 * (np.arange(8) == 7)[:, None]
    A[np.arange(14) % 5, np.arange(14)] = 1
    tastes, owned = rng.uniform(0.01, 1, 8), 1e3 * rng.random(8) * (np.arange(8) >= 4)
    m.p, m.y, m.income = pyo.Var(goods, initialize=1), pyo.Var(activities, initialize=1), pyo.Var(initialize=1)
    m.pairs, m.budget = ComplementarityList(), pyo.Constraint(expr=m.income == sum(owned[g] * m.p[g] for g in goods))
    level = sum(tastes[g] * m.p[g] ** -3 for g in goods)
    for g in goods:
        supply = owned[g] + sum(A[g, k] * m.y[k] for k in activities)
        m.pairs.add(complements(m.p[g] >= 0, supply >= tastes[g] * m.income * m.p[g] ** -4 / level))
    for k in activities:
        m.pairs.add(complements(m.y[k] >= 0, sum(A[g, k] * m.p[g] for g in goods) <= 0))
    assert verdict(m) == "optimal"
    highest = max(price.value for price in m.p.values())
    for variable in *m.p.values(), m.income:
        variable.value /= highest
    assert violation(m) <= 1e-5


def test_the_economy_is_calibrated():
    m = economy(3, 0)
    assert nonlinear_models.violation(m) > 1e-3
    m.tariffs = 1
    assert nonlinear_models.violation(m) <= 1e-9


@pytest.mark.parametrize(
    ("conditions", "x"),
    [
        (lambda x, y: [(x >= 0, pyo.log(x) + sqrt(x) >= 1)], 1),
        (lambda x, y: [(x >= 0, (x - 1) ** 2 >= 1.01)], 1 + 1.01**0.5),  # the tangent at 0 has no solution
        (lambda x, y: [(y >= 0, 2 + y / 2 >= x), (x >= 0, y >= 64 / x**2)], 4),
        (lambda x, y: [(x >= 0, sqrt(x) + 1 >= 0)], 0),
        (lambda x, y: [(pyo.inequality(0, x, 1), exp(x) - 5)], 1),
        (lambda x, y: [(exp(x) >= 2, y**3 >= x), x + y == 2, x >= 0.9], 1),
        (lambda x, y: [x * y >= 4, x**2 + y**2 <= 9, x == 2], 2),
        (lambda x, y: [exp(x) <= 0.5, exp(-x) <= 2], -log(2)),
        (lambda x, y: [exp(-x) <= 0.1, x <= log(10)], log(10)),
        (lambda x, y: [exp(x) == 1e7], log(1e7)),
        (lambda x, y: [exp(abs(x)) == 3, x <= 0], -log(3)),
        (lambda x, y: [abs(x - 3) + exp(y) == 2, y == 0, x <= 3], 2),
        (lambda x, y: [x * y == 0, exp(x) + y == 3, y <= 1], log(3)),
        (lambda x, y: [y == x * x, y >= 4, y <= 4, x >= 0], 2),
        (lambda x, y: [pyo.Expr_if(x >= 1, x**3, -5) == 8], 2),
    ],
)
@pytest.mark.parametrize("start", [None, 0])
def test_awkward_small_models(conditions, x, start):
    m = tiny(conditions, start=(start, start))
    assert verdict(m) == "optimal" and violation(m) <= 1e-6
    assert m.x.value == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize(
    "rewriting", ["mpec.simple_nonlinear", "mpec.standard_form", "mpec.simple_disjunction", "mpec.nl"]
)
def test_after_a_transformation(rewriting):
    m = tiny(lambda x, y: [(y >= 0, 2 + y / 2 >= x), (x >= 0, y >= 64 / x**2)], start=(1, 1))
    pyo.TransformationFactory(rewriting).apply_to(m)
    assert verdict(m) == "optimal" and (m.x.value, m.y.value) == pytest.approx((4, 4))


def test_a_disjunction_with_a_curve():
    m = tiny()
    m.either = Disjunction(expr=[[m.x <= 0, m.x >= 1], [exp(m.x) == 5]])
    assert verdict(m) == "optimal" and m.x.value == pytest.approx(log(5))


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_model_that_is_forced_through_gets_the_same_answer(seed):
    """The matrix is positive definite, so there is one solution. A factor of cos(0) hides that all is linear."""
    rng, n, answers = np.random.default_rng(seed), 8, []
    A, q, goal = rng.normal(size=(n, n)), 3 * rng.normal(size=n), rng.normal(size=n)
    M = A @ A.T + A - A.T + np.eye(n)
    for is_forced in False, True:
        m = pyo.ConcreteModel()
        m.x, m.pairs = pyo.Var(range(n)), ComplementarityList()
        for i, x in m.x.items():
            f = q[i] + sum(M[i, j] * m.x[j] for j in range(n))
            f = f * pyo.cos(pyo.sin(x) - pyo.sin(x)) if is_forced else f
            m.pairs.add(complements(pyo.inequality(0, x, 0.5), f) if i % 2 else complements(x >= 0, f >= 0))
        if seed % 2:
            m.goal = pyo.Objective(expr=sum(goal[j] * m.x[j] for j in range(n)))
        results = pyo.SolverFactory("recr").solve(m)
        assert pyo.check_optimal_termination(results) and (results.witness is None) == is_forced
        answers.append([x.value for x in m.x.values()])
    assert answers[1] == pytest.approx(answers[0], abs=1e-8)


@pytest.mark.parametrize(
    "conditions",
    [
        lambda x, y: [exp(x) == y, x >= 1, x <= 0],
        lambda x, y: [(x >= 0, exp(y) >= 1), x <= -1],
        lambda x, y: [(x >= 0, y >= 0), x >= 1, y >= 1, pyo.sin(x * y) <= 2],
    ],
)
@pytest.mark.parametrize("goal", [None, lambda x, y: exp(x)])
def test_linear_conditions_that_conflict_give_a_certificate(conditions, goal):
    m = tiny(conditions, goal)
    results = solve(m)
    assert results.solver.termination_condition == "infeasible" and results.certificate.verify(m)
    assert m.x.value is None


def test_a_certificate_does_not_fit_once_the_conflict_is_nonlinear():
    m = tiny(lambda x, y: [exp(x) == y, x >= 1, x <= 0])
    certificate = solve(m).certificate
    m.rows[3].set_value(m.x - m.y**3 <= 0)
    assert not certificate.verify(m) and verdict(m) == "optimal"


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        (lambda x, y: [(x >= 0, -1 - x**4 >= 0)], "Most violated at the best try: 'pairs[1]' (by 1)"),
        (lambda x, y: [y == 1, pyo.log(-1 - x**2) == y], "Could not be evaluated there: 'rows[2]'"),
        (lambda x, y: [(x >= 0, -exp(-x) >= 0)], "'x' grows without end"),
        (lambda x, y: [exp(x) == 0], "'x' falls without end"),
        (lambda x, y: [x / y == 2, x + y == 0], "'y' heads for a pole at zero"),
        (lambda x, y: [(x >= 0, 1 / x >= 0)], "At the best try, 'x' "),
    ],
)
@pytest.mark.long
def test_a_stall_is_named_as_one(conditions, words):
    m = tiny(conditions, start=(1, 2))
    results = solve(m)
    assert results.solver.termination_condition == "minStepLength" and results.certificate is None
    assert results.solver.termination_message.startswith("Stalled") and words in results.solver.termination_message
    assert (m.x.value, m.y.value) == (1, 2)


@pytest.mark.parametrize("start", [30, 1000])
def test_a_start_that_is_far_out_is_no_solution_either(start):
    assert verdict(tiny(lambda x, y: [(x >= 0, -exp(-x) >= 0)], start=(start, None)), timelimit=1) != "optimal"
    m = tiny(lambda x, y: [(x >= 0, exp(-x) >= 0)], start=(start, None))
    assert verdict(m) == "optimal" and m.x.value == pytest.approx(0, abs=1e-6)
