"""Compensated sums against exact fractions, and what is done about a factorisation that would take too long."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import pyomo_recr
from pyomo_recr.linalg import work
from pyomo_recr.linalg.compensated import Compensated

EPS = np.finfo(float).eps


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_each_grade_keeps_its_bound_on_long_sums_that_cancel(seed, storage):
    rng = np.random.default_rng(seed)
    A, x = rng.random((4, 3000)) * 10 ** rng.uniform(-8, 8, (4, 1)), np.repeat([0.1, -0.1], 1500)
    constant, terms, rows = -A @ x, A @ np.abs(x), Compensated(storage(A))
    sums = [sum(Fraction(a) * Fraction(b) for a, b in zip(row, x, strict=True)) for row in A]
    left = np.array([float(total + Fraction(c)) for total, c in zip(sums, constant, strict=True)])
    assert (np.abs(rows.closely(x, constant) - left) <= EPS * terms).all()
    assert (np.abs(rows.precisely(x, constant) - left) <= 1e-22 * terms).all()
    assert rows.exactly([1e200 * x, x, -1e200 * x]) == pytest.approx(np.array(sums, float), rel=4 * EPS, abs=0)


def test_nothing_relies_on_a_float_wider_than_a_double():
    sources = Path(pyomo_recr.__file__).parent.rglob("*.py")
    assert not [path for path in sources if "longdouble" in path.read_text() or "float128" in path.read_text()]


@pytest.mark.long
def test_only_a_matrix_that_fills_in_is_refused_for_lack_of_time(monkeypatch):
    rng, size = np.random.default_rng(0), 20_000
    shuffle = rng.permutation(size)
    chain = sp.diags_array([1.0, 1, 4, 1, 1], offsets=range(-2, 3), shape=(size, size), format="csr")[shuffle][
        :, shuffle
    ]
    tangle = chain + sp.random_array((size, size), density=2 / size, rng=rng)
    assert work.sparse_fits(sp.csc_array(tangle), pivots=False)
    monkeypatch.setattr(work, "_seconds_left", lambda: 1.0)
    assert work.sparse_fits(sp.csc_array(chain), pivots=False) and not work.sparse_fits(sp.csc_array(tangle), False)
