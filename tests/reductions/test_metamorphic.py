"""Writing a problem another way changes neither the verdict nor the optimum. RECR_SEEDS multiplies the problems."""

import os
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Pairs, Problem
from tests.support.systems import INF, brute_force, check, random_problem

AWKWARD = [20_333, 20_454, 20_475, 20_625]  # sizes that only the objective tells, and optima far out
SEEDS = [*AWKWARD, *range(20_000, 20_000 + 60 * int(os.environ.get("RECR_SEEDS", 1)))]


def affine(problem, factors, shift):
    """Every item is multiplied by its factor, then the variables are shifted."""
    n, p, goal = problem.n, problem.pairs, problem.objective
    factors[problem.integers] = 1
    matrix = sp.csr_array(problem.matrix.toarray() * factors[n:, None] / factors[:n])
    moved = np.append(shift, matrix @ shift)

    def at(values, items):
        return values * factors[items] + moved[items]

    if goal:
        H = None if goal.hessian is None else goal.hessian.toarray() / np.outer(factors[:n], factors[:n])
        c, pull = goal.linear / factors[:n], np.zeros(n) if H is None else H @ shift
        goal = Objective(c - pull, None if H is None else sp.csr_array(H), goal.constant - shift @ (c - pull / 2))
    pairs = replace(p, lower=at(p.lower, p.first), upper=at(p.upper, p.first), offset=at(p.offset, p.second))
    return Problem(matrix, at(problem.lower, ...), at(problem.upper, ...), pairs, problem.integers, goal)


def scaled(low, high):
    return lambda p, rng: affine(p, 10 ** rng.uniform(low, high, p.n + p.m), np.zeros(p.n))


def shifted(problem, rng):
    return affine(problem, np.ones(problem.n + problem.m), np.round(rng.normal(0, 1000, problem.n)))


def shuffled(problem, rng):
    columns, rows, goal = rng.permutation(problem.n), rng.permutation(problem.m), problem.objective
    order = np.append(columns, problem.n + rows)
    place, p = np.argsort(order), problem.pairs.take(rng.permutation(len(problem.pairs)))
    if goal:
        hessian = None if goal.hessian is None else goal.hessian[columns][:, columns]
        goal = Objective(goal.linear[columns], hessian, goal.constant)
    matrix = sp.csr_array(problem.matrix.toarray()[rows][:, columns])
    pairs = replace(p, first=place[p.first], second=place[p.second])
    return Problem(matrix, problem.lower[order], problem.upper[order], pairs, np.sort(place[problem.integers]), goal)


def duplicated(problem, rng):
    """Every row and every pair twice."""
    n, m, p = problem.n, problem.m, problem.pairs
    again = replace(p, first=p.first + m * (p.first >= n), second=p.second + m * (p.second >= n))
    lower, upper = (np.append(ends, ends[n:]) for ends in (problem.lower, problem.upper))
    matrix = sp.vstack([problem.matrix] * 2, format="csr")
    return replace(problem, matrix=matrix, lower=lower, upper=upper, pairs=p.join(again))


def reworded(problem, rng):
    """Each pair on new rows that hold its sides negated: -high <= -a <= -low against -f."""
    p, size = problem.pairs, problem.n + problem.m
    sides = sp.vstack([sp.eye_array(problem.n), problem.matrix], format="csr")[np.append(p.first, p.second)]
    at, free = size + np.arange(len(p)), np.full(2 * len(p), INF)
    return replace(
        problem,
        matrix=sp.csr_array(sp.vstack([problem.matrix, -sides], format="csr")),
        lower=np.append(problem.lower, -free),
        upper=np.append(problem.upper, free),
        pairs=Pairs(at, -p.upper, -p.lower, at + len(p), p.sign, -p.offset),
    )


CHANGES = {
    "scaled by up to 1e6": scaled(0, 6),
    "scaled both ways": scaled(-3, 3),
    "answers of 1e10": scaled(10, 10),
    "coefficients of 1e-10 to 1e10": scaled(0, 10),
    "shifted": shifted,
    "shuffled": shuffled,
    "duplicated": duplicated,
    "reworded": reworded,
}


@pytest.fixture(scope="module")
def answers():
    kinds = (None, False), ("linear", True), ("convex", False)
    return [(p, *brute_force(p)) for p in (random_problem(seed, *kind) for seed in SEEDS for kind in kinds)]


@pytest.mark.parametrize("change", CHANGES)
def test_the_answer_is_the_same(change, answers):
    for seed, (problem, status, value) in enumerate(answers):
        other = CHANGES[change](problem, np.random.default_rng(seed))
        check(other, solve(other, Options()), status, value, within=1e-5 if change == "shifted" else 1e-6)


def test_rows_shrunk_below_the_tolerance_can_only_become_solvable(answers):
    """The tolerance is absolute, so a contradiction multiplied by 1e-6 may be none. The reverse must not happen."""
    for seed, (problem, status, value) in enumerate(answers):
        other = scaled(-6, 6)(problem, np.random.default_rng(seed))
        outcome = solve(other, Options())
        if status != "infeasible":
            check(other, outcome, status, value)
        elif outcome.status == "solved":
            check(replace(other, objective=None), outcome, "solved")


@pytest.mark.parametrize("size", [1e7, 1e10, 1e20, 1e30])
def test_generous_bounds_change_nothing(size, answers):
    for problem, status, value in answers:
        boxed = replace(problem, lower=np.maximum(problem.lower, -size), upper=np.minimum(problem.upper, size))
        outcome = solve(boxed, Options())
        if status == "unbounded":
            assert outcome.status in ("solved", "feasible", "numerical_failure")
        else:
            check(boxed, outcome, status, value)
