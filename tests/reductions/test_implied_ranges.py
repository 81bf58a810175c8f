"""The ranges that single rows imply."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.problem import Problem
from pyomo_recr.reductions.implied_ranges import implied_ranges
from tests.support.systems import odd_sum

INF = np.inf


def test_ranges_pass_from_row_to_row():
    """x >= 0 and y >= 1 with 2x + y <= 7; z = -3x; and w - z >= 2."""
    matrix = sp.csr_array([[2.0, 1, 0, 0], [3, 0, 1, 0], [0, 0, -1, 1]])
    lower, upper = np.array([0, 1, -INF, -INF, -INF, 0, 2]), np.array([INF, INF, INF, INF, 7, 0, INF])
    none = np.zeros(0, int)
    ranges = implied_ranges(Problem(matrix, lower, upper, odd_sum(3).pairs.take(none), none))
    assert ranges == pytest.approx(np.array([[0, 1, -9, -7], [3, 7, 0, INF]]))
