"""Integer followers, pessimists and several leaders, on models whose answers are worked out by hand."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_recr import Agent, sweep
from tests.support.games import cournot, entry_game, moore_bard, offer, outputs, solved, two_leaders

PESSIMIST = {"followers": "pessimistic"}


def test_moore_and_bard():
    m = moore_bard()
    results = solved(m)
    assert (m.x.value, m.follower.y.value, results.problem.lower_bound) == (2, 2, -22)
    assert results.agents[m.follower].regret == 0 and results.worst_case == -22
    m.follower.y.domain = pyo.NonNegativeReals
    solved(m)
    assert m.goal() == pytest.approx(-18)


def test_a_continuous_variable_may_stay_out_of_the_followers_rows():
    m = moore_bard()
    m.z, m.rate = pyo.Var(bounds=(0, 1.5)), pyo.Param(initialize=0, mutable=True)
    m.follower.idle = pyo.Constraint(expr=m.follower.y + m.rate * m.z <= 9)
    m.goal.expr += (m.z - m.follower.y) ** 2
    solved(m)
    assert m.goal() == pytest.approx(-21.75)


def test_an_integer_follower_beside_a_continuous_one():
    m = moore_bard()
    m.other = Agent()
    m.other.w = pyo.Var()
    m.other.aim = pyo.Objective(expr=(m.other.w - m.follower.y) ** 2)
    m.goal.expr += 5 * m.other.w
    solved(m)
    assert (m.x.value, m.other.w.value) == pytest.approx((8, 1))


def test_no_solution_with_an_integer_follower():
    m = moore_bard()
    m.target = pyo.Constraint(expr=m.follower.y >= 3)
    results = solved(m, "infeasible")
    assert results.certificate is None and "no certificate" in results.solver.message
    m.target.set_value(m.follower.y >= 30)
    assert solved(m, "infeasible").certificate.verify()


def test_an_integer_follower_that_is_unbounded():
    m = moore_bard()
    m.follower.more = pyo.Var(within=pyo.NonNegativeIntegers)
    m.follower.aim.expr -= m.follower.more
    assert "own problem is unbounded" in solved(m, "infeasible").solver.message


def test_an_integer_follower_with_tiny_costs():
    m = moore_bard()
    m.follower.aim.expr *= 1e-7
    solved(m)
    assert m.goal() == -22


def test_a_limit_with_an_integer_follower_claims_nothing():
    solved(moore_bard(), "maxIterations", options={"node_limit": 1})


def split():
    """The follower does not mind how x is split."""
    m = pyo.ConcreteModel()
    m.x, m.follower = pyo.Var(bounds=(0, 10)), Agent()
    b = m.follower
    b.y, b.z = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 4))
    b.room, b.aim = pyo.Constraint(expr=b.y + b.z <= m.x), pyo.Objective(expr=b.y + b.z, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=3 * b.y + b.z - 2 * m.x, sense=pyo.maximize)
    return m


def test_a_pessimists_optimum():
    m = split()
    results = solved(m, options=PESSIMIST)
    assert (m.x.value, m.follower.z.value, m.goal(), results.worst_case) == pytest.approx((10, 4, 2, 2))


def test_a_pessimists_constraint_holds_for_every_tie():
    m = split()
    m.limit = pyo.Constraint(expr=m.follower.y <= 9)
    solved(m, options=PESSIMIST)
    assert (m.x.value, m.goal()) == pytest.approx((9, 1))
    m.limit.set_value(m.follower.z >= 1)
    results = solved(m, "infeasible", options=PESSIMIST)
    assert results.certificate is None and "make the leader an Agent" in results.solver.message


def test_a_value_that_is_only_approached():
    m = offer()
    results = solved(m, "feasible", options=PESSIMIST)
    assert 49.99 < m.offer.value < 50 - 1e-4 and results.worst_case == pytest.approx(m.profit())
    assert results.problem.upper_bound == pytest.approx(1200)
    assert f"within {1200 - m.profit():.3g} of" in results.solver.message


@pytest.mark.parametrize(("budget", "unit"), [(1, 1), (1e6, 1), (1, 1e4), (1, 1e-4)])
def test_the_margin_follows_the_followers_own_terms(budget, unit):
    m = pyo.ConcreteModel()
    m.toll, m.budget, m.driver = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(budget, 2 * budget)), Agent()
    m.driver.y = pyo.Var(bounds=(0, 1))
    m.driver.cost = pyo.Objective(expr=unit * (m.toll - 8) * m.driver.y)
    m.goal = pyo.Objective(expr=m.toll * m.driver.y - (m.budget - budget), sense=pyo.maximize)
    solved(m, "feasible", options=PESSIMIST)
    assert 7.9 < m.goal() < 8


def test_rounding_in_the_decision_breaks_no_tie():
    """At x = -1 the follower is indifferent to y[0], which the leader needs. Any greater x gives it 15 as well."""
    m = pyo.ConcreteModel()
    m.x, m.follower = pyo.Var(bounds=(-1, 2)), Agent()
    m.follower.y = y = pyo.Var(range(3), bounds=(0, 3))
    m.follower.row = pyo.Constraint(expr=2 * m.x - y[0] - y[1] + 2 * y[2] <= 4)
    m.follower.aim = pyo.Objective(expr=m.x * y[0] + y[0] - y[1] + y[2], sense=pyo.maximize)
    m.goal = pyo.Objective(expr=m.x * (y[0] - y[1] - y[2]) + 2 * y[0] - 3 * y[1] + 3 * y[2], sense=pyo.maximize)
    solved(m, options=PESSIMIST)
    assert m.x.value > -1 + 1e-6 and m.goal() == pytest.approx(15)


def test_a_pessimist_may_define_its_revenue():
    m = offer()
    m.revenue = pyo.Var()
    m.definition = pyo.Constraint(expr=m.revenue == m.profit.expr)
    m.profit.expr = m.revenue
    solved(m, "feasible", options=PESSIMIST)
    assert 1199 < m.revenue.value < 1200


def test_a_sweep_keeps_the_kind_of_follower():
    m = split()
    m.cost = pyo.Param(initialize=2, mutable=True)
    m.goal.expr += (2 - m.cost) * m.x
    records = sweep(m, [{"cost": 2}, {"cost": 2.5}], options=PESSIMIST)
    assert [record["x"] for record in records] == pytest.approx([10, 0])


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_two_leaders(pool):
    m, executor = two_leaders(), pool and pool(2)
    results = solved(m, options={"executor": executor})
    assert outputs(m) == pytest.approx([30, 30, 15], abs=0.05)
    assert all(standing.regret <= 1e-6 * standing.value for standing in results.agents.values())
    if executor:
        executor.shutdown()


def test_a_rival_holds_the_follower_fixed():
    """The leader's condition is 90 - 2a - c = 0, and the others' are those of Cournot."""
    m = cournot(10, 10, 10)
    m.firm[0].add_follower(m.firm[1])
    solved(m)
    assert outputs(m) == pytest.approx([36, 18, 18], abs=0.1)


@pytest.mark.parametrize("start", [[0, 1], [1, 0]])
def test_the_start_picks_the_equilibrium(start):
    m = entry_game()
    m.firm[0].q.value, m.firm[1].q.value = start
    solved(m)
    assert outputs(m) == start


def test_an_unfinished_best_response_is_no_regret_of_zero():
    m = two_leaders()
    results = solved(m, "maxIterations", options={"node_limit": 0})
    a, b, _ = outputs(m)
    assert results.agents[m.firm[0]].regret >= (90 - b) ** 2 / 8 - a * (90 - a - b) / 2 - 1e-6


@pytest.mark.parametrize("constant", [0, 1e7])
def test_matching_pennies_cycles_and_is_not_infeasible(constant):
    m = entry_game([(1, -2), (-1, 2)])
    for firm in m.firm.values():
        firm.profit.expr += constant
    results = solved(m, "minStepLength")
    assert "cycle" in results.solver.message and "least regret found: 1" in results.solver.message
    assert sorted(standing.regret for standing in results.agents.values()) == [0, 1]


def test_a_game_whose_constraints_conflict_has_a_certificate():
    m = entry_game()
    m.crowd = pyo.Constraint(expr=sum(m.firm[:].q) >= 3)
    for firm in m.firm.values():
        firm.add_shared_constraint(m.crowd)
    assert solved(m, "infeasible").certificate.verify()
