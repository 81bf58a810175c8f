"""The search's kernel, forced on from the first node: its verdicts, its checks, its proofs and its limits.

RECR_ORACLE_SEEDS sets the number of models of each kind for the exact oracle: 5000 makes a run of 20,000.
"""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.mpec import Complementarity, complements

from benchmarks import cases
from benchmarks.solvers.linear_peers import scip
from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.problem import Problem
from pyomo_recr.proof import Farkas, margin
from pyomo_recr.search.kernel import arrays, checks
from pyomo_recr.search.kernel.bridge import Kernel
from pyomo_recr.search.kernel.lifting import lift
from pyomo_recr.search.kernel.presolve import presolve
from pyomo_recr.search.kernel.transfer import simplex_of
from pyomo_recr.search.lp.safe_bound import safe_bound
from pyomo_recr.search.relaxations.protocol import LinearNodes
from pyomo_recr.subsolvers.highs import Highs
from tests.certificates.specimens import Names
from tests.search.test_exact_oracle import verdict
from tests.search.test_safe_bound import program_of
from tests.support import families
from tests.support import rational_oracle as oracle
from tests.support.kernel import FAULTS, force_kernel, spoiler
from tests.support.rational_judge import judge_optimum
from tests.support.rational_models import ZERO, PlainDice, awkward
from tests.support.schedules import only_plugins
from tests.support.systems import INF, brute_force, check, knapsack, odd_sum, random_problem, violation

SEEDS = int(os.environ.get("RECR_ORACLE_SEEDS", 60))


def bilevel(n, seed):
    return Reader().read(cases.to_pyomo(families.bilevel(n, seed))).problem


def value(problem, outcome):
    return problem.objective.linear @ outcome.point


def oracle_verdicts(seeds):
    """Awkward numbers and plain ones, each with a linear objective and with none."""
    for seed in seeds:
        for model in awkward(seed, "linear"), awkward(seed, "linear", PlainDice, 7):
            for variant in model, replace(model, linear=[ZERO] * model.n):
                try:
                    yield judge_optimum(variant, *oracle.optimum(variant))
                except AssertionError as error:
                    raise AssertionError(f"seed {seed}: {error}") from error


@pytest.mark.parametrize("sparse", [False, True])
def test_the_exact_oracle_finds_no_wrong_verdict(monkeypatch, sparse):
    runner = force_kernel(monkeypatch, sparse=sparse)
    counts = Counter(oracle_verdicts(range(sparse, SEEDS, 2)))
    print(dict(counts), runner.nodes, "nodes")
    assert counts["unproved"] <= max(2, 0.002 * counts.total()) and runner.nodes > counts.total()


@pytest.mark.parametrize("sparse", [False, True])
def test_nor_on_squares_and_products(monkeypatch, sparse):
    runner, kinds = force_kernel(monkeypatch, sparse=sparse), ("convex", "disguised", "nonconvex")
    counts = Counter(verdict(seed, kind, node_limit=500) for seed in range(sparse, SEEDS // 3, 2) for kind in kinds)
    assert counts["unproved"] <= max(2, 0.02 * counts.total()) and runner.nodes > counts.total()


@pytest.mark.parametrize("room", [100, 4])
def test_sparse_factors_find_the_optimum_of_highs_in_any_room(monkeypatch, room):
    """A dense basis is all nucleus. With little room, going back to an ancestor needs new factors."""
    problem = bilevel(14, 3)
    optimum = value(problem, solve(problem, Options(lo_solver="highspy")))
    runner = force_kernel(monkeypatch, sparse=True)
    monkeypatch.setattr(arrays, "ETA_ROOM", room)
    check(problem, outcome := solve(problem, Options()), "solved", optimum)
    assert runner.nodes > 0.95 * outcome.nodes > 100


def test_a_dense_convex_objective_has_the_optimum_of_its_best_support(monkeypatch):
    """At most two of six assets, by x * y == 0 and a sum of the y."""
    root = np.random.default_rng(0).normal(size=(6, 6))
    risk, m = root @ root.T + np.eye(6), pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(6), bounds=(0, 1)), pyo.Var(range(6), bounds=(0, 1))
    m.whole, m.few = pyo.Constraint(expr=sum(m.x.values()) == 1), pyo.Constraint(expr=sum(m.y.values()) >= 4)
    m.either = pyo.Constraint(range(6), rule=lambda m, i: m.x[i] * m.y[i] == 0)
    m.risk = pyo.Objective(expr=sum(risk[i, j] * m.x[i] * m.x[j] for i in m.x for j in m.x))
    shares = np.linspace([0, 1], [1, 0], 20001)
    best = min(((shares @ risk[np.ix_(two, two)]) * shares).sum(axis=1).min() for two in combinations(range(6), 2))
    runner = force_kernel(monkeypatch)
    results = pyo.SolverFactory("recr").solve(m)
    assert pyo.check_optimal_termination(results) and pyo.value(m.risk) == pytest.approx(best) and runner.nodes > 5


def box_conditions():
    """Those of a concave QP on [0, 1]^2, with the multipliers as variables 2 to 5."""
    m = pyo.ConcreteModel()
    m.x, m.below, m.above = pyo.Var([0, 1]), pyo.Var([0, 1]), pyo.Var([0, 1])
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] <= 5)
    slopes = [-4 * m.x[0] + m.x[1] + 2, m.x[0] - 2 * m.x[1] + 1]
    m.flat = pyo.Constraint([0, 1], rule=lambda m, i: slopes[i] == m.below[i] - m.above[i])
    m.low = Complementarity([0, 1], rule=lambda m, i: complements(m.below[i] >= 0, m.x[i] >= 0))
    m.high = Complementarity([0, 1], rule=lambda m, i: complements(m.above[i] >= 0, 1 - m.x[i] >= 0))
    m.goal = pyo.Objective(expr=m.x[0] + m.x[1] / 2 - (m.above[0] + m.above[1]) / 2)
    return m


def test_probing_bounds_the_multipliers_of_a_box(monkeypatch):
    force_kernel(monkeypatch)
    only_plugins(monkeypatch, "obbt")
    first = pyo.SolverFactory("recr").solve(box_conditions(), options={"node_limit": 1})
    assert -1.5 - 1e-6 <= first.problem.lower_bound <= 0
    whole = pyo.SolverFactory("recr").solve(box_conditions())
    assert pyo.check_optimal_termination(whole) and whole.problem.upper_bound == pytest.approx(0, abs=1e-9)


def test_presolve_takes_out_copies_slacks_and_rows_of_one_variable():
    """The rows are x + 3y <= 6, -2x - 6y <= -2, 4x >= 1, and x - y + 2s = 5 with s >= 0."""
    matrix = sp.csr_array([[1.0, 3, 0], [-2, -6, 0], [4, 0, 0], [1, -1, 2]])
    lower, upper = np.array([-INF, -INF, 0, -INF, -INF, 1, 5]), np.array([INF, INF, INF, 6, -2, INF, 5])
    problem = Problem(matrix, lower, upper, odd_sum(1).pairs.take(np.zeros(0, int)), np.zeros(0, int))
    small = presolve(lift(problem, LinearNodes(np.array([1.0, 1, 0]))), 3)
    assert small.matrix.toarray().tolist() == [[1, 3], [1, -1]]
    assert (small.lower.tolist(), small.upper.tolist()) == ([0.25, -INF, 1, -INF], [INF, INF, 6, 5])
    assert small.invert(np.array([2.0, 1, 5, 1]), 3).tolist() == [2, 1, 2]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.long
@pytest.mark.parametrize("sparse", [False, True])
def test_a_spoilt_basis_costs_only_time(monkeypatch, fault, sparse):
    dense, (sack, best) = bilevel(8, 0), knapsack(12)
    optimum = value(dense, solve(dense, Options(lo_solver="highspy")))
    runner = force_kernel(monkeypatch, spoil=spoiler(fault), sparse=sparse)
    assert Counter(oracle_verdicts(range(SEEDS // 20)))["unproved"] <= max(1, SEEDS // 500)
    for seed in range(15):
        for kind in None, "linear":
            problem = random_problem(seed, kind, integers=seed % 2)
            check(problem, solve(problem, Options()), *brute_force(problem))
    check(sack, solve(sack, Options()), "solved", best)
    check(dense, solve(dense, Options()), "solved", optimum)
    assert Certificate(odd_sum(7), solve(odd_sum(7), Options()).proof, 1e-6, Names()).verify()
    assert runner.nodes > 200


def test_without_its_checks_a_spoilt_tableau_does_mislead(monkeypatch):
    """So the test above can fail."""
    force_kernel(monkeypatch, compiled=False, spoil=spoiler("a row of zeros"))
    monkeypatch.setattr("pyomo_recr.search.kernel.subtree.margin", lambda *arguments: 1.0)
    sacks = [knapsack(12, seed) for seed in range(4)]
    outcomes = [(solve(problem, Options()), problem, best) for problem, best in sacks]
    assert any(found.status != "solved" or value(problem, found) > best + 0.5 for found, problem, best in outcomes)


@pytest.mark.parametrize("seed", range(30))
def test_its_checks_agree_with_their_originals(seed):
    rng, m, n = np.random.default_rng(seed), 4, 6
    A, y = rng.normal(size=(m, n)) * 10.0 ** rng.integers(-3, 4, (m, n)), rng.normal(size=m) * (rng.random(m) < 0.8)
    cost = np.where(rng.random(n) < 0.5, y @ A, rng.normal(size=n))  # about half the reduced costs cancel
    items, widening = rng.normal(size=n + m), np.full(n + m, 1e-6)
    lower, upper = (items + way * np.where(rng.random(n + m) < 0.1, INF, rng.random(n + m)) for way in (-1, 1))
    none = np.zeros((0, 2), int)
    problem = Problem(sp.csr_array(A), lower, upper, odd_sum(1).pairs.take(none[:, 0]), none[:, 0])
    lp = simplex_of(lift(problem, LinearNodes(cost)), 0.0, widening, 0)
    model, t, duals = lp.model, lp.basis, arrays.new_workspace(lp, True).duals
    t.items[:], t.low[:], t.high[:], duals.weights[n:] = items, lower, upper, y

    with np.errstate(all="ignore"):
        checks.weigh(model, t, duals, True)
        original = safe_bound(program_of(A, cost, lower, upper), y, y[:0], items)
        assert checks.safe_bound(model, t, duals) == pytest.approx(original.value, abs=original.rounding / 2)
        checks.weigh(model, t, duals, False)
        theirs = margin(problem, Farkas(y.nonzero()[0], y[y != 0]), lower, upper, widening)
        ours = checks.margin(model, t, duals, True)
    assert ours <= theirs and ours == pytest.approx(theirs, abs=2e-9 * np.abs(duals.weights).sum())


@pytest.mark.parametrize("make", [lambda: bilevel(12, 1), lambda: knapsack(14)[0], lambda: odd_sum(9)])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.long
def test_it_is_right_as_plain_python_too(monkeypatch, make, sparse):
    """That checks every index, which the compiled code does not. Their sums differ in order, so their paths may."""
    outcomes = []
    for compiled in False, True:
        force_kernel(monkeypatch, compiled, sparse=sparse)
        outcomes.append(solve(make(), Options()))
    first, second = outcomes
    assert first.status == second.status and first.bound == pytest.approx(second.bound) and first.nodes > 50


@pytest.mark.parametrize("threads", [1, 2])
def test_bilevel_programs_have_the_optima_of_scip(monkeypatch, threads):
    pytest.importorskip("pyscipopt")
    runner = force_kernel(monkeypatch)
    for seed in range(4):
        problem, theirs = bilevel(18, seed), cases.to_pyomo(families.bilevel(18, seed))
        assert scip(theirs, 120)() == "optimal"
        check(problem, solve(problem, Options(threads=threads)), "solved", theirs.goal())
    assert runner.nodes > 1000


def test_its_multipliers_are_those_of_the_optimum(monkeypatch):
    problem = bilevel(10, 2)
    theirs = solve(problem, Options(lo_solver="highspy"))
    force_kernel(monkeypatch)
    ours = solve(problem, Options())
    assert ours.duals[:10] == pytest.approx(theirs.duals[:10], abs=1e-8)  # the leader's bounds
    assert ours.duals[: problem.n] + ours.duals[problem.n :] @ problem.matrix == pytest.approx(problem.objective.linear)


@pytest.mark.parametrize("threads", [1, 2])
def test_its_leaves_make_a_proof(monkeypatch, threads):
    runner, problem = force_kernel(monkeypatch), odd_sum(13)
    outcome = solve(problem, Options(threads=threads))
    assert Certificate(problem, outcome.proof, 1e-6, Names()).verify() and runner.nodes >= outcome.nodes > 1000


def test_its_leaves_prove_an_optimum(monkeypatch):
    runner, model = force_kernel(monkeypatch), cases.to_pyomo(families.bilevel(14, 0))
    pyo.SolverFactory("recr").solve(model)
    for_the_solve, runner.nodes = runner.nodes, 0
    results = pyo.SolverFactory("recr").solve(model.clone(), options={"prove_optimum": True})
    assert results.certificate.verify() and runner.nodes > for_the_solve + 50


def test_it_takes_the_rows_of_cuts(monkeypatch):
    runner, lines = force_kernel(monkeypatch), []
    only_plugins(monkeypatch, "intersection cuts")
    monkeypatch.setattr(
        Kernel, "takes", lambda kernel, node, *_: kernel.can_take(node) and kernel.runner()._relaxation.cuts
    )
    for problem, optimum in (knapsack(14, seed) for seed in range(5)):
        check(problem, outcome := solve(problem, Options(), log=lines.append), "solved", optimum)
        assert outcome.duals is not None
    assert sum("starts again" in line for line in lines) >= 2 and runner.nodes > 250


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("limit", [7, 500, 12_001])
def test_a_node_limit_holds_and_leaves_a_true_bound(monkeypatch, limit, threads):
    problem = bilevel(30, 101)
    force_kernel(monkeypatch)
    outcome = solve(problem, Options(node_limit=limit, threads=threads))
    best = solve(problem, Options())
    assert outcome.status == "node_limit" and outcome.nodes == limit and -INF < outcome.bound <= value(problem, best)
    assert outcome.point is None or violation(problem, outcome.point) < 1e-9


@pytest.mark.parametrize("threads", [1, 2])
def test_a_time_limit_ends_a_search_in_the_kernel(monkeypatch, threads):
    runner = force_kernel(monkeypatch)
    outcome = solve(bilevel(70, 0), Options(time_limit=1, threads=threads))
    assert outcome.status == "time_limit" and runner.nodes > 0


def test_an_executor_runs_it_too(monkeypatch):
    problem, runner = bilevel(20, 100), force_kernel(monkeypatch)
    optimum = value(problem, solve(problem, Options()))
    monkeypatch.setattr("pyomo_recr.search.parallel.SERIAL_DIVES", 0)
    monkeypatch.setattr("pyomo_recr.search.kernel.bridge.LONGEST", 3e3)
    runner.nodes, lines = 0, []
    with ThreadPoolExecutor(2) as pool:
        outcome = solve(problem, Options(executor=pool), log=lines.append)
        proof = solve(odd_sum(11), Options(executor=pool), log=lines.append).proof
        assert len(pool._threads) > 0 and not any("executor failed" in line for line in lines)
    check(problem, outcome, "solved", optimum)
    assert Certificate(odd_sum(11), proof, 1e-6, Names()).verify() and runner.nodes > outcome.nodes


@pytest.mark.parametrize("lo_solver", ["highspy", "piqp", Highs])
def test_a_chosen_sub_solver_gets_every_node(monkeypatch, lo_solver):
    runner, (problem, best) = force_kernel(monkeypatch), knapsack(8)
    check(problem, solve(problem, Options(lo_solver=lo_solver)), "solved", best)
    assert runner.nodes == 0


def test_a_node_limit_beyond_64_bits_is_none(monkeypatch):
    runner, (problem, best) = force_kernel(monkeypatch), knapsack(8)
    check(problem, solve(problem, Options.read({"node_limit": 1e20})), "solved", best)
    assert runner.nodes > 0
