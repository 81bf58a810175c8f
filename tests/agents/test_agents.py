"""Models with agents, each with an answer worked out by hand."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_recr
from pyomo_recr import Agent
from tests.support.games import alone, cournot, offer, outputs, price_takers, solved


def listing(m):
    return [(component.name, component.active) for component in m.component_objects()]


def test_a_nash_game_adds_nothing_to_the_model():
    m = cournot(10, 20, 30)
    m.firm[0].limit = pyo.Constraint(expr=m.firm[0].q <= 50)
    before, results = listing(m), solved(m)
    assert outputs(m) == pytest.approx([30, 20, 10])
    assert listing(m) == before
    assert results.worst_case is None and dict(results.tight) == {}


def test_price_takers_beside_a_pair():
    m = price_takers()
    results = solved(m)
    assert [m.p.value, m.seller.q.value] == pytest.approx([6, 4])
    assert dict(results.tight) == {"clearing": (False, True)}


def test_a_pair_may_stand_for_an_agent_that_is_deactivated():
    m = cournot(10, 10)
    m.firm[1].deactivate()
    m.fringe = Complementarity(expr=complements(m.firm[1].q >= 0, m.price <= 10 + 2 * m.firm[1].q))
    solved(m)
    assert outputs(m) == pytest.approx([36, 18])


@pytest.mark.parametrize("is_asked_first", [False, True])
@pytest.mark.parametrize("is_inside", [False, True])
def test_sharers_pay_one_price_each_in_its_own_sign(is_asked_first, is_inside):
    m = cournot(10, 20)
    m.firm[1].profit.set_value(-m.firm[1].profit.expr)
    m.firm[1].profit.sense = pyo.minimize
    (m.firm[1] if is_inside else m).cap = cap = pyo.Constraint(expr=sum(m.firm[:].q) <= 40)
    for firm in m.firm[0], *[m.firm[1]] * (not is_inside):
        firm.add_shared_constraint(cap)
    for firm in m.firm.values() if is_asked_first else ():
        firm.multiplier_of(cap)
    solved(m)
    assert outputs(m) == pytest.approx([25, 15])
    assert [firm.multiplier_of(cap).value for firm in m.firm.values()] == pytest.approx([25, -25])
    cap.deactivate()
    solved(m)
    assert [firm.multiplier_of(cap).value for firm in m.firm.values()] == [0, 0]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("is_led", [False, True])
@pytest.mark.parametrize(
    "relation",
    [
        lambda x, y: x + y <= 1,
        lambda x, y: -x - y >= -1,
        lambda x, y: x <= 1 - y,
        lambda x, y: 1 - y >= x,
        lambda x, y: x == 1 - y,
        lambda x, y: x + y == 1,
        lambda x, y: (-5, x + y, 1),
        lambda x, y: (-1, -x - y, 5),
    ],
)
def test_suffixes_and_multipliers_are_those_of_the_same_problem_as_a_plain_model(relation, is_led, sense):
    m = alone(lambda x, y: sense * ((x - 3) ** 2 + (y - 1) ** 2), (None, None), (0, 4), sense=sense)
    m.a.limit = pyo.Constraint(expr=relation(*m.a.x.values()))
    plain = pyo.ConcreteModel()
    plain.x = pyo.Var([0, 1], bounds={0: (None, None), 1: (0, 4)})
    plain.limit = pyo.Constraint(expr=relation(*plain.x.values()))
    plain.aim = pyo.Objective(expr=sense * ((plain.x[0] - 3) ** 2 + (plain.x[1] - 1) ** 2), sense=sense)
    if is_led:
        m.goal = pyo.Objective(expr=m.a.x[0])
    for model in m, plain:
        model.dual, model.rc, model.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
        solved(model)
    assert [key.name for key in m.rc] == ["a.x[0]", "a.x[1]"]
    assert abs(plain.dual[plain.limit]) == pytest.approx(4)
    assert [m.a.multiplier_of(m.a.limit).value, m.dual[m.a.limit]] == pytest.approx([plain.dual[plain.limit]] * 2)
    assert [m.rc[x] for x in m.a.x.values()] == pytest.approx([plain.rc[x] for x in plain.x.values()], abs=1e-6)
    assert m.slack[m.a.limit] == pytest.approx(plain.slack[plain.limit], abs=1e-6)
    assert [key.name for key in m.dual] == ["a.limit"]


def test_a_leader_that_is_an_agent_anticipates_followers_and_the_market():
    m = price_takers()
    m.big = Agent()
    m.big.q = pyo.Var(bounds=(0, None))
    m.big.profit = pyo.Objective(expr=(m.p - 1) * m.big.q, sense=pyo.maximize)
    m.clearing.set_value(complements(m.p >= 0, m.seller.q + m.big.q >= m.buyer.q))
    m.big.add_follower(m.seller)
    m.big.add_follower(m.buyer)
    results = solved(m)
    assert [m.big.q.value, m.p.value] == pytest.approx([5, 3.5], abs=1e-3)
    assert results.agents[m.big].best_response == pytest.approx(12.5) == results.worst_case
    m.clearing.set_value(complements(m.p >= 0, m.big.q >= 10 - m.p))
    for follower in m.seller, m.buyer:
        follower.deactivate()
    solved(m)
    assert m.p.value == pytest.approx(5.5, abs=1e-3)


def test_a_shared_constraint_may_be_replaced():
    m = cournot(10, 10)
    for most in 20, 40:
        m.del_component("cap")
        m.cap = pyo.Constraint(expr=sum(m.firm[:].q) <= most)
        m.firm[:].add_shared_constraint(m.cap)
        solved(m)
        assert outputs(m) == pytest.approx([most / 2] * 2)


def test_a_leader_may_have_integers_and_disjunctions():
    m = cournot(10, 10)
    leader = m.firm[0]
    leader.q.domain, leader.size = pyo.Integers, Disjunction(expr=[[leader.q <= 40], [leader.q >= 47.5]])
    leader.add_follower(m.firm[1])
    results = solved(m)
    assert outputs(m) == pytest.approx([48, 21])
    assert results.worst_case == pytest.approx(1008)


def test_a_leaders_binary_may_switch_a_followers_constraint():
    m = alone(lambda x: x, (0, 9), sense=pyo.maximize)
    m.cut = pyo.Var(within=pyo.Binary)
    m.a.line = pyo.Constraint(expr=m.cut * m.a.x[0] <= 2)
    m.goal = pyo.Objective(expr=m.a.x[0] + 5 * m.cut)
    solved(m)
    assert [m.cut.value, m.a.x[0].value] == pytest.approx([1, 2])


def test_each_change_reaches_the_next_solve():
    m, solver = cournot(10, 10), pyo.SolverFactory("recr")
    first, second = m.firm.values()
    m.most, m.room = (pyo.Param(initialize=float("inf"), mutable=True) for _ in range(2))
    first.q.setub(m.most)
    second.limit = pyo.Constraint(expr=second.q <= m.room)
    changes = [
        (lambda: None, [30, 30]),
        (lambda: m.cost[0].set_value(40), [10, 40]),
        (lambda: m.most.set_value(4), [4, 43]),
        (lambda: m.room.set_value(20), [4, 20]),
        (lambda: first.q.setub(None), [20, 20]),
        (lambda: second.limit.set_value(second.q <= 30), [15, 30]),
        (second.limit.deactivate, [10, 40]),
        (lambda: first.q.fix(50), [50, 20]),
        (first.q.unfix, [10, 40]),
        (lambda: m.price.set_value(130 - first.q - second.q), [20, 50]),
        (lambda: first.add_follower(second), [30, 45]),
        (lambda: second.profit.set_value(-((second.q - 7) ** 2)), [41.5, 7]),
    ]
    for change, expected in changes:
        change()
        solved(m, solver=solver)
        assert outputs(m) == pytest.approx(expected, abs=1e-3)
    assert second.multiplier_of(second.limit).value == 0


@pytest.mark.parametrize("is_solved_first", [False, True])
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_a_game_of_its_own(copy, is_solved_first):
    m = cournot(10, 10, 10)
    m.cap = pyo.Constraint(expr=m.firm[1].q + m.firm[2].q <= 20)
    for k in 1, 2:
        m.firm[0].add_follower(m.firm[k])
        m.firm[k].add_shared_constraint(m.cap)
    if is_solved_first:
        solved(m)
    before, twin = outputs(m), copy(m)
    twin.cost[0] = 30
    solved(twin)
    assert outputs(twin) == pytest.approx([25, 10, 10], abs=1e-3) and outputs(m) == before
    assert twin.firm[2].multiplier_of(twin.cap).value == pytest.approx(35, abs=1e-3)


def test_an_abstract_model():
    def firm(b, k):
        b.q = pyo.Var(bounds=(0, None))
        b.limit = pyo.Constraint(expr=b.q <= b.model().size[k])
        b.profit = pyo.Objective(expr=(50 - b.model().tax) * b.q - b.q**2, sense=pyo.maximize)
        b.model().state.add_follower(b)

    a = pyo.AbstractModel()
    a.K, a.state = pyo.Set(), Agent()
    a.size, a.state.tax = pyo.Param(a.K), pyo.Var(bounds=(0, 50))
    a.tax = pyo.Expression(rule=lambda m: m.state.tax)
    a.firm = Agent(a.K, rule=firm)
    a.rent = pyo.Expression(rule=lambda m: m.firm[1].multiplier_of(m.firm[1].limit))
    a.adding = pyo.BuildAction(rule=lambda m: m.state.add_component("aim", pyo.Objective(expr=(m.rent - 10) ** 2)))
    m = a.create_instance({None: {"K": {None: [1, 2]}, "size": {1: 5, 2: 50}}})
    solved(m)
    assert [m.tax(), *outputs(m)] == pytest.approx([30, 5, 10], abs=1e-3)


def test_values_that_are_loaded_later_include_the_multipliers():
    m = offer()
    m.market.spare = pyo.Constraint(expr=m.market.p[1] <= 60)
    results, twin = solved(m, load_solutions=False), m.clone()
    sent = pickle.loads(pickle.dumps(results))
    assert m.offer.value is None
    m.solutions.load_from(results)
    twin.solutions.load_from(sent)
    assert m.profit() == twin.profit() == pytest.approx(1600)
    assert m.market.multiplier_of(m.market.spare).value == pytest.approx(-30)


def test_the_new_interface():
    m = offer()
    results = NewFactory("recr").solve(m)
    assert results.incumbent_objective == pytest.approx(1200)
    assert results.solution_loader.get_duals()[m.market.balance] == pytest.approx(50)
    assert results.extra_info.classic.worst_case == pytest.approx(0)


def test_a_sweep():
    m = cournot(10, 10)
    records = pyomo_recr.sweep(m, [{"cost[0]": cost} for cost in (10, 40, 70)])
    assert [record["firm[0].q"] for record in records] == pytest.approx([30, 10, 0], abs=1e-6)
    assert records[0]["firm[1].profit"] == pytest.approx(900) and outputs(m) == [None, None]


def test_all_equilibria_of_a_game_of_coordination():
    m = pyo.ConcreteModel()
    m.firm = Agent([0, 1])
    for firm in m.firm.values():
        firm.q = pyo.Var(bounds=(0, 1))
    for k, firm in m.firm.items():
        firm.gain = pyo.Objective(expr=(3 * m.firm[1 - k].q - 1) * firm.q, sense=pyo.maximize)
    found = list(pyomo_recr.all_solutions(m))
    assert sorted(solution[m.firm[0].q] for solution in found) == pytest.approx([0, 1 / 3, 1])
    assert all(len(solution) == 2 and solution.isolated for solution in found)


def test_the_compiled_model():
    m = cournot(10, 40)
    form = pyomo_recr.compile_model(m)
    values = form.values(pyomo_recr.solve_lcp(form.M, -form.r).x)
    assert [values[q] for q in m.firm[:].q] == pytest.approx([40, 10])
    assert [pair.name for pair in form.pairs] == ["stationarity in firm[0].q", "stationarity in firm[1].q"]


def test_a_certificate_speaks_of_the_users_components():
    m = cournot(10, 10)
    m.firm[0].quota, m.ceiling = pyo.Constraint(expr=m.firm[0].q <= 10), pyo.Constraint(expr=m.price <= 45)
    results = solved(m, "infeasible")
    certificate = results.certificate
    assert results.agents is None
    assert all(name in str(certificate) for name in ("firm[0].quota", "ceiling", "stationarity in firm[1].q"))
    assert {"firm[0].quota", "ceiling", "firm[1].q"} <= {component.name for component in m.recr_conflict}
    assert certificate.verify(m) and certificate.verify(m.clone()) and certificate.minimize()
    m.cost[1] = 0
    assert not certificate.verify(m)


def test_a_leaders_optimum_has_a_certificate():
    m = offer()
    certificate = solved(m, options={"prove_optimum": True}).certificate
    assert certificate.verify(m)
    assert all(m.find_component(name) is not None for name in certificate.point)


def test_the_most_violated_conditions_have_the_users_names():
    m = alone(lambda x: pyo.exp(x) + x, (None, None))
    assert "stationarity in 'a.x[0]'" in solved(m, "minStepLength").solver.message


def test_other_writers_see_plain_blocks(tmp_path):
    m = alone(lambda x: x, (1, 2))
    m.write(str(tmp_path / "one.lp"))
    assert "min" in (tmp_path / "one.lp").read_text()
    with pytest.raises(ValueError, match="More than one active objective"):
        cournot(10, 10).write(str(tmp_path / "two.lp"))
