"""The paper's four methods: step by step on matrices, and through Pyomo on the paper's problems."""

import importlib.util
import json
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog

import pyomo_recr
from pyomo_recr.lcp_forms import Slcc
from pyomo_recr.methods.paper.h_recr import h_recr
from pyomo_recr.methods.paper.p_recr import p_recr, rectified
from pyomo_recr.methods.paper.pd_recr import pd_recr
from pyomo_recr.methods.paper.reqr import descend, reqr
from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.piqp import Piqp
from pyomo_recr.subsolvers.protocol import Answer, State
from tests.support.families import make

PAPER = Path(__file__).with_name("paper")
METHODS = {"reqr": reqr, "h-recr": h_recr, "p-recr": p_recr, "pd-recr": pd_recr}
FEASIBLE = [f"P{k:02}" for k in range(1, 11)]
PROBLEMS = [*FEASIBLE, "example"]


def read(name):
    """M and r."""
    rows = [pair[1] for pair in json.loads((PAPER / f"{name}.json").read_text())["pairs"]]
    M = np.zeros((len(rows), len(rows)))
    for i, row in enumerate(rows):
        for j, value in row["coef"]:
            M[i, j] = value
    return M, -np.array([row["constant"] for row in rows])


def lcp(M, r):
    nothing = np.zeros(0)
    return Slcc(sp.csr_array(M), r, sp.csr_array((0, len(r))), nothing, nothing, nothing, nothing)


def family(name, n, z_lower=0.0):
    p = make(name, n)
    W, rows, m = sp.hstack([p.M, p.Q], format="csr"), sp.hstack([p.A, p.B], format="csr"), p.Q.shape[1]
    return Slcc(W, p.r, rows, p.b, p.b, np.full(m, z_lower), np.full(m, np.inf))


def run(method, form, lo=Highs, qo=Piqp, **options):
    return list(METHODS[method](form, Options(**options), lo, qo, Monitor()))


def gap(form, t):
    """x'w, at a point that must lie in the relaxation."""
    x, w, rows = t[: form.n], form.W @ t - form.r, form.rows @ t
    assert min(x.min(), w.min(), (t[form.n :] - form.z_lower).min(initial=0)) > -1e-6
    assert rows == pytest.approx(form.row_lower, abs=1e-6)
    return x @ w


def solve_in_pyomo(name, **options):
    """The results, once the verdict and the point have been checked."""
    (M, r), model = read(name), pyo.ConcreteModel()
    index = range(len(r))
    model.x = pyo.Var(index)
    model.pair = Complementarity(
        index, rule=lambda m, i: complements(m.x[i] >= 0, sum(float(M[i, j]) * m.x[j] for j in index) >= float(r[i]))
    )
    results = pyo.SolverFactory("recr").solve(model, options=options)
    assert results.solver.termination_condition == ("optimal" if name in FEASIBLE else "infeasible")
    if name in FEASIBLE:
        x = np.array([model.x[i].value for i in index])
        assert np.abs(np.minimum(x, M @ x - r)).max() <= 1e-6
    return results


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("name", PROBLEMS)
def test_verdicts(name, method):
    solve_in_pyomo(name, method=method)


@pytest.mark.parametrize("solver", ["highspy", "piqp", "ipopt", "highs", "scip_persistent"])
def test_verdicts_with_each_sub_solver(solver, capfd):
    package = {"ipopt": "cyipopt", "scip_persistent": "pyscipopt"}.get(solver)
    if package and importlib.util.find_spec(package) is None:
        pytest.skip(f"needs {package}")
    for name in PROBLEMS:
        for method in ["auto", *METHODS]:
            solve_in_pyomo(name, method=method, lo_solver=solver, qo_solver=solver)
    assert capfd.readouterr() == ("", "")


def test_a_sub_solver_may_be_an_object():
    solver = pyo.SolverFactory("highs")
    for method in METHODS:
        solve_in_pyomo("example", method=method, lo_solver=solver, qo_solver=solver)


def counts(name):
    """The cells of a problem's row in the table of iteration counts, after the paper's own."""
    form = lcp(*read(name))
    for method in METHODS:
        steps, results = run(method, form), solve_in_pyomo(name, method=method)
        alone = f"{len(steps) - 1}{'' if gap(form, steps[-1][1]) <= 1e-6 else '†'}"
        taken = sum(step.method in METHODS for step in results.history) - 1
        yield f"{alone} / {taken}{'' if results.stage in METHODS else '†'}"


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_documented_iteration_counts(name):
    label = "Example" if name == "example" else f"P{int(name[1:])}"
    row = re.search(
        rf"^\| {label} \|(.*)\|$", (Path(__file__).parents[2] / "docs" / "method.md").read_text("utf-8"), re.MULTILINE
    )
    assert [cell.strip() for cell in row[1].split("|")][-4:] == list(counts(name))


def test_the_rectification_by_hand():
    # w = (1, 0, 5), M'x = (4, 1, 1) and Q'x = 3, so c_hat = (4, 1, 11) and s = (1, 0, 0).
    W = sp.csr_array([[2.0, 1, 0, 1], [1, 0, 0.5, 1], [0, 0, 0, 0]])
    nothing = np.zeros(0)
    form = Slcc(W, np.array([4.0, 2, -5]), sp.csr_array((0, 4)), nothing, nothing, np.zeros(1), np.full(1, np.inf))
    for last, kept in (20, 11), (6, 6), (-3, 1):
        c = rectified(form, np.array([9.0, 0, last, 7]), np.array([1.0, 2, 0, 1]), theta=0.5, tau=10)
        assert c == pytest.approx([4.5, 1, kept, 3])


def test_p_recr_takes_the_papers_steps():
    form = family("P17", 20)
    M, r, c = form.W.toarray(), form.r, np.ones(20)
    steps = run("p-recr", form, theta=0.3, tau=2.0, max_iterations=5)
    assert len(steps) > 3
    for k, (_, x) in enumerate(steps):
        assert c @ x == pytest.approx(linprog(c, -M, -r).fun)
        g, s = M.T @ x, (x > 1e-9) * (M @ x - r)
        c = g if k == 0 else np.minimum(g + 2 * (x <= 1e-9), np.maximum(g, c)) + 0.3 * s


def test_p_recr_stalls_where_the_paper_says():
    assert run("p-recr", lcp(*read("example")))[-1][1] == pytest.approx([0.5, 0, 0.5])


def test_pd_recr_takes_the_papers_steps():
    form = family("P15", 15)
    M, r, (x, *middle, last) = form.W.toarray(), form.r, (t for _, t in run("pd-recr", form))
    c, zero, identity = M.T @ x, np.zeros((15, 15)), np.eye(15)
    rows = np.block([[-M, zero, identity], [zero, M.T, -identity]])
    for point in middle:
        u, v, _ = np.split(linprog(np.concatenate([c, -r, 0 * r]), rows, np.append(-r, c)).x, 3)
        assert c @ point == pytest.approx(c @ u)
        c = c + np.maximum(M.T @ v - c, 0)
    assert len(middle) > 3 and gap(form, middle[-1]) > 1e-3 and gap(form, last) <= 1e-6


@pytest.mark.parametrize("name", ["P15", "P17", "P19", "P21"])
def test_reqr_never_raises_the_gap(name):
    form = family(name, 30)
    gaps = [gap(form, t) for _, t in run("reqr", form, max_iterations=20)]
    assert (np.diff(gaps) <= 1e-7).all() and gaps[-1] < gaps[0] / 10


@pytest.mark.parametrize("n", [30, 1000])
def test_reqr_solves_a_monotone_problem_in_one_iteration(n):
    form = family("market", n)
    steps = run("reqr", form)
    assert len(steps) == 2 and gap(form, steps[1][1]) <= 1e-6


def test_the_sparse_split_descends_to_a_solution_and_stays_sparse():
    form, sizes = family("P18", 600), []

    def qo(matrix, hessian):
        sizes.append(matrix.nnz + hessian.nnz)
        return Piqp(matrix, hessian)

    lower, upper = form.bounds
    start = Highs(form.matrix).solve(
        np.zeros(form.W.shape[1]), lower + 0.5 * (np.arange(len(lower)) < 600), upper, Monitor()
    )
    gaps = [gap(form, t) for _, t in descend(form, start.point, 100, 1e-6, qo, Monitor())]
    assert gaps[0] > 1e-3 and (np.diff(gaps) <= 1e-7).all() and gaps[-1] <= 1e-5
    assert len(sizes) == 1 and sizes[0] < 2 * form.matrix.nnz


@pytest.mark.parametrize(("name", "n"), [("P11", 6000), ("P18", 3000)])
def test_a_long_band_needs_no_simplex(name, n):
    form = family(name, n)
    assert gap(form, run("h-recr", form, lo=None)[-1][1]) <= 1e-6


@pytest.mark.parametrize(("lo_solver", "takers"), [("highspy", ["lo", "qo"]), (Highs, ["lo"])])
def test_dense_rectified_los_go_to_the_qo_solver_by_default_only(lo_solver, takers):
    form, built = family("P17", 230), []

    def factory(role):
        return lambda matrix, hessian: built.append(role) or Piqp(matrix, hessian)

    assert len(run("p-recr", form, factory("lo"), factory("qo"), lo_solver=lo_solver, max_iterations=2)) == 3
    assert built == takers


@pytest.mark.parametrize("threshold", [0.0, 0.01, 0.9])
def test_h_recr_switches_by_the_papers_rule(threshold):
    form = family("market", 100)
    alone = [t for _, t in run("p-recr", form)]
    merits = [gap(form, t) + np.count_nonzero(np.minimum(t, form.W @ t - form.r) > 1e-9) for t in alone]
    rates = [(merits[k] / merits[0], 1 - merits[k] / merits[k - 1]) for k in range(1, len(merits))]
    switch = next(k for k, (rho_1, rho_2) in enumerate(rates, 1) if rho_1 < threshold or rho_2 <= threshold)
    assert [name for name, _ in run("h-recr", form, switch_threshold=threshold)] == ["p-recr"] * (switch + 1) + ["reqr"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [0, 1, 3])
def test_the_iteration_limit(method, limit):
    assert len(run(method, family("P15", 30), max_iterations=limit)) == limit + 1


@pytest.mark.parametrize("method", ["p-recr", "h-recr", "reqr"])
def test_free_z_leaves_every_sub_problem_bounded(method):
    assert len(run(method, family("P21", 30, z_lower=-np.inf), max_iterations=3)) == 4


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_relaxation_gives_no_step(method):
    assert run(method, lcp(-np.eye(2), np.ones(2))) == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", ["unknown", "unbounded", "nan", "error"])
def test_a_failing_sub_solver_ends_the_method_and_the_search_decides(method, fault):
    class Faulty:
        def __init__(self, matrix, hessian):
            pass

        def solve(self, cost, lower, upper, monitor):
            if fault == "error":
                raise RuntimeError("injected")
            return Answer(State.OPTIMAL, cost * np.nan) if fault == "nan" else Answer(State[fault.upper()])

    assert run(method, lcp(*read("P05")), Faulty, Faulty) == []
    solve_in_pyomo("P05", method=method, lo_solver=Faulty, qo_solver=Faulty)


@pytest.mark.parametrize("method", METHODS)
def test_a_method_stops_when_time_is_up(method):
    monitor = Monitor()
    steps = METHODS[method](family("P15", 30), Options(), Highs, Piqp, monitor)
    assert len(list(islice(steps, 2))) == 2
    monitor.deadline = 0
    with pytest.raises(Stop):
        next(steps)


def test_pd_recr_refuses_other_systems():
    p = make("P21", 10)
    with pytest.raises(ValueError, match="LCPs only"):
        pyomo_recr.solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b, method="pd-recr")
