"""Verdicts and optima agree with brute force over all branches. Set RECR_SEEDS to multiply the number of problems."""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr import OptionError
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Pairs, Problem
from pyomo_recr.studies.pieces import Pieces
from tests.support.systems import branches, brute_force, check, knapsack, minimum, random_problem, violation

MORE = int(os.environ.get("RECR_SEEDS", 1))


@pytest.mark.parametrize(
    ("method", "count"),
    [
        ("auto", 600),
        ("h-recr", 200),
        ("p-recr", 200),
        ("reqr", 200),
        pytest.param("pd-recr", 2000, marks=pytest.mark.long),
    ],
)
def test_systems(method, count):
    seen = Counter()
    for seed in range(count * MORE):
        problem = random_problem(seed)
        try:
            outcome = solve(problem, Options(method=method))
        except OptionError:
            assert method == "pd-recr"  # and this is no LCP
            continue
        check(problem, outcome, brute_force(problem)[0])
        seen[outcome.status] += 1
    assert seen["solved"] >= 20 and seen["infeasible"] >= 20


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("objective", [None, "linear", "convex"])
def test_objectives_and_integers(objective, integers):
    seen = set()
    for seed in [10_501, 11_248, *range(10_000, 10_000 + 150 * MORE)]:  # the first two have degenerate optima of 0
        problem = random_problem(seed, objective, integers)
        status, value = brute_force(problem)
        check(problem, solve(problem, Options()), status, value)
        seen.add(status)
    assert seen == {"solved", "infeasible"} | ({"unbounded"} if objective else set())


@pytest.mark.long
def test_a_nonconvex_objective_gets_a_point_and_no_false_claim():
    seen = set()
    for seed in range(60 * MORE):
        problem = random_problem(seed, "nonconvex")
        outcome, goal = solve(problem, Options(node_limit=100)), problem.objective
        if brute_force(replace(problem, objective=None))[0] == "infeasible":
            check(problem, outcome, "infeasible")
        else:
            check(problem, outcome, outcome.status, goal.value(outcome.point))
            other = solve(replace(problem, objective=Objective(np.zeros(problem.n))), Options()).point
            assert violation(problem, other) <= 1e-6 and outcome.bound <= goal.value(other) + 1e-9
        seen.add(outcome.status)
    assert seen >= {"solved", "unbounded", "infeasible"}


def test_a_deep_search_reaches_the_optimum_of_dynamic_programming():
    problem, best = knapsack(20)
    outcome = solve(problem, Options())
    check(problem, outcome, "solved", best)
    assert outcome.nodes > 50


def test_a_wide_gap_stops_early_with_true_bounds():
    problem, best = knapsack(20)
    outcome = solve(problem, Options(rel_gap=0.05))
    value = problem.objective.linear @ outcome.point
    assert outcome.bound <= best <= value + 1e-9 and value - outcome.bound <= 0.05 * abs(value)
    assert outcome.nodes < solve(problem, Options()).nodes


def side_by_side(problems):
    n, starts = sum(p.n for p in problems), np.cumsum([(0, 0), *((p.n, p.m) for p in problems)], axis=0)
    places = [np.r_[j + np.arange(p.n), n + i + np.arange(p.m)] for p, (j, i) in zip(problems, starts, strict=False)]
    order = np.argsort(np.concatenate(places))
    pairs = [
        replace(p.pairs, first=at[p.pairs.first], second=at[p.pairs.second])
        for p, at in zip(problems, places, strict=True)
    ]
    goals = [p.objective for p in problems]
    return Problem(
        sp.csr_array(sp.block_diag([p.matrix for p in problems], format="csr")),
        np.concatenate([p.lower for p in problems])[order],
        np.concatenate([p.upper for p in problems])[order],
        Pairs(*map(np.concatenate, zip(*(vars(p).values() for p in pairs), strict=True))),
        np.concatenate([at[p.integers] for p, at in zip(problems, places, strict=True)]),
        goals[0] and Objective(np.concatenate([g.linear for g in goals]), None, sum(g.constant for g in goals)),
    )


@pytest.mark.parametrize("objective", [None, "linear"])
def test_independent_blocks_add_up(objective):
    answers = [(p, *brute_force(p)) for p in (random_problem(seed, objective, True) for seed in range(150))]
    solved = [(p, value) for p, status, value in answers if status == "solved"]
    parts = [p for p, _ in solved]
    whole = side_by_side(parts)
    outcome = solve(whole, Options())
    check(whole, outcome, "solved", sum(value for _, value in solved))
    assert outcome.stage == "blocks"
    for kind in "infeasible", "unbounded":
        for odd in [p for p, status, _ in answers if status == kind][:8]:
            whole = side_by_side([*parts[:3], odd, *parts[3:6]])
            check(whole, solve(whole, Options()), kind)


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.long
def test_the_pieces_cover_every_branch_that_has_a_solution(integers):
    for seed in range(150 * MORE):
        problem = random_problem(seed, integers=integers)
        pieces = Pieces(problem, Options())
        found = list(pieces)
        assert pieces.complete
        assert all(violation(problem, v) <= 1e-8 for v, _ in found)
        assert len({tuple(np.round(v, 7)) for v, _ in found}) == len(found)
        points = [minimum(problem.matrix, np.zeros(problem.n), *ends)[1] for ends in branches(problem)]
        points = [v for v in points if v is not None]
        assert bool(found) == bool(points) and len(found) <= len(points)
        if all(isolated for _, isolated in found):
            assert all(any(np.allclose(v, w, atol=1e-7) for w, _ in found) for v in points)
