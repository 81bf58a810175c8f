"""A problem that the cheapest method solves as written is never prepared, and no other gets a wrong answer from it."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.mpec import Complementarity, complements

from pyomo_recr import OptionError, solve_lcp
from tests.support.families import make, residual


@pytest.fixture
def unprepared(monkeypatch):
    monkeypatch.setattr("pyomo_recr.monitor.Monitor.supervise", lambda *arguments: pytest.fail("it was prepared"))


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csc_array])
@pytest.mark.parametrize(("family", "n"), [("P15", 1), ("P15", 8), ("P15", 100), ("P15", 700), ("P14", 200)])
def test_a_definite_problem_needs_no_preparation(unprepared, family, n, storage):
    p = make(family, n, 3)
    M, q = storage(p.M.toarray()), -p.r
    result, logged = solve_lcp(M, q), solve_lcp(M, q, tee=True)
    assert (result.status, result.stage) == ("solved", "active set") and residual(p, result.x, result.z) < 1e-10
    assert result.w == pytest.approx(p.M @ result.x + q) and logged.x == pytest.approx(result.x, abs=1e-12)
    assert result.residual == 0 and result.history[-1].violated == 0 and result.tight.any(axis=1).all()
    again = solve_lcp(M, q * 1.01, x0=result.x)
    assert again.x == pytest.approx(1.01 * result.x) and len(again.history) <= 1 and again.stage == "warm start"


def test_a_model_with_ranges_and_equations_needs_none_either(unprepared):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 9))
    m.sum = pyo.Constraint(expr=m.z == m.x + m.y)
    m.box = Complementarity(expr=complements(pyo.inequality(0, m.x, 1), 2 * m.x + m.y - 9))
    m.cap = Complementarity(expr=complements(m.y + m.z <= 7, m.y <= 5))
    assert pyo.SolverFactory("recr").solve(m).solver.termination_condition == "optimal"
    assert (m.x.value, m.y.value, m.z.value) == pytest.approx((1, 3, 4))


def test_a_side_condition_that_the_first_try_ignores_still_holds():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.first = Complementarity(expr=complements(m.x >= 0, 2 - m.x + m.y >= 0))
    m.second = Complementarity(expr=complements(m.y >= 0, 1 + m.x + m.y >= 0))
    m.floor = pyo.Constraint(expr=m.x + m.y >= 1)
    pyo.SolverFactory("recr").solve(m)
    assert (m.x.value, m.y.value) == pytest.approx((2, 0))


@pytest.mark.parametrize("scale", [1e-12, 1e-8, 1e8])
def test_tiny_or_huge_data_get_the_exact_point(scale):
    M = np.array([[2.0, 1.0], [1.0, 3.0]])
    assert solve_lcp(M, scale * np.array([-4.0, -7.0])).x == pytest.approx([scale, 2 * scale], rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_a_matrix_that_is_singular_but_for_rounding_gives_no_far_off_point(seed):
    rng = np.random.default_rng(seed)
    null = rng.uniform(0.5, 2, 5)
    G = rng.normal(size=(5, 5))
    G -= np.outer(G @ null, null) / (null @ null)
    assert solve_lcp(G.T @ G, -np.ones(5)).status != "solved"  # null @ w = -sum(null) for every x


def test_the_result_does_not_follow_later_changes_to_an_array_and_can_be_pickled():
    M = np.array([[2.0, 1.0], [1.0, 3.0]])
    result = solve_lcp(M, [-4, -7])
    M[:] = 0
    for own in pickle.loads(pickle.dumps(result)), result:
        assert own.residual == 0 and own.witness.c_x == pytest.approx([4, 7])


def test_options_and_limits_apply_to_it():
    with pytest.raises(OptionError):
        solve_lcp([[1.0]], [-1.0], lo_solver="no such solver")
    assert solve_lcp([[1.0]], [-1.0], time_limit=0).status == "time_limit"
    assert solve_lcp([[1.0]], [-1.0], method="p-recr").stage == "p-recr"


def test_ctrl_c_during_it_is_named(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("pyomo_recr.driver.first_try.plain_active_set", interrupt)
    assert solve_lcp([[1.0]], [-1.0]).status == solve_lcp([[1.0]], [-1.0], x0=[0]).status == "interrupted"


@pytest.mark.parametrize("size", [1e12, 1e15])
def test_a_far_off_start_does_not_pass_by_its_own_size(size):
    M, start = [[1, -1], [-1, 1]], [size, size]
    assert solve_lcp(M, [-1, -1], x0=start).status == "infeasible"
    assert solve_lcp(M, [-1, 1], x0=start).w == pytest.approx([0, 0], abs=1e-6)
