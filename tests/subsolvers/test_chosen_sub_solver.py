"""A sub-solver that the user chose gets every problem, keeps its basis, and leaves the rest of the program alone."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.common.tee import capture_output

import pyomo_recr
from pyomo_recr.monitor import Monitor
from pyomo_recr.subsolvers.choose import lo_factory
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.piqp import Piqp
from pyomo_recr.subsolvers.protocol import State
from tests.subsolvers.test_subsolvers import GUROBI, needing
from tests.support.families import make

SIMPLEX = ["highspy", "highs", "appsi_highs", *GUROBI, *needing("cplex", "cplex_persistent")]


def solve_family(name, n, **options):
    p = make(name, n)
    return pyomo_recr.solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b, **options)


def covering(n):
    """A sub-problem that needs about n pivots."""
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.random((n, n)) * (rng.random((n, n)) < 0.3) + np.eye(n))
    return A, rng.random(n) + 0.5, np.repeat([0.0, 1.0], n), np.full(2 * n, np.inf)


@pytest.fixture
def built_in_calls(monkeypatch):
    calls = []
    for kind in Highs, Piqp:
        monkeypatch.setattr(kind, "solve", lambda *given, solve=kind.solve: calls.append(given[0]) or solve(*given))
    return calls


@pytest.mark.parametrize("method", ["auto", "h-recr"])
@pytest.mark.parametrize(("family", "n"), [("P16", 30), ("P20", 60), ("parity", 12)])
def test_no_problem_goes_to_a_built_in_solver(family, n, method, built_in_calls):
    expected = solve_family(family, n, method=method).status
    assert built_in_calls
    built_in_calls.clear()
    result = solve_family(family, n, method=method, lo_solver="appsi_highs", qo_solver="highs")
    assert result.status == expected and result.statistics.lo_solves > 0
    assert built_in_calls == []


@pytest.mark.parametrize("name", SIMPLEX)
def test_the_basis_is_kept_after_a_change_of_costs(name):
    A, cost, lower, upper = covering(40)
    solver = lo_factory(name)(A, None)
    first, second = (solver.solve(cost * factor, lower, upper, Monitor()) for factor in (1, 2))
    assert second.point == pytest.approx(first.point)
    assert first.duals @ lower[40:] == pytest.approx(cost @ first.point)
    assert first.pivots > 10 and second.pivots == 0


@pytest.mark.parametrize("name", [*SIMPLEX[1:], *needing("pyscipopt", "scip_persistent")])
def test_a_time_limit_does_not_outlast_its_solve(name):
    class Late:
        remaining = 1e-9

    A, *arguments = covering(40)
    solver = lo_factory(name)(A, None)
    solver.solve(*arguments, Late())
    assert solver.solve(*arguments, Monitor()).state is State.OPTIMAL


def test_the_solves_and_pivots_are_counted(capsys):
    answers = {False: [], True: []}

    class Counted:
        def __init__(self, matrix, hessian):
            self.quadratic = hessian is not None
            self.solver = (Piqp if self.quadratic else Highs)(matrix, hessian)

        def solve(self, *arguments):
            answers[self.quadratic].append(self.solver.solve(*arguments))
            return answers[self.quadratic][-1]

    counts = solve_family("P21", 60, method="reqr", lo_solver=Counted, qo_solver=Counted, tee=True).statistics
    lo, qo = ((len(found), sum(answer.pivots for answer in found)) for found in answers.values())
    assert (counts.lo_solves, counts.lo_pivots, counts.qo_solves, counts.qo_pivots) == lo + qo and min(lo + qo) > 0
    assert "LO solves: {}, with {} pivots.\nQO solves: {}, with {} pivots.".format(*lo, *qo) in capsys.readouterr().out


def test_pyomos_results_have_the_counts():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, None))
    m.row, m.goal = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] >= 1), pyo.Objective(expr=m.x[0] + m.x[1])
    counts = pyo.SolverFactory("recr").solve(m, options={"lo_solver": "highs"}).solver.statistics
    assert counts.lo_solves >= 1 and counts.lo_pivots >= 0 and (counts.qo_solves, counts.qo_pivots) == (0, 0)


@pytest.mark.parametrize("method", ["h-recr", "p-recr", "pd-recr", "reqr"])
def test_the_papers_methods_go_to_the_solution_near_the_start(method):
    M, q = [[1, 2], [2, 1]], [-1, -1]
    for x in [1, 0], [0, 1]:
        result = pyomo_recr.solve_lcp(M, q, x0=np.add(x, 0.05), method=method)
        assert result.x == pytest.approx(x) and result.stage != "warm start"


@pytest.mark.long
def test_output_is_not_lost_while_a_run_is_left_behind():
    """HiGHS is held inside Pyomo's interface until the program has printed."""
    script = """if True:
        import os, threading, highspy, pyomo_recr
        from pyomo_recr.subsolvers.choose import lo_factory
        lo_factory("highs")
        entered, printed, run = threading.Event(), threading.Event(), highspy.Highs.run
        highspy.Highs.run = lambda self: (entered.set(), printed.wait(60), run(self))[-1]
        result = pyomo_recr.solve_lcp([[1]], [-1], method="p-recr", lo_solver="highs", time_limit=1)
        entered.wait(60)
        print(result.status, flush=True)
        os.write(1, b"from C")
        printed.set()"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["time_limit", "from", "C"], done.stderr


def test_the_users_own_capture_of_output_still_works():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(solve_family, "P16", 8, lo_solver="highs").result().statistics.lo_solves
    with capture_output(capture_fd=True) as captured:
        print("kept")
    assert captured.getvalue() == "kept\n"
