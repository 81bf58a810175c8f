"""Largest matchings, and the singular patterns that they keep from SuperLU."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.linalg import factor as factors
from pyomo_recr.linalg.matching import largest_matching


@pytest.mark.parametrize("seed", range(30))
def test_a_matching_is_as_large_as_the_rank_with_random_entries(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 12, 2)
    matrix = rng.uniform(1, 2, shape) * (rng.random(shape) < 0.2)
    columns = largest_matching(sp.csr_array(matrix))
    rows = np.flatnonzero(columns >= 0)
    assert matrix[rows, columns[rows]].all()
    assert len(rows) == len(set(columns[rows])) == np.linalg.matrix_rank(matrix)


def test_a_shuffled_grid_is_matched():
    rng, line = np.random.default_rng(0), sp.eye_array(150, k=1) + sp.eye_array(150, k=-1)
    grid = sp.kronsum(line, line, "csr")[rng.permutation(150**2)][:, rng.permutation(150**2)]
    assert sorted(largest_matching(grid)) == list(range(150**2))


def test_a_singular_pattern_is_solved_with_no_zero_pivot(monkeypatch):
    def strict(matrix, **settings):
        return factors.splu(matrix, **settings)

    monkeypatch.setattr(factors, "_superlu", strict)
    for seed in range(10):
        matrix = sp.random_array((400, 400), density=0.005, format="csr", rng=seed).ceil()
        side = matrix @ np.ones(400)
        assert matrix @ factors.factor(matrix)(side) == pytest.approx(side, abs=1e-6)
