"""`results.agents` and `results.worst_case`."""

import gc
import pickle
import weakref

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_recr import Agent
from tests.support.games import alone, cournot, offer, outputs, solved


def test_the_table():
    m = cournot(10, 20, 30)
    agents = solved(m).agents
    assert list(agents) == ["firm[0]", "firm[1]", "firm[2]"] and m.firm[1] in agents
    assert [line.split()[:3] for line in str(agents).splitlines()[1:]] == [
        [f"firm[{k}]", value, value] for k, value in enumerate(["900", "400", "100"])
    ]


def test_a_regret_is_found_where_there_is_one():
    """A rough tolerance lets the start pass. The first firm would move from 30.5 to 30, and gain 0.25."""
    m = cournot(10, 10)
    m.firm[0].q.value, m.firm[1].q.value = 30.5, 30
    results = solved(m, warmstart=True, options={"tolerance": 2})
    assert outputs(m) == [30.5, 30]
    standing = results.agents[m.firm[0]]
    assert [standing.value, standing.best_response, standing.regret] == pytest.approx([899.75, 900, 0.25])


def test_the_figures_are_about_the_solution_as_it_was_returned():
    m, solver = offer(), pyo.SolverFactory("recr")
    m.size = pyo.Param(initialize=100, mutable=True)
    m.market.balance.set_value(sum(m.market.p.values()) == m.size)
    results = solved(m, solver=solver)
    m.size, m.market.cost.expr, m.profit.sense = 10, m.market.p[2], pyo.minimize
    m.market.balance.set_value(m.market.p[1] == m.size)
    m.market.p[0].fix(3)
    m.market.p[2].setub(1)
    m.offer.value = 7
    assert results.agents[m.market].best_response == pytest.approx(2900)
    assert results.worst_case == pytest.approx(0, abs=1e-6)
    assert (m.size.value, m.offer.value, m.offer.fixed, m.market.p[0].fixed, m.market.p[2].ub) == (
        10,
        7,
        False,
        True,
        1,
    )
    assert m.market.cost.expr is m.market.p[2] and m.profit.sense == pyo.minimize


def test_they_outlive_the_model_and_can_be_pickled():
    m = offer()
    results, alive = solved(m), weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None
    for each in pickle.loads(pickle.dumps(results)), results:
        assert [each.agents["market"].value, each.worst_case] == pytest.approx([2900, 0], abs=1e-6)


def test_a_trader_with_a_margin_of_zero_has_no_regret():
    m = pyo.ConcreteModel()
    m.here, m.there, m.trader = pyo.Var(), pyo.Var(), Agent()
    m.trader.flow = pyo.Var(bounds=(0, None))
    m.trader.profit = pyo.Objective(expr=(m.there - m.here - 0.1) * m.trader.flow, sense=pyo.maximize)
    m.supply = pyo.Constraint(expr=m.trader.flow == 3 * m.here)
    m.level = pyo.Param(initialize=1, mutable=True)
    m.demand = pyo.Constraint(expr=m.trader.flow == m.level - 7 * m.there)
    for m.level.value in range(1, 12):
        assert solved(m).agents[m.trader].regret < 1e-9


def test_the_log_says_when_the_worst_case_differs(capsys):
    m = offer()
    solved(m, tee=True)
    log = capsys.readouterr().out
    assert "'market'" in log and "worst case, where ties go against the leader, its objective is 0." in log
    m.offer.setub(45)
    assert solved(m, tee=True).worst_case == pytest.approx(1050)
    assert "worst case" not in capsys.readouterr().out


def test_a_variable_that_only_keeps_the_books_follows_the_ties():
    m = offer()
    m.margin, m.total = pyo.Var(bounds=(1, None)), pyo.Var()
    m.adding = pyo.Constraint(expr=m.total == 2 * m.margin)
    m.defining = pyo.Constraint(expr=m.margin == m.market.p[0])
    m.floor, m.profit.expr = pyo.Constraint(expr=m.offer >= 50), m.total
    results = solved(m)
    assert [m.profit(), results.worst_case] == pytest.approx([60, 0], abs=1e-6)


@pytest.mark.parametrize("is_an_agent", [False, True])
def test_a_market_breaks_ties_only_under_a_leader_that_is_an_agent(is_an_agent, caplog):
    """The plant is just full, so any price from its cost to the buyers' worth clears the market."""
    m = alone(lambda q: q, (0, 5))
    m.p, m.state = pyo.Var(bounds=(None, 7)), Agent() if is_an_agent else pyo.Block()
    m.state.tax = pyo.Var(bounds=(0, 1))
    m.a.aim.expr = (2 + m.state.tax - m.p) * m.a.x[0]
    m.clearing = Complementarity(expr=complements(m.p <= 7, m.a.x[0] <= 5))
    m.state.aim = pyo.Objective(expr=m.p + m.state.tax, sense=pyo.maximize)
    if is_an_agent:
        m.state.add_follower(m.a)
    results = solved(m)
    assert [m.state.aim(), results.worst_case] == pytest.approx([8, 4 if is_an_agent else 8])
    assert ("make the leader an Agent" in caplog.text) != is_an_agent


def test_a_worst_case_without_end():
    m = alone(lambda x, y: x, (0, None), (0, None))
    m.goal = pyo.Objective(expr=m.a.x[1])
    assert solved(m).worst_case == float("inf")
