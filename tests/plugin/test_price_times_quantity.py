"""Nonconvex objectives through Pyomo: proved optima however the follower is written, and the user's own duals."""

import itertools
import re
from concurrent.futures import ThreadPoolExecutor
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.mpec import ComplementarityList, complements

from benchmarks.judge import goal_of
from benchmarks.solvers.linear_peers import big_m
from pyomo_recr.problem import Objective
from tests.support import applied
from tests.support.model_judge import violation

COSTS, CAPACITIES, LOADS, MOST, ENERGY = [10, 17, 30, 55], [6, 5, 4, 20], [9, 17, 21], 12, 14


def solve(model, **keywords):
    return pyo.SolverFactory("recr").solve(model, **{"timelimit": 120, **keywords})


def assert_proved(model, best, **keywords):
    results = solve(model, **keywords)
    assert pyo.check_optimal_termination(results) and violation(model) <= 1e-6
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    found = pyo.value(goal), results.problem.lower_bound, results.problem.upper_bound
    assert found == pytest.approx((best, best, best), rel=2e-6, abs=2e-9)
    return results


def reservoir(form, seed=0):
    """A reservoir sells into a merit order over three periods. Rows get a random order and scale."""
    rng, m, units, T = np.random.default_rng(seed), pyo.ConcreteModel(), range(4), range(3)
    m.energy = pyo.Param(initialize=ENERGY, mutable=True)
    m.sold, m.price, m.output = pyo.Var(T, bounds=(0, MOST)), pyo.Var(T), pyo.Var(units, T)
    m.rent, m.rows, m.pairs = pyo.VarList(), pyo.ConstraintList(), ComplementarityList()
    m.budget = pyo.Constraint(expr=sum(m.sold.values()) <= m.energy)

    def scale():
        return 10 ** rng.uniform(-3, 3) if seed else 1

    def pair(a, b):
        a, b = scale() * a, scale() * b
        m.pairs.add(complements(a >= 0, b >= 0) if rng.random() < 0.5 else complements(-b <= 0, a >= 0))

    for i, t in rng.permutation(list(m.output)).tolist():
        output, margin = m.output[i, t], COSTS[i] - m.price[t]
        if form == "range":
            m.pairs.add(complements(pyo.inequality(0, output, CAPACITIES[i]), scale() * margin))
            continue
        pair(above := m.rent.add(), CAPACITIES[i] - output)
        if form == "equations":
            pair(below := m.rent.add(), output)
            m.rows.add(scale() * (margin + above - below) == 0)
        else:
            pair(output, margin + above)
    for t in T:
        surplus = sum(m.output[:, t]) + m.sold[t] - LOADS[t]
        pair(m.price[t], surplus) if form == "pairs" else m.rows.add(scale() * surplus == 0)
    m.profit = pyo.Objective(expr=sum((m.price[t] - 3) * m.sold[t] for t in T), sense=pyo.maximize)
    return m


def best_of_reservoir(energy=ENERGY):
    """The data are whole, and so is an optimum. Where a unit is just full, the price is the next one's cost."""

    def profit(load, sold):
        return (COSTS[np.searchsorted(np.cumsum(CAPACITIES), load - sold, "right")] - 3) * sold

    plans = itertools.product(*(range(min(MOST, load) + 1) for load in LOADS))
    return max(sum(map(profit, LOADS, plan)) for plan in plans if sum(plan) <= energy)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["equations", "pairs", "range"])
def test_any_form_order_and_scale_is_made_linear(form, seed, capsys):
    assert_proved(reservoir(form, seed), best_of_reservoir(), tee=True)
    assert "The objective is made linear by adding multiples of" in capsys.readouterr().out


def test_a_follower_from_core_kkt(capsys):
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(range(3), bounds=(0, MOST))
    m.budget = pyo.Constraint(expr=sum(m.sold.values()) <= ENERGY)
    m.market = f = pyo.Block()
    f.output = pyo.Var(range(4), range(3), bounds=lambda f, i, t: (0, CAPACITIES[i]))
    f.balance = pyo.Constraint(range(3), rule=lambda f, t: sum(f.output[:, t]) + m.sold[t] == LOADS[t])
    f.cost = pyo.Objective(expr=sum(COSTS[i] * f.output[i, t] for i, t in f.output))
    kkt = pyo.TransformationFactory("core.kkt")
    kkt.apply_to(f, parameterize_wrt=[m.sold])
    prices = [kkt.get_multiplier_from_object(f, row) for row in f.balance.values()]
    m.profit = pyo.Objective(expr=sum((prices[t] - 3) * m.sold[t] for t in range(3)), sense=pyo.maximize)
    assert_proved(m, best_of_reservoir(), tee=True)
    assert "made linear" in capsys.readouterr().out


def test_a_changed_parameter_is_followed():
    m, solver = reservoir("equations"), pyo.SolverFactory("recr")
    for energy in ENERGY, 5, 30:
        m.energy = energy
        assert solver.solve(m).problem.upper_bound == pytest.approx(best_of_reservoir(energy))


@pytest.mark.parametrize("options", [{"lo_solver": "highs"}, {"lo_solver": "piqp"}, {"method": "h-recr"}], ids=str)
def test_other_options_prove_the_same(options):
    assert_proved(reservoir("range"), best_of_reservoir(), options=options)


def leader(followers, has_price):
    """Against Cournot followers with capacities. Also returns the best profit, from a fine scan of the price."""
    rng, m, firms = np.random.default_rng(followers), pyo.ConcreteModel(), range(followers)
    cost, capacity = rng.uniform(15, 70, followers), rng.uniform(0.5, 1.5, followers) * 60 / followers
    m.intercept, m.most = pyo.Param(initialize=150, mutable=True), pyo.Param(initialize=200, mutable=True)
    m.own, m.output, m.pairs = pyo.Var(bounds=(0, None)), pyo.Var(firms), ComplementarityList()
    m.limit, total = pyo.Constraint(expr=m.own <= m.most), m.own + sum(m.output.values())
    price = m.intercept - total
    if has_price:
        m.price = price = pyo.Var()
        m.demand = pyo.Constraint(expr=price + total == m.intercept)
    m.rent = pyo.Var(firms)
    for i in firms:
        m.pairs.add(complements(m.rent[i] >= 0, m.output[i] <= capacity[i]))
        m.pairs.add(complements(m.output[i] >= 0, cost[i] + 2 * m.output[i] + m.rent[i] >= price))
    m.profit = pyo.Objective(expr=(price - 20) * m.own, sense=pyo.maximize)
    prices = np.concatenate([np.linspace(20, 150, 100_000), cost, cost + 2 * capacity])
    own = 150 - prices - np.clip((prices[:, None] - cost) / 2, 0, capacity).sum(axis=1)
    return m, ((prices - 20) * own).max()


@pytest.mark.parametrize("has_price", [True, False])
def test_a_quadratic_follower_is_made_convex(has_price, capsys):
    assert_proved(*leader(12, has_price), tee=True)
    assert "made convex" in capsys.readouterr().out


def rate(model, parameter):
    values = []
    for step in 1e-3, -2e-3:
        parameter.value += step
        values.append(solve(model).problem.lower_bound)
    parameter.value += 1e-3
    return (values[0] - values[1]) / 2e-3


def test_duals_are_those_of_the_objective_as_written():
    m, _ = leader(5, has_price=True)
    m.most, m.dual = 20, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    duals = m.dual[m.demand], m.dual[m.limit]
    assert min(map(abs, duals)) > 1
    assert duals == pytest.approx((rate(m, m.intercept), rate(m, m.most)), rel=1e-4)


@pytest.mark.parametrize("form", ["equations", "range"])
def test_duals_after_a_linear_rewriting(form):
    m = reservoir(form)
    m.energy, m.dual = 4.5, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert m.dual[m.budget] == pytest.approx(55 - 3) == pytest.approx(rate(m, m.energy))


def test_bidding_agrees_with_big_m_on_the_model_rewritten_by_hand():
    theirs = applied.bidding_linear(2, 0)
    with ThreadPoolExecutor(1) as pool:  # HiGHS keeps the number of threads that it first had in a thread
        assert pool.submit(lambda: big_m(theirs, 120)()).result() == "optimal"
    assert_proved(applied.bidding(2, 0), goal_of(theirs)())


@pytest.mark.parametrize(
    ("name", "size", "best"),
    [("storage", 6, 8149.474), ("tolls", 2, 5016), ("interdiction", 3, 92), ("expansion", 2, 2.06304e8)],
)
def test_optima_known_from_models_rewritten_by_hand(name, size, best):
    assert_proved(getattr(applied, name)(size, 0), best)


def test_a_search_with_cuts_is_spread_over_an_executor(monkeypatch, capsys):
    monkeypatch.setattr("pyomo_recr.search.parallel.SERIAL_DIVES", 0)
    monkeypatch.setattr("pyomo_recr.search.kernel.bridge.HEAD_START", 1)  # or it would end before the cuts
    with ThreadPoolExecutor(2) as pool:
        assert_proved(applied.expansion(2, 0), 2.06304e8, executor=pool, tee=True)
    log = capsys.readouterr().out
    assert "cuts from the duality gap" in log and "executor failed" not in log


def test_a_limit_leaves_a_point_and_a_true_bound():
    m = applied.bidding(24, 0)
    results = solve(m, options={"node_limit": 20})
    assert results.solver.termination_condition == "maxIterations" and violation(m) <= 1e-6
    assert 0 < pyo.value(m.profit) <= 116_974 <= results.problem.upper_bound < inf  # a point with that profit exists


def test_a_target_is_met_by_moving_a_spare_variable():
    m = applied.target_market(48, 0)
    assert solve(m).stage == "interior point" and violation(m) <= 1e-6


def test_the_log_shows_a_profit_as_a_profit(capsys):
    solve(reservoir("equations"), tee=True, options={"rel_gap": 0})
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if re.fullmatch(" .*%", line)]
    assert rows and all(float(row[-3]) <= best_of_reservoir() + 1e-6 <= float(row[-2]) + 2e-6 for row in rows)


def seller(goal):
    """It sets a price and a capacity, and a buyer then needs one unit of two goods."""
    m = pyo.ConcreteModel()
    m.price, m.capacity, m.buyer = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Block()
    m.buyer.x = x = pyo.Var([0, 1], bounds=(0, None))
    m.buyer.room = pyo.Constraint(expr=2 * x[0] + x[1] <= 1 + m.capacity)
    m.buyer.need = pyo.Constraint(expr=x[0] + x[1] >= 1)
    m.buyer.cost = pyo.Objective(expr=(m.price + 4) * x[0] - 6 * x[1])
    pyo.TransformationFactory("core.kkt").apply_to(m.buyer, parameterize_wrt=[m.price, m.capacity])
    m.profit = pyo.Objective(expr=goal(m, x), sense=pyo.maximize)
    return m


def test_a_quantity_that_is_zero_but_for_rounding_earns_nothing_at_any_price():
    m = seller(lambda m, x: 2 * m.price * x[0] - 2 * m.capacity)
    m.use = pyo.Constraint(expr=m.buyer.x[0] >= 1.5 * m.capacity)  # the buyer's rows give x[0] <= capacity
    assert_proved(m, 0)


def test_a_slope_must_not_come_from_the_error_of_a_point():
    goal, ray = Objective(np.zeros(2), -sp.csr_array([[0.0, 1.0], [1.0, 0.0]])), np.array([0.0, 1.0])
    assert goal.falls(np.array([1e-3, 0]), ray, error=1e-6) and not goal.falls(np.array([1e-9, 0]), ray, error=1e-6)


def test_a_factor_has_a_range_from_a_row():
    m = seller(lambda m, x: m.price * (m.capacity - x[0]))
    m.price.setub(9)
    m.capacity.setub(4)
    assert_proved(m, 36)  # the buyer takes none of the dear good


def test_prices_with_no_cap_are_bounded_by_branching_on_pairs():
    """Demands are 10 - price, and at most 6 in all. The second good is shared with a partner."""
    m = pyo.ConcreteModel()
    m.price, m.buyer = pyo.Var([0, 1], bounds=(0, None)), pyo.Block()
    m.buyer.x = x = pyo.Var([0, 1], bounds=(0, None))
    m.buyer.room = pyo.Constraint(expr=x[0] + x[1] <= 6)
    m.buyer.cost = pyo.Objective(expr=sum((m.price[j] - 10) * x[j] + x[j] ** 2 / 2 for j in x))
    pyo.TransformationFactory("core.kkt").apply_to(m.buyer, parameterize_wrt=[m.price])
    m.profit = pyo.Objective(expr=m.price[0] * x[0] + m.price[1] * x[1] / 2, sense=pyo.maximize)
    sales = np.linspace(0, 6, 60_001)
    assert_proved(m, ((10 - sales) * sales + (4 + sales) * (6 - sales) / 2).max())


def endless_valley():
    """The minimum is 0, along the whole ray x = y, where no envelope is ever exact."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.order = pyo.Constraint(expr=m.x >= m.y + m.z)
    m.goal = pyo.Objective(expr=m.x * m.x - m.y * m.y - m.z * m.z - 2 * m.y * m.z)
    return m


def test_with_no_limit_a_search_that_cannot_prove_anything_stops_and_says_so(monkeypatch):
    monkeypatch.setattr("pyomo_recr.driver.stages.search.FIRST_LOOK", 10)
    m = endless_valley()
    results = solve(m, timelimit=None)
    assert results.solver.termination_condition == "feasible" and "With no limit set" in results.solver.message
    assert results.problem.lower_bound <= 0 and pyo.value(m.goal) == pytest.approx(0, abs=1e-6)
    assert solve(m, timelimit=None, options={"node_limit": 50}).solver.termination_condition == "maxIterations"
