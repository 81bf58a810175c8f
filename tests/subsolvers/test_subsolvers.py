"""Every sub-solver against planted optima, judged by the optimality conditions."""

import importlib.util
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as CurrentFactory

from pyomo_recr.errors import OptionError
from pyomo_recr.monitor import Monitor
from pyomo_recr.subsolvers.choose import lo_factory, qo_factory
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.protocol import State

INF = np.inf


def needing(package, *names):
    missing = importlib.util.find_spec(package) is None
    return [pytest.param(name, marks=pytest.mark.skipif(missing, reason=f"needs {package}")) for name in names]


IPOPT, SCIP = needing("cyipopt", "ipopt"), needing("pyscipopt", "scip_persistent")
GUROBI = needing("gurobipy", "gurobi_persistent", "gurobi_persistent_v2", "appsi_gurobi")
QUADRATIC = ["highspy", "piqp", "highs", *IPOPT, *SCIP, *GUROBI]
LINEAR = [*QUADRATIC, "appsi_highs"]


def planted(rng, A, H):
    """A cost and bounds of every kind, and a point that meets the optimality conditions."""
    m, n = A.shape
    v = rng.integers(-2, 3, n).astype(float)
    items = np.append(v, A @ v)
    lower, upper = items - rng.choice([0, 0, 1, INF], n + m), items + rng.choice([0, 2, INF, INF], n + m)
    weights = rng.integers(0, 3, n + m) * (lower == items) - rng.integers(0, 3, n + m) * (upper == items)
    return weights[:n] + A.T @ weights[n:] - H @ v, lower, upper, v


def least(weights, lower, upper, noise):
    """The least value of weights @ items within the bounds."""
    down, up = weights > noise, weights < -noise
    return weights[down] @ lower[down] + weights[up] @ upper[up]


def assert_follows_changes(factory, A, H, rng, rounds, accuracy, duals=True):
    solver = factory(sp.csr_array(A), sp.csr_array(H) if abs(H).sum() else None)
    for _ in range(rounds):
        cost, lower, upper, best = planted(rng, A, H)
        for shift in np.zeros(len(cost)), rng.integers(-1, 2, len(cost)):  # new values on the same pattern of bounds
            moved = np.append(shift, A @ shift)
            given = cost - H @ shift, lower + moved, upper + moved
            answer = solver.solve(*given, Monitor())
            assert answer.state is State.OPTIMAL
            for array in given:
                array[:] = np.nan
            v = answer.point - shift
            items, gradient = np.append(v, A @ v), cost + H @ v
            assert (lower - 1e-5 <= items).all() and (items <= upper + 1e-5).all()
            assert (cost + gradient) @ v / 2 == pytest.approx(cost @ best + best @ H @ best / 2, abs=accuracy)
            if duals:
                weights = np.append(gradient - A.T @ answer.duals, answer.duals)
                assert least(weights, lower, upper, accuracy) == pytest.approx(gradient @ v, abs=100 * accuracy)


def small_matrix(rng, m=5, n=6):
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.7) * 1.0
    A[:1], A[:, 0] = 0, 0  # an empty row and an empty column
    return A


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("rows", [0, 5])
def test_linear_optima_follow_changes_in_silence(name, rows, capfd):
    rng = np.random.default_rng(0)
    A = small_matrix(rng, rows)
    assert_follows_changes(lo_factory(name), A, np.zeros((6, 6)), rng, 5, 1e-6, duals=name != "scip_persistent")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", QUADRATIC)
def test_quadratic_optima_follow_changes_in_silence(name, capfd):
    rng = np.random.default_rng(1)
    G = rng.integers(-1, 2, (6, 6))
    H, rounds = G.T @ G + np.eye(6), 1 if name == "scip_persistent" else 5
    assert_follows_changes(qo_factory(name), small_matrix(rng), H, rng, rounds, 1e-4, duals=name != "scip_persistent")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(20))
def test_piqp_on_degenerate_nodes(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 15, 2)
    G = rng.integers(-2, 3, (rng.integers(0, n + 1), n)) * 1.0
    assert_follows_changes(qo_factory("piqp"), small_matrix(rng, m, n), G.T @ G, rng, 10, 1e-6)


def test_piqp_on_sparse_matrices():
    n = 1000
    A = sp.diags_array([1.0, 3.0, -2.0], offsets=[-1, 0, 2], shape=(n, n), format="csr")
    H = sp.diags_array(np.arange(n) % 2 * 1.0, format="csr")
    assert_follows_changes(qo_factory("piqp"), A, H, np.random.default_rng(0), 3, 1e-6)


@pytest.mark.parametrize("name", LINEAR)
def test_recovers_from_infeasible_and_unbounded_problems(name):
    A = np.array([[1.0, 1.0], [1.0, -1.0]])
    solver, cost = lo_factory(name)(sp.csr_array(A), None), np.array([-1.0, -2.0])
    for lower, upper in ([0, 0, -INF, 2], [INF, INF, 1, INF]), ([1, 1, 3, -INF], [1, 1, INF, INF]):
        lower, upper = np.array(lower, float), np.array(upper, float)
        answer = solver.solve(cost, lower, upper, Monitor())
        assert answer.state is State.INFEASIBLE
        if name in ("highspy", "piqp", "ipopt"):
            y = answer.duals / np.abs(answer.duals).max()
            assert least(np.append(-A.T @ y, y), lower, upper, 1e-7) > 0.1
    assert solver.solve(cost, np.ones(4), np.zeros(4), Monitor()).state is State.INFEASIBLE
    assert solver.solve(cost, np.zeros(4), np.full(4, INF), Monitor()).state is State.UNBOUNDED
    answer = solver.solve(cost, np.zeros(4), np.array([INF, INF, 2, INF]), Monitor())
    assert answer.point == pytest.approx([1, 1], abs=1e-6)


def test_piqp_gives_a_direction_of_descent():
    solver = qo_factory("piqp")(sp.csr_array([[1.0, 1.0]]), sp.csr_array([[1.0, 0.0], [0.0, 0.0]]))
    answer = solver.solve(np.array([-1.0, -1.0]), np.zeros(3), np.full(3, INF), Monitor())
    assert answer.state is State.UNBOUNDED
    assert answer.ray == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("name", [name for name in LINEAR if name != "highspy"])
def test_no_answer_when_time_is_up(name):
    solver = lo_factory(name)(sp.csr_array([[1.0, 2.0]]), None)
    arguments = np.ones(2), np.array([0, 0, 1.0]), np.full(3, INF)
    assert solver.solve(*arguments, Monitor(0)).state is State.UNKNOWN
    assert solver.solve(*arguments, Monitor(600)).point == pytest.approx([0, 0.5], abs=1e-6)


def test_piqp_takes_only_the_iterations_that_fit():
    class Late:
        remaining = 1e-9

    n = 1000
    solver = qo_factory("piqp")(sp.diags_array([1.0, 4.0], offsets=[-1, 0], shape=(n, n), format="csr"), None)
    arguments = np.ones(n), np.repeat([0.0, 1.0], n), np.full(2 * n, INF)
    assert solver.solve(*arguments, Late()).state is State.UNKNOWN
    assert solver.solve(*arguments, Monitor(600)).state is State.OPTIMAL
    assert solver.solve(*arguments, Late()).state is State.UNKNOWN


OBJECTS = {
    "highs": lambda: pyo.SolverFactory("highs"),
    "unwrapped highs": lambda: CurrentFactory("highs"),
    "appsi_highs": lambda: pyo.SolverFactory("appsi_highs"),
    "unwrapped appsi": appsi.solvers.Highs,
    "scip_persistent": lambda: pyo.SolverFactory("scip_persistent"),
}


@pytest.mark.parametrize("kind", [*list(OBJECTS)[:-1], *SCIP])
def test_one_object_serves_several_problems_and_stays_the_users(kind):
    own, model = OBJECTS[kind](), pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(2, 5))
    model.goal = pyo.Objective(expr=model.x)
    own.solve(model)
    config, inner = own.config.value(), own._solver_model

    factory = lo_factory(own)
    solvers = {a: factory(sp.csr_array([[a]]), None) for a in (1.0, 4.0)}
    for b in 1.0, 2.0:
        for a, solver in solvers.items():
            answer = solver.solve(np.ones(1), np.array([0, b]), np.full(2, INF), Monitor(600))
            assert answer.point == pytest.approx([b / a])

    assert own.config.value() == config and own._solver_model is inner
    model.x.setlb(3)
    own.solve(model)
    assert model.x.value == pytest.approx(3)


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_the_users_options_are_kept(name):
    own = pyo.SolverFactory(name)
    own.options.update({"simplex_iteration_limit": 0, "presolve": "off"})
    arguments = np.ones(2), np.array([0, 0, 1.0, 1.0]), np.full(4, INF), Monitor()
    A = sp.csr_array([[1.0, 2.0], [2.0, 1.0]])
    assert lo_factory(own)(A, None).solve(*arguments).state is State.UNKNOWN
    assert lo_factory(name)(A, None).solve(*arguments).state is State.OPTIMAL


@pytest.mark.parametrize("order", [1, -1])
def test_the_users_number_of_highs_threads_disturbs_no_other_highs(order):
    own = pyo.SolverFactory("highs")
    own.options["threads"] = 2

    def states():
        solvers = (lo_factory(choice)(sp.csr_array([[1.0]]), None) for choice in [own, "highspy"][::order])
        return [solver.solve(np.ones(1), np.zeros(2), np.ones(2), Monitor()).state for solver in solvers]

    assert Monitor().supervise(states) == [State.OPTIMAL] * 2


def test_a_factory_is_used_as_it_is():
    def factory(matrix, hessian):
        raise AssertionError("not to be called yet")

    assert lo_factory(factory) is factory and qo_factory(factory) is factory


@pytest.mark.parametrize(
    ("choose", "choice", "message"),
    [
        (lo_factory, "higspy", "'lo_solver'.*unknown solver.*Did you mean 'highspy'"),
        (qo_factory, "glpk", "'qo_solver'.*'glpk' is not a persistent"),
        (lo_factory, 3, "not a persistent"),
        (lo_factory, None, "not a persistent"),
        (lo_factory, appsi.solvers.Highs, "as an instance"),
        (qo_factory, "appsi_highs", "cannot solve a quadratic problem"),
    ],
)
def test_unsuitable_choices_are_refused(choose, choice, message):
    with pytest.raises(OptionError, match=message):
        choose(choice)


@pytest.mark.skipif(importlib.util.find_spec("cplex") is not None, reason="CPLEX is installed")
def test_a_solver_that_is_not_installed_is_refused(capfd):
    with pytest.raises(OptionError, match="'cplex_persistent' is not available"):
        lo_factory("cplex_persistent")
    assert capfd.readouterr() == ("", "")


def test_a_missing_cyipopt_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    monkeypatch.delitem(sys.modules, "pyomo_recr.subsolvers.ipopt", raising=False)
    with pytest.raises(OptionError, match="needs cyipopt"):
        qo_factory("ipopt")


def test_highs_has_no_basis_to_tell_for_a_matrix_with_no_entries():
    highs = Highs(sp.csr_array((1, 2)))
    highs.solve(np.ones(2), np.zeros(3), np.ones(3), Monitor(None))
    assert highs.held() is None
