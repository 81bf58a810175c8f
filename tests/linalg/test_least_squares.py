"""A sparse matrix with very many rows, whose long columns would fill a sparse factorisation."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.linalg.factor import least_squares


def test_a_tall_matrix_needs_no_sparse_factors(monkeypatch):
    monkeypatch.setattr("pyomo_recr.linalg.factor.splu", lambda *arguments, **settings: pytest.fail("it used SuperLU"))
    rng = np.random.default_rng(0)
    matrix, b = sp.random_array((3000, 100), density=0.02, rng=rng, format="csr"), rng.normal(size=3000)
    assert least_squares(matrix, b) == pytest.approx(np.linalg.lstsq(matrix.toarray(), b, rcond=None)[0], abs=1e-8)
