"""A sub-solver that lies or breaks costs time, never the answer."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.piqp import Piqp
from pyomo_recr.subsolvers.protocol import Answer, State
from tests.support.systems import brute_force, check, knapsack, odd_sum, random_problem


def crash(answer, rng, n, m):
    raise RuntimeError("the licence has run out")


FAULTS = {
    "unknown status": lambda answer, rng, n, m: Answer(State.UNKNOWN),
    "infeasible, with no ray": lambda answer, rng, n, m: Answer(State.INFEASIBLE),
    "wrong Farkas ray": lambda answer, rng, n, m: Answer(State.INFEASIBLE, duals=rng.normal(size=m)),
    "wrong unbounded ray": lambda answer, rng, n, m: Answer(State.UNBOUNDED, answer.point, ray=rng.normal(size=n)),
    "wrong duals": lambda answer, rng, n, m: replace(answer, duals=rng.normal(size=m)),
    "no duals": lambda answer, rng, n, m: replace(answer, duals=None),
    "wrong point": lambda answer, rng, n, m: Answer(State.OPTIMAL, rng.normal(size=n), np.zeros(m)),
    "NaN": lambda answer, rng, n, m: Answer(answer.state, np.full(n, np.nan), np.full(m, np.nan), np.full(n, np.nan)),
    "exception": crash,
    "wrong bound": None,  # a true optimum, with its duals, of the opposite cost
}


def faulty(real, fault, struck):
    rng = np.random.default_rng(0)

    class Faulty:
        def __init__(self, matrix, hessian):
            self.solver, self.shape = real(matrix, hessian), matrix.shape[::-1]

        def solve(self, cost, lower, upper, monitor):
            if rng.random() < 0.4:
                return self.solver.solve(cost, lower, upper, monitor)
            struck.append(fault)
            if FAULTS[fault] is None:
                return self.solver.solve(-cost, lower, upper, monitor)
            return FAULTS[fault](self.solver.solve(cost, lower, upper, monitor), rng, *self.shape)

    return Faulty


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.long
def test_the_solve_recovers(fault):
    struck = []
    options = Options(method="h-recr", lo_solver=faulty(Highs, fault, struck), qo_solver=faulty(Piqp, fault, struck))
    for seed in range(25):
        for kind in None, "linear", "convex":
            problem = random_problem(seed, kind)
            check(problem, solve(problem, options), *brute_force(problem))
    problem, best = knapsack(10)
    check(problem, solve(problem, options), "solved", best)
    check(odd_sum(5), solve(odd_sum(5), options), "infeasible")
    assert len(struck) > 50


def test_the_failure_is_named_when_the_fallback_fails_too(monkeypatch):
    monkeypatch.setattr(Highs, "solve", lambda *arguments: Answer(State.INFEASIBLE))
    problem, best = knapsack(4)
    check(problem, solve(problem, Options(method="p-recr")), "solved", best)  # small enough for pivoting
    monkeypatch.setattr("pyomo_recr.search.lp.program.WORK", 0)
    outcome = solve(knapsack(4)[0], Options(method="p-recr"))
    assert outcome.status in ("numerical_failure", "feasible") and outcome.proof is None


def test_a_proof_that_fails_the_last_check_is_not_reported(monkeypatch):
    monkeypatch.setattr("pyomo_recr.search.lp.solver.ConvexSolver.firm", lambda *arguments: True)
    barely = odd_sum(3)
    barely.lower[-1] = barely.upper[-1] = 2 + 2e-7  # solvable within the tolerance
    outcome = solve(barely, Options(method="p-recr", max_iterations=0))
    assert outcome.status in ("numerical_failure", "solved") and outcome.proof is None
