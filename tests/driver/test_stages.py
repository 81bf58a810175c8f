"""Each stage, with only the search behind it, decides a problem of its kind. And each keeps to its share of work."""

from collections import Counter

import pyomo.environ as pyo
import pytest

from pyomo_recr import solve_slcc
from pyomo_recr.driver.scheduler import Scheduler, Stage
from pyomo_recr.linalg.work import METER, charge
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.search.task import Task
from tests.support import applied, shapes
from tests.support.families import make, residual
from tests.support.schedules import STAGES, only_stages
from tests.support.systems import knapsack

SYSTEMS = {
    "propagation": lambda: make("P22", 30),
    "active set": lambda: make("P18", 400),
    "farkas": lambda: make("P16", 60),
    "smoothing": lambda: make("obstacle", 3600),
    "h-recr": lambda: make("P20", 60),
    "interior point": lambda: make("market", 200),
    "all tight": lambda: make("P11", 200),
    "relaxation": lambda: shapes.shortage(60, 0),
    "more active set": lambda: shapes.option(400, 0),
    "lemke": lambda: make("bimatrix", 30),
    "douglas-rachford": lambda: make("P21", 60),
    "search": lambda: make("parity", 21),
}
ELSEWHERE = {
    "warm start",
    "given leader",
    "leader",
    "blocks",
    "kkt",
    "few leaders",
    "pair sum",
}  # below, or in their own files


def test_every_stage_has_a_test():
    assert {stage.name for stage in STAGES} == SYSTEMS.keys() | ELSEWHERE


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_stage_decides_a_system_of_its_kind(monkeypatch, name):
    only_stages(monkeypatch, name, "search")
    monkeypatch.setattr("pyomo_recr.driver.first_try.LARGEST", 0)
    p = SYSTEMS[name]()
    result = solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b)
    assert result.stage == name
    assert residual(p, result.x, result.z) < 1e-8 if p.feasible else result.certificate.verify()


def test_kkt(monkeypatch):
    """The largest cliques of a ring have two nodes, so the optimum is 1/4 (Motzkin and Straus, 1965)."""
    only_stages(monkeypatch, "kkt", "search")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(9), bounds=(0, None))
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.goal = pyo.Objective(expr=sum(m.x[i] * m.x[(i + 1) % 9] for i in m.x), sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("recr").solve(m)
    assert pyo.check_optimal_termination(results) and results.stage == "kkt"
    assert (pyo.value(m.goal), m.dual[m.whole]) == pytest.approx((0.25, 0.5))


def test_warm_start(monkeypatch):
    p = make("P18", 400)
    first = solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b)
    only_stages(monkeypatch, "warm start", "search")
    result = solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b, x0=1.001 * first.x, z0=first.z)
    assert result.stage == "warm start" and residual(p, result.x, result.z) < 1e-8


def test_blocks():
    p = shapes.games(12, 0)
    result = solve_slcc(p.M, p.r)
    assert result.stage == "blocks" and residual(p, result.x, result.z) < 1e-8


@pytest.mark.parametrize("name", ["given leader", "leader"])
def test_a_leader_has_a_point_before_any_node(monkeypatch, name):
    other = {"given leader": "leader", "leader": "given leader"}[name]
    monkeypatch.setattr("pyomo_recr.driver.schedule.AUTO", [stage for stage in STAGES if stage.name != other])
    monkeypatch.setattr("pyomo_recr.driver.stages.leader.starts_as_given", lambda task: False)
    monkeypatch.setattr("pyomo_recr.driver.stages.leader.MANY_PAIRS", 0)
    model = applied.bidding_linear(24, 0)
    results = pyo.SolverFactory("recr").solve(model, options={"node_limit": 0})
    assert results.solver.termination_condition == "maxIterations" and applied.violation(model) <= 1e-6


def shares(dives, finds_points):
    """The work of a stage with a share of a half and dear steps, over that of the search, whose steps are cheap."""
    problem, monitor, work = knapsack(20)[0], Monitor(), Counter()
    task = Task(problem, Options(), monitor)

    def steps(name, cost):
        while True:
            charge(cost)
            work[name] += cost
            if name == "side" and finds_points:
                task.incumbent.lower_to(-work[name], -work[name])
            yield None

    search = Stage("search", lambda task: steps("search", 1e3), bool, share=1, shrinks=False)
    side = Stage("side", lambda task: steps("side", 1e4), bool, share=0.5)
    token = METER.set(monitor.meter)
    list(Scheduler(task, [search, side]).run(dives))
    METER.reset(token)
    return work["side"] / work["search"]


def test_a_share_is_of_work_and_shrinks_while_its_stage_fails():
    assert 0.35 < shares(5, False) < 0.55 and 0.05 < shares(500, False) < 0.1 and 0.9 < shares(50, True) < 1.1
