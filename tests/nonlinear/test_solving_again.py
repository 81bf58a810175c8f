"""Re-solves, sweeps, limits and the log on nonlinear models."""

import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from math import log

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.environ import exp
from pyomo.mpec import Complementarity, complements

import pyomo_recr
from pyomo_recr import ModelError
from pyomo_recr.nonlinear.equilibria import attempts
from tests.support import nonlinear_models
from tests.support.tiny_models import solve, tiny, verdict


def market():
    """Supply is at a price of 2 + tax, so the output is 64 / (2 + tax)**elasticity."""
    m = pyo.ConcreteModel()
    m.tax, m.elasticity = pyo.Param(initialize=0.0, mutable=True), pyo.Param(initialize=2.0, mutable=True)
    m.q, m.p, m.size = pyo.Var(), pyo.Var(), pyo.Var(initialize=64)
    m.size.fix()
    m.demand = pyo.Expression(expr=m.size * m.p**-m.elasticity)
    m.firm = Complementarity(expr=complements(m.q >= 0, 2 + m.tax >= m.p))
    m.clearing = Complementarity(expr=complements(m.p >= 0, m.q >= m.demand))
    return m


def test_every_change_is_followed():
    m, solver = market(), pyo.SolverFactory("recr")

    def output():
        assert solver.solve(m).solver.termination_condition == "optimal"
        return m.q.value

    assert output() == pytest.approx(16)
    assert not solver.solve(m).history, "a solution is its own start"
    m.tax = 2
    assert output() == pytest.approx(4)
    m.elasticity = 0.5
    assert output() == pytest.approx(32)
    m.size.fix(8)
    assert output() == pytest.approx(4)
    m.demand.set_value(m.size - m.p)
    assert output() == pytest.approx(4) and solver.solve(m).witness is not None, "it is linear now"
    m.demand.set_value(m.size * exp(-m.p))
    assert output() == pytest.approx(8 * exp(-4))
    m.size.unfix()
    m.target = pyo.Constraint(expr=m.q == 1)
    assert output() == pytest.approx(1) and m.size.value == pytest.approx(exp(4))
    m.size.fix(0)
    m.target.deactivate()
    assert output() == pytest.approx(0, abs=1e-9)


def test_the_values_are_the_start():
    m, solver = tiny(lambda x, y: [x**4 == 16]), pyo.SolverFactory("recr")
    for start, root in (1, 2), (-3, -2), (5, 2):
        m.x.value = start
        solver.solve(m)
        assert m.x.value == pytest.approx(root)


def test_a_warm_start_stays_with_its_local_optimum():
    m = tiny(lambda x, y: [(x >= 0, y >= 0)], lambda x, y: (x - 1) ** 4 + (y - 2) ** 4 + exp(x / 100), start=(1, 0))
    assert verdict(m, warmstart=True) == "locallyOptimal" and m.y.value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("in_processes", [False, True])
def test_a_sweep(in_processes):
    m, taxes = market(), [0, 1, 2, 6]
    with ProcessPoolExecutor(2) as pool:
        scenarios = [{"tax": tax} for tax in taxes]
        records = pyomo_recr.sweep(m, scenarios, pool if in_processes else None, values=[m.q, m.demand])
    assert [record["status"] for record in records] == ["solved"] * 4 and m.q.value is None
    for name in "q", "demand":
        assert [record[name] for record in records] == pytest.approx([64 / (2 + tax) ** 2 for tax in taxes])


def test_a_sweep_in_which_a_bound_comes_to_matter():
    m = tiny(lambda x, y: [y == x**2], lambda x, y: y)
    m.least = pyo.Param(initialize=-1.0, mutable=True)
    m.y.setlb(m.least)
    records = pyomo_recr.sweep(m, [{"least": -1}, {"least": 4}])
    assert [record["status"] for record in records] == ["solved", "locally_optimal"]
    assert [record["y"] for record in records] == pytest.approx([0, 4], abs=1e-6)


def test_the_time_limit_and_ctrl_c(monkeypatch):
    monkeypatch.setattr("pyomo_recr.driver.nonlinear_schedule.RESTARTS", 10**6)
    m = tiny(lambda x, y: [(x >= 0, -1 - x**4 >= 0)])
    results = solve(m, timelimit=0.3)
    assert results.solver.termination_condition == "maxTimeLimit" and "'pairs[1]'" in results.solver.message

    presses = [signal.SIGINT]

    def press_ctrl_c_once(start):
        if presses:
            signal.pthread_kill(threading.main_thread().ident, presses.pop())
        return iter(())

    monkeypatch.setattr(attempts, "in_logarithms", press_ctrl_c_once)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert verdict(m) == "userInterrupt" and m.x.value is None
    finally:
        signal.signal(signal.SIGINT, previous)


def test_a_limit_keeps_the_solution_that_was_found_first(monkeypatch):
    def out_of_memory(*arguments):
        raise MemoryError

    monkeypatch.setattr("pyomo_recr.nonlinear.optima.local_search.LocalSearch.descend", out_of_memory)
    m = tiny(lambda x, y: [exp(x) + y == 3], lambda x, y: x**4 + y**4)
    assert verdict(m) == "resourceInterrupt" and exp(m.x.value) + m.y.value == pytest.approx(3)


def test_the_log_and_the_results(capsys):
    m = nonlinear_models.production(3, 0)
    results = solve(m, tee=True)
    text = capsys.readouterr().out
    assert "nonlinear)" in text and "violation" in text and "newton" in text and "solved, and checked" in text
    again = pickle.loads(pickle.dumps(results))
    assert again.stage == "newton" and again.history[-1].gap <= 1e-6
    assert again.tight[m.pairs[1]] == (m.y[0, 0].value == 0, m.y[0, 0].value > 0)


def test_the_new_interface():
    m = tiny(goal=lambda x, y: exp(x) - 2 * x)
    results = SolverFactory("recr").solve(m)
    assert m.x.value == pytest.approx(log(2)) and results.incumbent_objective == pytest.approx(2 - 2 * log(2))
    assert results.objective_bound in (None, -float("inf"))


@pytest.mark.parametrize("function", [pyomo_recr.all_solutions, pyomo_recr.compile_model])
def test_what_needs_a_linear_model_says_so(function):
    with pytest.raises(ModelError, match="'clearing' has the nonlinear term"):
        function(market())


def test_a_linear_model_never_enters(monkeypatch):
    monkeypatch.delattr("pyomo_recr.plugin.reading.expression_graph.Graph.add")
    monkeypatch.delattr("pyomo_recr.plugin.posed.NonlinearTask")
    m = tiny(lambda x, y: [(x >= 0, y >= 1), x * y == 0, abs(x - y) <= 2], lambda x, y: (y - 5) ** 2)
    assert verdict(m) == "optimal" and m.y.value == pytest.approx(2)


def test_a_small_change_keeps_the_factors_and_a_change_of_piece_is_followed(monkeypatch):
    m, solver = market(), pyo.SolverFactory("recr")
    m.demand.set_value(m.size * exp(-m.p) - 1)
    solver.solve(m)
    m.tax = 0.01
    assert solver.solve(m).stage == "warm start"
    with monkeypatch.context() as patch:
        patch.setattr("pyomo_recr.nonlinear.equilibria.chord.factor", None)
        m.tax = 0.02
        assert solver.solve(m).stage == "warm start" and m.q.value == pytest.approx(64 * exp(-2.02) - 1, abs=1e-12)
    m.tax = 5
    assert solver.solve(m).solver.termination_condition == "optimal"
    assert (m.q.value, m.p.value) == pytest.approx((0, pyo.log(64)))
