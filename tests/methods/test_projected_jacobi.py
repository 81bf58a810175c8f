"""Free boundaries on a mesh take a few factorisations, however the system is scaled."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr import solve_lcp
from tests.support.families import make, residual
from tests.support.variants import scaled, shuffled


@pytest.mark.parametrize("rewrite", [lambda p, rng: p, scaled, shuffled])
def test_an_obstacle_takes_a_few_steps(rewrite):
    p = rewrite(make("obstacle", 120**2, 4), np.random.default_rng(0))
    result = solve_lcp(p.M, -p.r)
    assert result.stage == "smoothing" and len(result.history) <= 10 and residual(p, result.x, result.z) < 1e-8


def test_where_the_sweeps_diverge_another_stage_decides():
    p = make("obstacle", 80**2, 4)
    drift = sp.eye_array(80**2, k=1) - sp.eye_array(80**2, k=-1)
    M, q = sp.csr_array(p.M + 30 * drift), -p.r
    result = solve_lcp(M, q, time_limit=120)
    assert result.status == "solved" and np.abs(np.minimum(result.x, M @ result.x + q)).max() < 1e-8
