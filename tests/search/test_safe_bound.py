"""The rule for a safe bound, with multipliers of any quality, and on programs too large to pivot on."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.driver.solve import solve
from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.linalg.sums import Sums
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Pairs, Problem
from pyomo_recr.search.lp.polish import corrected_bounds
from pyomo_recr.search.lp.program import Operators, Program
from pyomo_recr.search.lp.safe_bound import safe_bound

INF = np.inf


def program_of(A, cost, lower, upper, H=None):
    curvature = None if H is None else Curvature(sp.csr_array(H))
    return Program(
        Operators(Sums(sp.csr_array(A)), curvature), *(np.array(part, float) for part in (cost, lower, upper))
    )


@pytest.mark.parametrize("seed", range(20))
def test_any_multipliers_give_a_bound_and_the_best_a_sharp_one(seed):
    rng = np.random.default_rng(seed)
    A, G, v = (rng.integers(-3, 4, shape) * 1.0 for shape in ((3, 5), (2, 5), 5))
    H, items, weights = G.T @ G, np.append(v, A @ v), rng.integers(-1, 2, 8) * 1.0
    cost = weights[:5] + A.T @ weights[5:] - H @ v
    program = program_of(A, cost, items - 7 * (weights <= 0), items + 7 * (weights >= 0), H)
    least = cost @ v + v @ H @ v / 2
    for noise in 1e-12, 1e-6, 1, 100:
        y, p = weights[5:] + noise * rng.normal(size=3), program.anchor(v + noise * rng.normal(size=5))
        assert -INF < safe_bound(program, y, p, items).value <= least
    assert safe_bound(program, weights[5:], program.anchor(v), items).value == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize(("end", "expected"), [(1e15, -1000), (INF, -INF)])
def test_a_tiny_reduced_cost_is_charged_over_the_whole_range(end, expected):
    program = program_of([[1.0, 0.0]], [1e9, -1e-12], [0, 0, 0], [1, end, 1])
    assert safe_bound(program, np.zeros(1), np.zeros(0), np.zeros(3)).value == pytest.approx(expected)


def test_a_rough_multiplier_bounds_nothing_until_it_is_corrected():
    program = program_of([[3.0]], [1], [-INF, 6], [INF, INF])
    first, *_, last = corrected_bounds(program, np.array([0.3333333]), np.zeros(0), np.array([2.0, 6.0]))
    assert first.value == -INF and 2 - 1e-14 < last.value <= 2


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_valley_of_hundreds_of_variables(seed):
    """Each square ties a variable faintly to one of the first few, and all vanish at the planted point."""
    rng, n = np.random.default_rng(seed), 400
    planted, every = rng.choice([-1, 1], n) * 10 ** rng.uniform(0, 4, n), np.arange(n)
    ties = sp.csr_array((np.ones(n - 1), (every[1:], rng.integers(0, np.minimum(every[1:], 5)))), (n, n))
    G = ties + sp.diags_array(np.append(1, 10 ** rng.uniform(-3, 0, n - 1)))
    target, bounded = G @ planted, rng.random(n) < 0.4
    lower, upper = np.where(bounded & (planted > 0), 0, -INF), np.where(bounded & (planted < 0), 0, INF)
    pair = Pairs(*map(np.array, ([0], [planted[0] - 10], [INF], [1], [1.0], [planted[1]])))
    goal = Objective(-2 * G.T @ target, sp.csr_array(2 * G.T @ G), target @ target)
    outcome = solve(Problem(sp.csr_array((0, n)), lower, upper, pair, every[:0], goal), Options(time_limit=120))
    assert outcome.status == "solved" and outcome.bound <= 0
    assert ((G @ outcome.point - target) ** 2).sum() <= 1e-14 * (target @ target)
