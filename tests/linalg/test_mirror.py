"""Optimality conditions are recognised in any order and any units, and are solved even where they are singular."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.linalg.mirror import mirrored_rows, symmetrising
from pyomo_recr.linalg.shifted import Shifted

VARIABLES, EQUATIONS = 60, 25


def conditions(rng, repeats=0):
    """[[H, -A'], [A, 0]], with the first rows of A stated twice."""
    A = sp.random_array((EQUATIONS, VARIABLES), density=0.08, rng=rng) + sp.eye_array(EQUATIONS, VARIABLES)
    A = sp.vstack([A, A.tocsr()[:repeats]])
    return sp.block_array([[sp.diags_array(rng.uniform(1, 2, VARIABLES)), -A.T], [A, None]], format="csr")


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_and_negated_equations_return_to_their_multipliers(seed):
    rng = np.random.default_rng(seed)
    K, shuffle = conditions(rng), np.append(np.arange(VARIABLES), VARIABLES + rng.permutation(EQUATIONS))
    written = sp.csr_array(sp.diags_array(np.append(np.ones(VARIABLES), rng.choice([-1, 1], EQUATIONS))) @ K[shuffle])
    order, signs = mirrored_rows(written, VARIABLES)
    assert np.array_equal(signs[:, None] * written[order].toarray(), K.toarray())


def test_factors_on_the_rows_are_found_only_if_there_are_any():
    rng = np.random.default_rng(0)
    K = sp.csr_array(sp.diags_array(10 ** rng.uniform(-3, 3, VARIABLES + EQUATIONS)) @ conditions(rng))
    symmetric = symmetrising(K)[:, None] * K.toarray()
    assert symmetric == pytest.approx(symmetric.T, rel=1e-10)
    assert symmetrising(sp.csr_array([[1.0, 1, 1], [1, 1, 1], [2, 1, 1]])) is None


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_a_singular_system_that_has_solutions(is_symmetric):
    rng = np.random.default_rng(0)
    K = conditions(rng, repeats=5).tolil()
    K[0, 1] += 0 if is_symmetric else 0.5
    K, diagonal = K.tocsr(), np.append(10 ** rng.uniform(-6, 6, VARIABLES), np.zeros(EQUATIONS + 5))
    whole, shifted = K + sp.diags_array(diagonal), Shifted(K)
    b = whole @ rng.normal(size=len(diagonal))
    assert shifted.is_symmetric == is_symmetric
    assert whole @ shifted.factor(diagonal)(b) == pytest.approx(b, abs=1e-6)
