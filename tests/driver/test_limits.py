"""Limits, Ctrl-C, threads, and numbers at the edge of what floating point holds."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info

from pyomo_recr import solve_lcp, solve_slcc
from pyomo_recr.driver.findings import Findings, LowerBound
from pyomo_recr.driver.last_check import passes
from pyomo_recr.driver.solve import solve
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Pairs, Problem
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.task import Task
from tests.support.families import FAMILIES, make, residual
from tests.support.systems import INF, brute_force, check, knapsack, odd_sum, random_problem, violation


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_gets_its_verdict(family):
    for seed in range(5):
        p = make(family, 60, seed)
        result = solve_slcc(p.M, p.r, Q=p.Q, A=p.A, B=p.B, b=p.b)
        assert result.status == ("solved" if p.feasible else "infeasible")
        assert residual(p, result.x, result.z) < 1e-8 if p.feasible else result.certificate.verify()


@pytest.mark.parametrize(
    ("options", "status"),
    [({"time_limit": 0}, "time_limit"), ({"time_limit": 0.3}, "time_limit"), ({"node_limit": 40}, "node_limit")],
)
def test_a_limit_is_named(options, status):
    outcome = solve(odd_sum(41), Options(**options))
    assert (outcome.status, outcome.point, outcome.proof) == (status, None, None)
    assert outcome.nodes <= options.get("node_limit", INF)


def test_a_limit_keeps_the_best_point_and_a_true_bound():
    problem, best = knapsack(40, 0)
    outcome = solve(problem, Options(node_limit=30))
    assert outcome.status == "node_limit" and violation(problem, outcome.point) < 1e-9
    assert -INF < outcome.bound <= best <= problem.objective.linear @ outcome.point + 1e-9


def test_a_growing_proof_ends_at_the_memory_limit(monkeypatch):
    monkeypatch.setattr("pyomo_recr.search.engine.MEMORY", 100_000)
    assert solve(odd_sum(41), Options()).status == "memory_limit"


def test_a_full_heap_turns_the_search_depth_first(monkeypatch):
    monkeypatch.setattr("pyomo_recr.search.nodes.BEST_FIRST_NODES", 3)
    monkeypatch.setattr("pyomo_recr.search.engine.MEMORY", 40_000)
    problem, best = knapsack(20)
    check(problem, solve(problem, Options()), "solved", best)


def test_ctrl_c_returns_the_best_point():
    problem, lines = knapsack(60, 0)[0], []

    def log(line):
        lines.append(line)
        if len(lines) == 11:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = solve(problem, Options(time_limit=60), log=log)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert outcome.status == "interrupted" and violation(problem, outcome.point) < 1e-9


def test_solves_in_threads_agree_with_serial_ones_and_restore_blas():
    problems = [random_problem(seed, "linear") for seed in range(60)]
    before = threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(lambda problem: solve(problem, Options(threads=2)), problems))
    for problem, outcome in zip(problems, outcomes, strict=True):
        check(problem, outcome, *brute_force(problem))
    assert [library for library in before if library not in threadpool_info()] == []


def test_the_users_own_highs_keeps_its_threads():
    def own():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 2)
        highs.minimize(highs.addVariable(lb=3))
        return highs.getObjectiveValue()

    def user():
        return own(), solve(odd_sum(5), Options()).status, own()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(user).result() == (3, "infeasible", 3)


def test_the_same_input_gives_the_same_answer():
    p = make("bimatrix", 120, 1)
    first, second = (solve_slcc(p.M, p.r) for _ in range(2))
    assert np.array_equal(first.x, second.x) and len(first.history) == len(second.history)


@pytest.mark.parametrize(
    ("M", "q", "x"),
    [
        ([[1e-10]], [-1], [1e10]),
        ([[2, 1], [1, 2]], [-3e10, -3e10], [1e10, 1e10]),
        ([[1, 0], [0, 1]], [-1e20, 1e25], [1e20, 0]),
        ([[1, 1e-10], [-1, 1e-10]], [0, -1], [0, 1e10]),
        ([[0, 1, 1e-10], [0, -1, 0], [0, 0, 0]], [-1, 0, 0], [0, 0, 1e10]),
        ([[1, -1], [-1, 1 + 1e-10]], [-1, 0], [1e10, 1e10]),
        ([[0, 0], [0, 0]], [0, 0], [0, 0]),
        ([[0, 0], [0, 0]], [0, -1], None),
        ([[1, -1], [-1, 1]], [-1, 0], None),
        ([[0]], [-1e-7], [0]),
        ([[-1]], [-3e-6], None),
    ],
)
def test_extreme_numbers(M, q, x):
    result = solve_lcp(M, q)
    assert result.certificate.verify() if x is None else result.x == pytest.approx(x, rel=1e-5)


def test_a_solution_too_large_to_find_is_not_refuted():
    assert solve_lcp([[1, -1], [-1, 1 + 1e-13]], [-1, 0]).status in ("solved", "numerical_failure")


def test_rounding_is_no_contradiction():
    none = Pairs(*(np.zeros(0, kind) for kind in (int, float, float, int, float, float)))
    bounds = np.array([0.1, 0.2, -INF]), np.array([INF, INF, 0.3])
    problem = Problem(sp.csr_array([[1.0, 1.0]]), *bounds, none, np.zeros(0, int))
    check(problem, solve(problem, Options()), "solved")


@pytest.mark.parametrize(("excess", "status"), [(1e-7, "solved"), (1e-4, "infeasible")])
def test_the_tolerance_decides_a_near_miss(excess, status):
    side = np.append(np.zeros(6), excess - 1)
    problem = replace(odd_sum(3), lower=odd_sum(3).lower + side, upper=odd_sum(3).upper + side)
    check(problem, solve(problem, Options()), status)


def test_a_limit_keeps_the_points_of_independent_blocks():
    (a, best_a), (b, best_b), n, m = knapsack(30, 0), knapsack(30, 1), 30, 31
    place = np.concatenate([np.arange(n), 2 * n + np.arange(m)]), np.concatenate([n + np.arange(n), 91 + np.arange(m)])
    lower, upper, pairs = np.zeros(2 * (n + m)), np.zeros(2 * (n + m)), []
    for part, at in zip((a, b), place, strict=True):
        lower[at], upper[at] = part.lower, part.upper
        pairs.append(replace(part.pairs, first=at[part.pairs.first], second=at[part.pairs.second]))
    goal = replace(a.objective, linear=np.append(a.objective.linear, b.objective.linear))
    both = Problem(sp.block_diag([a.matrix, b.matrix], "csr"), lower, upper, pairs[0].join(pairs[1]), a.integers, goal)
    outcome = solve(both, Options(node_limit=60))
    assert (outcome.status, outcome.nodes) == ("node_limit", 60) and violation(both, outcome.point) < 1e-9
    assert -INF < outcome.bound <= best_a + best_b <= goal.linear @ outcome.point + 1e-9


@pytest.mark.parametrize(("ray", "endless"), [([1, 1], True), ([0, 0], False), ([0, 1], False), ([2, 1], False)])
def test_the_last_check_of_a_ray(ray, endless):
    """Minimise -x, with x <= y."""
    none = odd_sum(1).pairs.take(np.zeros(0, int))
    bounds = np.array([0, 0, -INF]), np.array([INF, INF, 0])
    problem = Problem(sp.csr_array([[1.0, -1.0]]), *bounds, none, none.first, Objective(np.array([-1.0, 0.0])))
    assert passes(problem, Outcome(Status.UNBOUNDED, point=np.ones(2), ray=np.array(ray, float)), 1e-6) == endless


def test_a_search_that_starts_again_does_not_lower_the_bound():
    findings = Findings(Task(odd_sum(5), Options(), Monitor()).incumbent)
    for value in -5.0, -9.0:
        findings.take(LowerBound(value, -np.inf), "search")
    assert findings.report(Status.TIME_LIMIT, "search").bound == -5
