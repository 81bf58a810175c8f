"""What users of other solvers expect: keywords, the new interface, the log, and hints at a limit."""

import io
import re
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.mpec import Complementarity, complements

import pyomo_recr
from pyomo_recr import monitor
from pyomo_recr.studies import all_solutions


def taxed():
    """The best tax is 4, for a revenue of 8; the cap on it at 3 leaves 7.5."""
    m = pyo.ConcreteModel()
    m.q, m.tax = pyo.Var(), pyo.Var()
    m.firm = Complementarity(expr=complements(m.q >= 0, 2 + m.tax + m.q >= 10 - m.q))
    m.cap = pyo.Constraint(expr=m.tax <= 3)
    m.goal = pyo.Objective(expr=m.tax * m.q, sense=pyo.maximize)
    return m


def switches(size):
    """Each variable is 0 or 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    m.switch = Complementarity(range(size), rule=lambda m, i: complements(m.x[i] >= 0, m.x[i] <= 1))
    return m


def test_the_keywords_of_file_based_solvers_are_ignored(tmp_path):
    solver, m = pyo.SolverFactory("recr", solver_io="nl", executable="path"), taxed()
    words = {
        "io_options": {"a": 1},
        "solnfile": tmp_path / "a.sol",
        "solver_io": "nl",
        "skip_trivial_constraints": True,
    }
    assert pyo.check_optimal_termination(solver.solve(m, **words)) and not list(tmp_path.iterdir())
    with pytest.raises(pyomo_recr.OptionError, match="Did you mean 'tee'"):
        solver.solve(m, tea=True)


def test_the_new_interface():
    solver, m, stream = SolverFactory("recr"), taxed(), io.StringIO()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solver.available() and solver.version() == pyo.SolverFactory("recr").version()
    assert type(pyo.SolverFactory("recr")) is pyomo_recr.plugin.RecrSolver
    solver.config.solver_options["prove_optimum"] = True
    results = solver.solve(m, load_solutions=False, tee=stream, rel_gap=1e-8, threads=1)
    assert isinstance(results, Results) and results.solution_status is SolutionStatus.optimal and m.q.value is None
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert (results.incumbent_objective, results.objective_bound) == pytest.approx((7.5, 7.5))
    assert results.solver_log == stream.getvalue() != "" and results.timing_info.wall_time > 0
    assert results.extra_info.certificate.verify(m) and results.extra_info.classic.tight[m.firm] == (False, True)
    assert results.solution_loader.get_vars([m.q])[m.q] == pytest.approx(2.5)
    assert results.solution_loader.get_duals() == pytest.approx({m.cap: 1}, abs=1e-5)
    results.solution_loader.load_solution()
    assert (m.tax.value, m.dual[m.cap]) == pytest.approx((3, 1), abs=1e-5)
    assert solver.config.load_solutions and solver.config.rel_gap is None


def test_the_new_interface_without_a_solution():
    solver, m = SolverFactory("recr"), taxed()
    m.floor = pyo.Constraint(expr=m.tax >= 4)
    with pytest.raises(util.NoOptimalSolutionError, match="There is no solution"):
        solver.solve(m)
    solver.config.raise_exception_on_nonoptimal_result = False
    with pytest.raises(util.NoFeasibleSolutionError):
        solver.solve(m)
    results = solver.solve(m, load_solutions=False)
    assert results.termination_condition is TerminationCondition.provenInfeasible
    assert results.solution_status is SolutionStatus.noSolution and results.extra_info.certificate.verify(m)
    assert results.incumbent_objective is results.objective_bound is None
    results = solver.solve(m, load_solutions=False, time_limit=0)
    assert results.termination_condition is TerminationCondition.maxTimeLimit
    with pytest.raises(pyomo_recr.OptionError, match="seed"):
        solver.solve(m, solver_options={"sead": 1})


def summary(m, capsys, **options):
    pyo.SolverFactory("recr").solve(m, tee=True, options=options)
    lines = capsys.readouterr().out.splitlines()
    start = next(number for number, line in enumerate(lines) if line.startswith("Verdict:"))
    return dict(re.split(r": +", line) for line in lines[start:])


def test_the_log_ends_with_a_summary(capsys):
    m = taxed()
    facts = summary(m, capsys)
    assert facts["Verdict"] == "proved optimal" and facts["Gap"].startswith("0.000")
    assert (float(facts["Objective"]), float(facts["Bound"])) == pytest.approx((7.5, 7.5))
    assert float(facts["Largest violation"]) < 1e-6
    m.goal.deactivate()
    assert summary(m, capsys)["Verdict"] == "solved, and checked"
    m.floor = pyo.Constraint(expr=m.tax >= 4)
    assert summary(m, capsys) == {"Verdict": "proved infeasible"}


def test_after_its_first_rows_the_log_has_one_a_second(monkeypatch):
    lines, clock = [], iter(np.arange(0, 1000, 0.001))
    monkeypatch.setattr(monitor.time, "perf_counter", lambda: next(clock))
    watch = monitor.Monitor(log=lines.append)
    while watch.elapsed < 20:
        watch.record("ab"[len(watch.history) % 2], 1.0, 1)
    assert 25 <= len(lines) <= 35


@pytest.mark.parametrize("options", [{}, {"method": "p-recr"}])
@pytest.mark.parametrize("parts", [1, 2])
def test_a_limit_names_what_is_most_violated(parts, options):
    m = pyo.ConcreteModel()
    m.easy = switches(300)
    for number in range(parts):
        m.add_component(f"hard{number}", hard := switches(25))
        hard.odd = pyo.Constraint(expr=sum(2 * x for x in hard.x.values()) == 25)
    results = pyo.SolverFactory("recr").solve(m, options={"node_limit": 20, **options})
    names = re.findall(r"'(.*?)' \(by ", results.solver.message)
    assert results.solver.termination_condition == "maxIterations" and 1 <= len(names) <= 5
    assert all(name.startswith("hard") and m.find_component(name) is not None for name in names)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_only_a_terminal_shows_progress(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(all_solutions, "QUIET", 0)
    assert len(list(pyomo_recr.all_solutions(switches(3)))) == 8
    assert len(pyomo_recr.sweep(switches(3), [{}, {}])) == 2
    assert [word in sys.stderr.getvalue() for word in ("solutions", "scenario")] == [stream is Terminal] * 2
