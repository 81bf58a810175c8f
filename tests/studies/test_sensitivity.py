"""Derivatives that are worked out by hand."""

from math import nan

import numpy as np
import pandas
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_recr import ModelError, sensitivity
from tests.agents.test_refusals import printed
from tests.support.games import cournot, entry_game, moore_bard, offer, solved, two_leaders
from tests.support.parametric import parametric


def pair(a, b):
    return Complementarity(expr=complements(a, b))


def model(*names, **parameters):
    m = pyo.ConcreteModel()
    for name in names:
        m.add_component(name, pyo.Var())
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    return m


def check(m, of, wrt, up, down=None):
    before, slopes = printed(m), sensitivity(m, of, wrt)
    assert slopes.up == pytest.approx(np.array(up, float).reshape(slopes.up.shape), abs=1e-6, nan_ok=True)
    assert slopes.down == pytest.approx(np.reshape(down or up, slopes.up.shape), abs=1e-6, nan_ok=True)
    assert printed(m) == before
    return slopes


def capped_firm(cap):
    m = model("q", "p", cost=2, cap=cap)
    m.firm, m.clearing = pair(pyo.inequality(0, m.q, m.cap), m.cost + m.q - m.p), pair(m.p >= 0, m.q >= 10 - m.p)
    return m


@pytest.mark.parametrize("transformation", [None, "standard_form", "nl", "simple_nonlinear"])
def test_a_kink_in_any_spelling(transformation):
    m = model("q", "p", cost=10)
    m.firm, m.clearing = pair(m.q >= 0, m.cost + m.q - m.p >= 0), pyo.Constraint(expr=m.q == 10 - m.p)
    if transformation:
        pyo.TransformationFactory(f"mpec.{transformation}").apply_to(m)
    solved(m)
    check(m, m.q, m.cost, [0], [-0.5])


def test_a_cost_and_a_cap():
    solved(m := capped_firm(9))
    check(m, [m.q, m.p * m.q], [m.cost, m.cap], [[-0.5, 0], [-1, 0]])
    solved(m := capped_firm(4))
    check(m, m.q, [m.cost, m.cap], [-0.5, 0], [0, 1])


def plants(demand):
    m = model("a", "b", "p", cost=3, extra=0, demand=demand)
    m.first, m.second = (
        pair(pyo.inequality(0, m.a, 10), m.cost + m.extra - m.p),
        pair(pyo.inequality(0, m.b, 10), m.cost - m.p),
    )
    m.balance = pyo.Constraint(expr=m.a + m.b == m.demand - m.p)
    return m


@pytest.mark.parametrize("share", [5, 7, 10])
def test_two_identical_plants(share):
    m = plants(18)
    m.a.value, m.b.value, m.p.value = share, 15 - share, 3
    of = [m.a, m.a + m.b, m.p]
    check(m, of, [m.cost, m.demand, m.extra], [[nan] * 3, [-1, 1, -1], [1, 0, 1]], [[nan] * 3, [-1, 1, 0], [1, 0, 0]])


def test_a_price_that_jumps_leaves_the_quantities_their_slopes():
    m = model("a", "b", "p", demand=5)
    m.cheap, m.dear = pair(pyo.inequality(0, m.a, 5), 1 - m.p), pair(m.b >= 0, m.p <= 7)
    m.balance = pyo.Constraint(expr=m.a + m.b == m.demand)
    m.a.value, m.b.value, m.p.value = 5, 0, 3
    check(m, [m.a, m.b, m.p], m.demand, [0, 1, nan], [1, 0, nan])


def test_a_solution_that_ends_or_forks():
    """x >= 0 against t - x >= 0 has the solutions 0 and t, and none below t = 0."""
    m = model("x", "y", t=0)
    m.c, m.d = pair(m.x >= 0, m.t - m.x >= 0), pyo.Constraint(expr=m.y == 2 * m.t)
    m.x.value = m.y.value = 0
    check(m, [m.x, m.y], m.t, [nan, 2], [nan, nan])


def test_a_curve_a_power_and_a_fixed_variable():
    m = model("p", "size", power=2)
    m.p.value = 1
    m.size.fix(8)
    m.clearing = pair(m.p >= 0, m.p >= m.size / m.p**m.power)
    solved(m)
    check(m, [m.p, m.size * m.p], [m.size, m.power], [[1 / 12, -2 * np.log(2) / 3], [2 + 8 / 12, -16 * np.log(2) / 3]])


def test_an_economy_with_no_numeraire_has_relative_prices():
    m = model("p", "q", share=0.25)
    m.first = pyo.Constraint(expr=m.share * (m.p + m.q) / m.p == 1)
    m.second = pyo.Constraint(expr=(1 - m.share) * (m.p + m.q) / m.q == 1)
    m.p.value, m.q.value = 1, 3
    check(m, [m.p, m.p / m.q], m.share, [nan, 16 / 9])


def test_kinks_in_the_model_and_in_an_output():
    m = model("x", "y", t=1)
    m.c, m.d = pyo.Constraint(expr=m.x == abs(m.t - 1)), pyo.Constraint(expr=m.y == MaxExpression((m.x, 2 * m.t - 2)))
    solved(m)
    check(m, [m.x, m.y, abs(m.y - 3 * m.x)], m.t, [1, 2, 1], [-1, -1, -2])
    m.e = pyo.Constraint(expr=m.x <= 1 + pyo.Expr_if(m.y >= 0, m.y, 0))
    with pytest.raises(ModelError, match="Expr_if"):
        sensitivity(m, m.x, m.t)


def test_an_external_function_of_a_parameter():
    m = model("x", t=3)
    m.square = pyo.ExternalFunction(function=lambda t: t * t, gradient=lambda args, fixed: [2 * args[0]])
    m.c = pyo.Constraint(expr=m.x == m.square(m.t))
    solved(m)
    check(m, m.x, m.t, [6])
    m.plain = pyo.ExternalFunction(lambda t: t * t)
    m.c.set_value(m.x == m.plain(m.t))
    with pytest.raises(ModelError, match="no gradient"):
        sensitivity(m, m.x, m.t)


@pytest.mark.parametrize("form", ["SOS2", "CC"])
def test_a_piecewise_function(form):
    m = model("x", "y", t=1.5)
    m.x.bounds = 0, 3
    m.f = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 2, 3], f_rule=[0, 1, 4, 5], pw_constr_type="EQ", pw_repn=form)
    m.c = pyo.Constraint(expr=m.x == m.t)
    solved(m)
    check(m, m.y, m.t, [3])
    if form == "SOS2":
        m.t.value = 2
        solved(m)
        check(m, m.y, m.t, [1], [3])


def test_a_disjunction_keeps_its_choice():
    m = model("x", t=2)
    m.x.bounds = -10, 10
    m.either, m.goal = Disjunction(expr=[[m.x >= m.t], [m.x <= -3 * m.t]]), pyo.Objective(expr=m.x**2)
    solved(m)
    check(m, [m.x, m.goal], m.t, [1, 4])


def test_agents_and_their_leader():
    solved(m := cournot(10, 10))
    check(m, m.firm[:].q, m.cost, [[-2 / 3, 1 / 3], [1 / 3, -2 / 3]])
    m.firm[0].add_follower(m.firm[1])
    solved(m)
    check(m, [m.firm[0].q, m.firm[1].q, m.firm[0].profit], m.cost[0], [-1, 0.5, -45])


def test_an_offer_follows_the_rivals():
    m = offer()
    m.rival = pyo.Param(initialize=50, mutable=True)
    m.market.cost.expr += (m.rival - 50) * m.market.p[2]
    solved(m)
    check(m, [m.offer, m.profit], m.rival, [1, 30])


def test_an_optimum_that_is_not_strongly_stationary():
    """Scheel and Scholtes' example, with its corner moved to t."""
    m = model("x", "y", "z", t=1)
    m.c, m.goal = pair(m.x >= m.t, m.y >= 0), pyo.Objective(expr=m.x + m.y - m.z)
    m.left, m.right = pyo.Constraint(expr=m.z <= 4 * (m.x - m.t)), pyo.Constraint(expr=m.z <= 4 * m.y)
    solved(m)
    check(m, [m.x, m.y, m.goal], m.t, [1, 0, 1])


def test_integers_are_held():
    m = moore_bard()
    m.rate = pyo.Param(initialize=1, mutable=True)
    m.goal.expr += (m.rate - 1) * m.x
    solved(m)
    check(m, [m.x, m.goal], m.rate, [0, 2])
    m = entry_game()
    m.fee = pyo.Param(initialize=0, mutable=True)
    solved(m)
    check(m, m.fee * sum(m.firm[:].q), m.fee, [1])


def test_the_adjoint_gives_the_same():
    solved(m := cournot(*range(10, 16)))
    assert sensitivity(m, m.price, m.cost).up[0] == pytest.approx(-sensitivity(m, m.firm[:].q, m.cost).up.sum(axis=0))


def test_labels_and_tables():
    solved(m := cournot(10, 10))
    slopes = sensitivity(m, {"total": sum(m.firm[:].q), "price": m.price}, [m.cost, m.cost[0]])
    frame = pandas.DataFrame(slopes.up, slopes.of, slopes.wrt)
    assert list(frame) == ["cost[0]", "cost[1]", "cost[0]"] and frame.loc["price", "cost[1]"] == pytest.approx(1 / 3)
    assert str(slopes).splitlines()[1].split() == ["total", "cost[0]", "-0.333333", "-0.333333"]
    assert sensitivity(m, [], m.cost).up.shape == (0, 2) and sensitivity(m, m.price, []).up.shape == (1, 0)


def test_what_is_refused():
    m = capped_firm(9)
    m.plain = pyo.Param(initialize=1)

    def refused(phrase, of=m.q, wrt=m.cost, model=m):
        with pytest.raises(ModelError, match=phrase):
            sensitivity(model, of, wrt)

    refused("not a solution, as 'firm' cannot be evaluated: 'q' has no value")
    solved(m)
    refused("'plain', which is neither a mutable Param nor a fixed Var", wrt=m.plain)
    refused("'p', which is neither", wrt=m.p)
    refused("'clearing', which is no number", of=m.clearing)
    refused("of another model", of=capped_firm(1).q)
    m.cost.value = 3
    refused("not a solution, as 'firm' is violated by 1")
    m.firm.deactivate()
    m.goal = pyo.Objective(expr=(m.q - 1) ** 2)
    refused("do not make the Objective 'goal' stationary")
    solved(game := two_leaders())
    refused("Fix all but one leader", game.price, game.cost, game)


def test_a_bound_of_a_variable_that_only_the_objective_holds():
    m = model("x", cap=2)
    m.x.bounds, m.goal = (0, m.cap), pyo.Objective(expr=4 * m.x, sense=pyo.maximize)
    solved(m)
    check(m, [m.x, m.goal], m.cap, [1, 4])


@pytest.mark.parametrize("income", [1e-3, 1, 1e4, 1e7])
def test_a_consumer_in_any_units(income):
    m = model("x", "y", income=income)
    m.budget = pyo.Constraint(expr=m.x + 4 * m.y <= m.income)
    m.utility = pyo.Objective(expr=-1 / m.x - 1 / m.y, sense=pyo.maximize)
    m.x.value, m.y.value = income / 3, income / 6
    check(m, [m.x, m.y], m.income, [1 / 3, 1 / 6])


@pytest.mark.parametrize(("unit", "other"), [(1e-7, 0), (1, 1e9)])
def test_costs_of_any_size(unit, other):
    m = model("x", "y", "z", demand=5)
    m.x.bounds = m.y.bounds = m.z.bounds = 1, 10
    m.balance = pyo.Constraint(expr=m.x + m.y == m.demand)
    m.cost = pyo.Objective(expr=unit * (m.x + 1.01 * m.y) + other * m.z)
    m.x.value, m.y.value, m.z.value = 4, 1, 1
    check(m, [m.x, m.y], m.demand, [1, 0])


def test_a_small_slack_of_an_exact_solution_is_no_kink():
    m = capped_firm(4 + 1e-7)
    m.q.value, m.p.value = 4, 6
    check(m, m.q, m.cost, [-0.5])


def test_a_term_that_jumps():
    m = model("x", t=2.5)
    m.c, m.x.value = pyo.Constraint(expr=m.x == pyo.floor(m.t)), 2
    check(m, m.x, m.t, [0])
    m.t.value = 2
    with pytest.raises(ModelError, match=r"'c' has 'floor\(t\)', which jumps"):
        sensitivity(m, m.x, m.t)


def test_rounding_gives_a_kink_no_solution_of_its_own():
    """As the parameter falls, the solution jumps to the other end of a segment."""
    m, x, p = parametric("singular", 62)
    for variable, value in zip(x, [1, 2, 0, 2, 2], strict=True):
        variable.value = value
    check(m, x[:2], p[3], [2 / 9, 0], [-2, 0.5])
