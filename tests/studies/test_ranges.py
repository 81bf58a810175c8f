"""Ranges that are worked out by hand."""

from math import inf

import pandas
import pyomo.environ as pyo
import pytest

from pyomo_recr import ModelError, solution_range
from tests.agents.test_refusals import printed
from tests.studies.test_sensitivity import model, pair, plants
from tests.support.games import moore_bard, offer


def check(m, expressions, *ends, proved=True):
    before, found = printed(m), solution_range(m, expressions, timelimit=120)
    assert [own[1:3] for own in found] == [pytest.approx(own, abs=1e-5) for own in ends]
    assert all(own.proved == proved for own in found) and printed(m) == before
    return found


def full_plant():
    m = model("a", "b", "p")
    m.cheap, m.dear = pair(pyo.inequality(0, m.a, 5), 1 - m.p), pair(m.b >= 0, m.p <= 7)
    m.balance = pyo.Constraint(expr=m.a + m.b == 5)
    return m


def test_a_price_between_two_costs():
    m = full_plant()
    found = check(
        m, [m.p, m.a, 3 - 2 * m.p, m.p * m.a, abs(m.p - 3), 4], (1, 7), (5, 5), (-11, 1), (5, 35), (0, 4), (4, 4)
    )
    assert pandas.DataFrame(found).set_index("name").loc["p", "high"] == pytest.approx(7)
    assert str(found).splitlines()[1].split() == ["p", "1", "7", "yes"]


def test_identical_plants():
    m = plants(18)
    check(m, [m.a, m.a + m.b, m.p], (5, 10), (15, 15), (3, 3))


def test_an_end_may_be_infinite():
    m = full_plant()
    m.dear.deactivate()
    m.b.fix(0)
    m.unused = pyo.Var(bounds=(None, 2))
    check(m, [m.p, m.b - m.p, m.unused], (1, inf), (-inf, -1), (-inf, 2))


def test_separate_solutions_and_integers():
    m = model("x")
    m.c, m.n = pair(m.x >= 0, m.x <= 2.5), pyo.Var(within=pyo.NonNegativeIntegers)
    m.d = pyo.Constraint(expr=m.n <= m.x)
    check(m, [m.x, m.n], (0, 2.5), (0, 2))


@pytest.mark.parametrize("sense", [1, -1])
def test_all_optima(sense):
    m = plants(18)
    m.goal = pyo.Objective(expr=sense * abs(m.a - 7), sense=sense)
    check(m, [m.b, m.a * m.b], (8, 8), (56, 56))
    m.goal.expr = sense * (m.a + m.b - 3) ** 2
    check(m, m.a, (5, 10))
    m.goal.expr = sense * (m.a - 6) ** 2
    check(m, m.b, (9, 9))
    m.goal.expr = sense * m.a * m.b
    check(m, m.a, (5, 10))
    m.goal.expr = sense * (m.a * m.b + m.a)
    check(m, m.a, (5, 5))


def test_a_leaders_optima():
    m = offer()
    m.market.p[2].setub(10)
    check(m, [m.offer, m.market.p[0]], (100, 100), (20, 20))
    m.profit.expr = (m.market.multiplier_of(m.market.balance) - 10) * m.market.p[0] + 100 * m.market.p[0]
    check(m, [m.offer, m.market.p[0]], (0, 20), (60, 60))


def test_a_general_integer_under_a_quadratic_objective_is_not_proved():
    m = model()
    m.n = pyo.Var(within=pyo.Integers, bounds=(0, 1))
    m.goal = pyo.Objective(expr=(m.n - 0.5) ** 2)
    check(m, m.n, (0, 1))
    m.n.setub(3)
    assert not solution_range(m, m.n)[0].proved


def test_no_time_proves_nothing():
    m = full_plant()
    assert not solution_range(m, m.p, timelimit=1e-9)[0].proved


def test_what_is_refused():
    m = full_plant()
    with pytest.raises(ModelError, match="nonlinear term"):
        solution_range(m, pyo.exp(m.p))
    m.cap = pyo.Constraint(expr=m.p <= 0)
    with pytest.raises(ModelError, match="is infeasible"):
        solution_range(m, m.p)
    m.cap.set_value(pyo.exp(m.p) <= 100)
    with pytest.raises(ModelError, match="'cap' has the nonlinear term"):
        solution_range(m, m.p)
    with pytest.raises(ModelError, match="integer variables"):
        solution_range(game := moore_bard(), game.x)


def test_a_model_with_only_bounds():
    m = model("x", "y")
    m.x.bounds = m.y.bounds = -1, 2
    check(m, [m.x, m.x * m.y], (-1, 2), (-2, 4))


@pytest.mark.parametrize("domain", [pyo.UnitInterval, pyo.Binary])
def test_a_large_cost_hides_no_small_one(domain):
    m = model("x", "y", "z")
    m.x.bounds, m.y.bounds, m.z.bounds, m.on = (0, 10), (0, 10), (1, 2), pyo.Var(within=domain)
    m.balance, m.switch = pyo.Constraint(expr=m.x + m.y == 5), pyo.Constraint(expr=m.x <= 10 * m.on)
    m.cost = pyo.Objective(expr=m.x + 1.01 * m.y + 1e8 * m.z)
    assert solution_range(m, m.y)[0][1:] == (0, pytest.approx(0, abs=1e-4), True)


def test_the_objective_itself():
    check(m := offer(), m.profit, (1200, 1200))
