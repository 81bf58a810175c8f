"""Each separator and heuristic, alone in the engine, succeeds on a model of its kind, and keeps the verdict right."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from pyomo_recr.driver.solve import solve
from pyomo_recr.driver.stages import search as search_stage
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Problem
from pyomo_recr.search.engine import Plugin
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.extended import Extended
from pyomo_recr.search.relaxations.protocol import NodeSolver
from pyomo_recr.search.separators.odd_cycles import Graph
from pyomo_recr.search.task import Task
from tests.support import applied
from tests.support.schedules import only_plugins, only_stages
from tests.support.systems import check, knapsack


def watched(plugin, successes):
    """It notes each step that gives a better point, a tighter node or cuts."""

    def steps(search):
        own = plugin.steps(search)
        while True:
            value, news = search.incumbent.value, next(own, np.inf)
            if search.incumbent.value < value or news is True or isinstance(news, NodeSolver):
                successes.append(plugin.name)
            yield news

    return replace(plugin, steps=steps)


@pytest.fixture
def alone(monkeypatch):
    """Leaves the search only these plug-ins, and returns the list of their successes."""

    def choose(*names):
        only_stages(monkeypatch, "search")
        only_plugins(monkeypatch, *names)
        monkeypatch.setattr(search_stage, "PLUGINS", [watched(p, successes) for p in search_stage.PLUGINS])
        return successes

    successes = []
    return choose


def optimum(model, **options):
    results = pyo.SolverFactory("recr").solve(model, options={"lo_solver": "highspy", **options})
    assert applied.violation(model) <= 1e-6
    return results.solver.termination_condition, pyo.value(next(model.component_data_objects(pyo.Objective)))


def box_qp():
    """With no squares, its optimum is at a corner."""
    m, weights = pyo.ConcreteModel(), np.triu(np.random.default_rng(1).integers(-9, 10, (8, 8)), 1)
    m.x = pyo.Var(range(8), bounds=(-1, 1))
    m.goal = pyo.Objective(
        expr=sum(int(weights[i, j]) * m.x[i] * m.x[j] for i, j in zip(*weights.nonzero(), strict=True))
    )
    return m, min(x @ weights @ x for x in map(np.array, product((-1, 1), repeat=8)))


@pytest.mark.parametrize("name", ["crossover", "rectification"])
def test_a_descent_from_a_node(alone, name):
    successes = alone(name)
    assert optimum(applied.bidding_linear(2, 0)) == ("optimal", pytest.approx(9205.72)) and successes


@pytest.mark.parametrize("name", ["local descent", "obbt", "odd cycles"])
def test_a_nonconvex_objective(alone, name, monkeypatch):
    successes = alone(name)
    monkeypatch.setattr("pyomo_recr.search.policies.promises", lambda *arguments: False)
    model, best = box_qp()
    assert optimum(model) == ("optimal", pytest.approx(best)) and successes


@pytest.mark.parametrize("seed", range(10))
def test_odd_cycle_cuts_hold_all_over_any_box_and_cut_off_their_point(seed):
    rng, n = np.random.default_rng(seed), 6
    half, low = np.triu(rng.integers(-9, 10, (n, n)), 1), rng.normal(size=n) * 3
    high, pairs = low + rng.uniform(0.5, 4, n), knapsack(2)[0].pairs.take(np.zeros(0, int))
    objective = Objective(np.zeros(n), sp.csr_array(half + half.T, dtype=float))
    task = Task(Problem(sp.csr_array((0, n)), low, high, pairs, np.zeros(0, int), objective), Options(), Monitor(None))
    extended = Extended(task.lp, task.minimand, Cuts())
    envelopes, (low, high) = extended.envelopes, extended.ranges
    middle, radius = (low + high) / 2, (high - low) / 2
    least = envelopes.values(middle) - radius[envelopes.left] * radius[envelopes.right]
    cuts = Graph(extended).cuts(point := np.append(middle, least))
    assert len(cuts) and (cuts.matrix @ point < cuts.least - 0.5).all()
    for way in [*product((-1, 1), repeat=n), *rng.uniform(-1, 1, (50, n))]:
        v = middle + radius * way
        assert (cuts.matrix @ np.append(v, envelopes.values(v)) >= cuts.least).all()


def test_duality_gap(alone):
    successes = alone("duality gap")
    assert optimum(applied.expansion(2, 0)) == ("optimal", pytest.approx(2.06304e8, rel=1e-5)) and successes


def test_intersection_cuts(alone):
    successes, (problem, best) = alone("intersection cuts"), knapsack(12, 1)
    check(problem, solve(problem, Options(lo_solver="highspy")), "solved", best)
    assert successes


@pytest.mark.long
def test_guessed_bounds(alone):
    successes = alone("duality gap", "guessed bounds")
    assert (
        optimum(applied.interdiction(6, 0), node_limit=1500)[1] == pytest.approx(45) and "guessed bounds" in successes
    )


def test_neighbourhoods(alone, monkeypatch):
    successes, (problem, best) = alone("neighbourhoods"), knapsack(16, 0)
    monkeypatch.setattr("pyomo_recr.search.heuristics.neighbourhoods.FIRST_SIZE", 6)
    check(problem, solve(problem, Options(lo_solver="highspy")), "solved", best)
    assert successes


@pytest.mark.parametrize(("share", "least", "most"), [(1.0, 0.2, 1.0), (0.05, 0.0, 0.06)])
def test_a_new_heuristic_needs_only_a_row_and_keeps_to_its_share(monkeypatch, share, least, most):
    work = {"own": 0.0, "search": 0.0}

    def fruitless(search):
        while True:
            search.task.monitor.meter.work += 1000
            work.update(own=work["own"] + 1000, search=search.work)
            yield None

    only_stages(monkeypatch, "search")
    monkeypatch.setattr(search_stage, "PLUGINS", [Plugin("fruitless", fruitless, lambda search: True, share)])
    solve(knapsack(40, 0)[0], Options(lo_solver="highspy", node_limit=300))
    assert least * work["search"] < work["own"] <= most * work["search"]
