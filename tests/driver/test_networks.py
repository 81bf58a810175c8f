"""Markets and traffic on meshed networks, which are degenerate, judged by the planner's QP and by shortest paths."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import ComplementarityList, complements

import pyomo_recr  # noqa: F401 (registers the solver)
from pyomo_recr.linalg.mirror import symmetrising
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.reductions.forms import Forms
from pyomo_recr.search.task import Task
from tests.support.model_judge import violation
from tests.support.networks import excess_cost, grid, least_cost, nodal_market, offers, roads, traffic

MORE = int(os.environ.get("RECR_SEEDS", 1))
GUARD = 120


def solve(model, **options):
    return pyo.SolverFactory("recr").solve(model, timelimit=GUARD, options=options)


@pytest.mark.parametrize("seed", range(12 * MORE))
def test_the_interior_point_gets_a_square_monotone_system_and_finds_the_planners_optimum(seed):
    d = grid(12 + seed % 12, 1 + seed % 3, seed)
    model = nodal_market(d)
    system = Forms(Reader().read(model).problem, 1e-6).for_path.system
    assert system.is_square
    K = system.mirrored().K[: system.size]
    weighted = np.abs(symmetrising(K))[:, None] * K.toarray()
    weighted /= np.abs(weighted).max()
    assert np.linalg.eigvalsh(weighted + weighted.T).min() > -1e-12

    results = solve(model)
    assert results.solver.termination_condition == "optimal" and results.stage in ("interior point", "active set")
    assert violation(model) <= 1e-6 and model.cost() == pytest.approx(least_cost(d), rel=1e-7)


@pytest.mark.parametrize("seed", range(2 * MORE))
def test_the_planner_alone(seed):
    d = grid(30, 4, seed)
    model = nodal_market(d, planner=True)
    assert solve(model).solver.termination_condition == "optimal"
    assert model.cost() == pytest.approx(least_cost(d), rel=1e-7)


def test_a_large_lp_whose_rows_disagree_in_their_last_digits_takes_no_more_sub_problems():
    m, places = pyo.ConcreteModel(), range(500)
    m.x, m.y = pyo.Var(places, bounds=(0, 1)), pyo.Var(places, bounds=(0, 1))
    m.once = pyo.Constraint(places, rule=lambda m, k: m.x[k] + 3 * m.y[k] == 1.3)
    m.link, m.goal = pyo.Constraint(expr=sum(m.x.values()) <= 600), pyo.Objective(expr=sum(m.y.values()))
    plain = solve(m).solver.statistics.lo_solves
    m.again = pyo.Constraint(places, rule=lambda m, k: m.x[k] + 3 * m.y[k] == 1.3 + 3e-14)
    results = solve(m)
    assert results.solver.termination_condition == "optimal" and m.goal() == pytest.approx(50)
    assert results.solver.statistics.lo_solves == plain


@pytest.mark.parametrize("seed", range(2 * MORE))
def test_with_an_objective_one_node_is_enough_for_the_equilibrium_at_the_leaders_values(seed):
    model = nodal_market(grid(24, 3, seed))
    model.tax.fix(7)
    solve(model)
    model.tax.unfix()
    model.tax.bounds, alone = (0, 30), model.cost()
    model.goal = pyo.Objective(expr=(model.tax - 7) ** 2)
    solve(model, node_limit=1)
    assert model.tax.value == pytest.approx(7) and model.cost() == pytest.approx(alone) and violation(model) <= 1e-6


def test_a_fixed_leaders_objective_that_all_equilibria_share_needs_no_search():
    d = grid(24, 3, 0)
    model = nodal_market(d)
    model.goal = pyo.Objective(expr=model.cost, sense=pyo.maximize)
    results = solve(model, node_limit=1)
    assert results.solver.termination_condition == "optimal" and results.stage == "given leader"
    assert model.cost() == pytest.approx(least_cost(d), rel=1e-7)


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
def test_revenue_over_many_scenarios_is_made_linear_and_only_the_offer_leads(seed):
    """With no reference bus, one angle in each market is spare, but is no decision."""
    task = Task(Reader().read(offers(grid(40, 1, seed), 4)).problem, Options(), Monitor(None))
    assert task.rewriting.objective.hessian is None and np.count_nonzero(task.forms.leaders) == 1


def twins(hours=40):
    """In each hour two equal units of size 2 share a load of 2 in any way, and a dearer one is idle."""
    m = pyo.ConcreteModel()
    m.p, m.price, m.pairs = pyo.Var(range(hours), range(3)), pyo.Var(range(hours)), ComplementarityList()
    for t, g in m.p:
        m.pairs.add(complements(pyo.inequality(0, m.p[t, g], 2), (10, 10, 30)[g] - m.price[t]))
    m.clearing = pyo.Constraint(range(hours), rule=lambda m, t: sum(m.p[t, :]) == 2)
    m.link = pyo.Constraint(expr=sum(m.p.values()) <= 1000)  # so that the hours are not solved apart
    return m


@pytest.mark.parametrize(
    ("term", "best"),
    [
        (lambda a, b, price: a + b, 2),
        (lambda a, b, price: a - b, -2),
        (lambda a, b, price: a + b + 1e-4 * a, 2),
        (lambda a, b, price: (a - 0.5) ** 2, 0),
        (lambda a, b, price: -((a - b) ** 2), -4),
        (lambda a, b, price: a * b, 0),
        (lambda a, b, price: (price - 10) * a, 0),
    ],
)
def test_an_objective_that_differs_among_equilibria_is_optimised_over_them(term, best):
    m = twins()
    m.goal = pyo.Objective(expr=term(m.p[3, 0], m.p[3, 1], m.price[3]))
    assert solve(m).solver.termination_condition == "optimal"
    assert m.goal() == pytest.approx(best, abs=2e-6) and violation(m) <= 1e-6


@pytest.mark.parametrize("beckmann", [False, True])
@pytest.mark.parametrize("seed", range(2 * MORE))
def test_traffic_in_both_spellings(seed, beckmann):
    d = roads(14, seed)
    model = traffic(d, beckmann)
    assert solve(model).solver.termination_condition == "optimal"
    assert abs(excess_cost(d, model)) < 1e-8


def test_tolls_never_end_worse_than_none():
    d = roads(8, 0)
    model = traffic(d, tolled=[0, 5])
    model.goal = pyo.Objective(expr=model.spent)
    model.toll.fix(0)
    assert solve(model).solver.termination_condition == "locallyOptimal"
    without = model.spent()
    model.toll.unfix()
    solve(model)
    assert model.spent() <= without * (1 + 1e-9) and abs(excess_cost(d, model)) < 1e-6
