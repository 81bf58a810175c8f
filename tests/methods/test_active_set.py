"""The active set leaves a problem to the other stages before it spends much on guesses that have no solution."""

import pytest

from pyomo_recr import solve_lcp
from tests.support.families import make, residual


@pytest.mark.parametrize("seed", range(3))
def test_a_guess_with_no_solution_that_adds_violations_is_the_last(seed):
    p = make("market", 2000, seed)  # with every shipment in use, there are more equations than prices
    result = solve_lcp(p.M, -p.r)
    first, second = (step.violated for step in result.history if step.method == "active set")
    assert first < second and residual(p, result.x, result.z) < 1e-8
