"""Where the central path of a system that is not monotone turns back, it is followed round."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.lcp_forms import System
from pyomo_recr.methods.central_path import Path
from pyomo_recr.methods.interior_point import DEPTH, _mehrotra, _past_folds


def ended(points):
    """The last point, and what the generator returns."""
    try:
        while True:
            y, _ = next(points)
    except StopIteration as end:
        return y, end.value


@pytest.mark.parametrize(
    ("M", "q"), [([[6, 4, 2], [2, 3, 3], [1, 4, 1]], [-4, -3, -6]), ([[5, 1, 1], [0, 3, 4], [4, 5, 2]], [-6, -3, -3])]
)
def test_newtons_steps_jam_and_continuation_gets_past(M, q):
    M, q, free = np.array(M, float), np.array(q, float), np.full(6, np.inf)
    path = Path(System(sp.csr_array(M), q, np.zeros(3), free[:3], 0, -free, free))
    x, jam = ended(_mehrotra(path, path.start(DEPTH)))
    assert np.abs(np.minimum(x, M @ x + q)).max() > 1
    x, _ = ended(_past_folds(path, jam))
    assert np.abs(np.minimum(x, M @ x + q)).max() < 1e-9
