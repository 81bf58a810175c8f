"""The convex part of a symmetric matrix."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import convex_split


def symmetric(n, density):
    G = sp.random_array((n, n), density=density, rng=0, data_sampler=np.random.default_rng(0).standard_normal)
    return sp.csr_array(G + G.T)


@pytest.mark.parametrize(
    "H",
    [
        symmetric(30, 1.0),
        symmetric(300, 0.01),
        sp.block_diag([sp.csr_array((300, 300)), symmetric(10, 1.0)], format="csr"),
        sp.csr_array(-np.ones((3, 3))),
        sp.csr_array((3, 3)),
    ],
    ids=["dense", "sparse", "block", "concave", "zero"],
)
def test_both_parts_of_the_split_are_convex(H):
    P = convex_split(H)
    assert abs(P - P.T).sum() < 1e-12 and P.nnz <= H.nnz + H.shape[0]
    assert np.linalg.eigvalsh(P.toarray())[0] > -1e-10 and np.linalg.eigvalsh((P - H).toarray())[0] > -1e-10


def test_the_dense_split_is_the_papers():
    H = symmetric(30, 1.0)
    P = convex_split(H)
    assert abs(P @ (P - H)).max() < 1e-10
    assert abs(convex_split(P) - P).max() == 0
