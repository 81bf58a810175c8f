"""`solve_lcp` and `solve_slcc`: what they accept, what they refuse, and what the result holds."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_recr import ModelError, OptionError, Status, solve_lcp, solve_slcc
from pyomo_recr.matrices.input_checks import join, read_matrix
from tests.support.families import make, residual

M = np.array([[2, 1, 0], [1, 2, 0], [0, 1, 3]])
q = np.array([-5, -4, 1])
X, W = [2, 1, 0], [0, 0, 2]
FORMATS = "csr", "csc", "coo", "lil", "dok", "dia", "bsr"


def untidy(kind, dtype):
    """M, stored with unsorted indices, duplicates and a zero."""
    data, indices = np.array([1, 1, 1, 0, 2, 1, 5, 1, -2], dtype), np.array([1, 0, 0, 2, 1, 0, 2, 1, 2])
    if kind == "coo":
        return sp.coo_array((data, (np.repeat([0, 1, 2], [4, 2, 3]), indices)))
    return sp.csr_array((data, indices, np.array([0, 4, 6, 9])))


MATRICES = {
    "list": M.tolist(),
    "integers": M,
    "unsigned": M.astype(np.uint8),
    "float32": M.astype(np.float32),
    "objects": M.astype(object),
    "fortran": np.asfortranarray(M, float),
    "strided": np.repeat(M * 1.0, 2, axis=1)[:, ::2],
    "matrix": M.view(np.matrix),
    **{f"{kind}_array": sp.coo_array(M * 1.0).asformat(kind) for kind in FORMATS},
    **{f"{kind}_matrix": sp.coo_matrix(M).asformat(kind) for kind in FORMATS},
    **{f"untidy {kind} {dtype}": untidy(kind, dtype) for kind in ("coo", "csr") for dtype in ("int8", "f4", "f8")},
}
VECTORS = {
    "list": q.tolist(),
    "tuple": tuple(q),
    "float32": q.astype(np.float32),
    "column": q[:, None] * 1.0,
    "row": q[None].view(np.matrix),
    "sparse column": sp.csc_array(q[:, None]),
    "sparse vector": sp.coo_array(q),
}


def stored(value):
    """The bytes of all that a matrix holds."""
    if isinstance(value, np.ndarray | list | tuple):
        return pickle.dumps(value)
    names = "data", "indices", "indptr", "coords", "rows", "offsets", "_dict"
    return pickle.dumps([getattr(value, name, None) for name in names])


@pytest.mark.parametrize("form", MATRICES)
def test_every_form_of_matrix_gives_the_same_result_and_is_left_alone(form):
    before = stored(MATRICES[form])
    result = solve_lcp(MATRICES[form], q)
    assert result.x == pytest.approx(X, abs=1e-9)
    assert np.array_equal(result.x, solve_lcp(M, q).x)
    assert stored(MATRICES[form]) == before


@pytest.mark.parametrize("form", VECTORS)
def test_every_form_of_vector_gives_the_same_result_and_is_left_alone(form):
    before = stored(VECTORS[form])
    assert solve_lcp(M, VECTORS[form]).x == pytest.approx(X, abs=1e-9)
    assert stored(VECTORS[form]) == before


def test_small_integers_do_not_overflow():
    twice = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert solve_lcp(twice, np.array([-128], np.int8)).x == pytest.approx([0.64])


@pytest.mark.parametrize("seed", range(40))
def test_blocks_are_joined_into_canonical_csr(seed):
    rng = np.random.default_rng(seed)
    heights, widths = rng.integers(0, 5, (2, 2)).tolist()
    dense = [
        [rng.normal(size=(h, w)) * (rng.random((h, w)) < rng.choice([0, 0.5, 1])) for w in widths] for h in heights
    ]

    def given(block):
        return read_matrix("block", rng.choice([np.array, sp.csc_array])(block)) if block.any() else None

    joined = join([[given(block) for block in row] for row in dense], heights, widths)
    expected = sp.csr_array(np.block(dense))
    assert joined.shape == expected.shape
    for part in "data", "indices", "indptr":
        assert np.array_equal(getattr(joined, part), getattr(expected, part))


def test_a_tidy_csr_matrix_is_not_copied():
    given = make("P11", 100).M
    joined = join(
        [[read_matrix("M", given), read_matrix("Q", sp.csr_array((100, 0)))], [None, None]], [100, 0], [100, 0]
    )
    assert np.shares_memory(joined.data, given.data)


def test_a_solution_and_its_evidence():
    result = solve_lcp(M, q)
    assert result.status == "solved" and result.status is Status.SOLVED
    assert result.w == pytest.approx(W, abs=1e-9)
    assert result.z.shape == (0,)
    assert result.residual <= 1e-9
    assert result.tight.tolist() == [[False, True], [False, True], [True, False]]
    assert result.certificate is None
    assert "solved" in repr(result) and result.stage in repr(result)


@pytest.mark.parametrize("family", ["P18", "P19", "P21"])
@pytest.mark.parametrize("storage", [sp.csr_array, sp.csr_array.toarray])
def test_the_full_form(family, storage):
    p = make(family, 30)
    result = solve_slcc(storage(p.M), p.r, Q=storage(p.Q), A=storage(p.A), B=storage(p.B), b=p.b)
    assert residual(p, result.x, result.z) <= 1e-6
    assert result.w == pytest.approx(p.M @ result.x + p.Q @ result.z - p.r, abs=1e-12)

    witness = result.witness  # a feasible dual that dominates x, with no duality gap
    assert (witness.u >= result.x).all()
    assert (p.M.T @ witness.u + p.A.T @ witness.v <= witness.c_x + 1e-9).all()
    assert (p.Q.T @ witness.u + p.B.T @ witness.v <= witness.c_z + 1e-9).all()
    primal, dual = witness.c_x @ result.x + witness.c_z @ result.z, p.r @ witness.u + p.b @ witness.v
    assert primal == pytest.approx(dual, abs=1e-5)


def test_a_block_that_is_left_out_is_zero():
    assert solve_slcc([[-1]], [-1], A=[[1]], b=1).x == pytest.approx([1])
    assert solve_slcc([[1]], [1], B=[[2]], b=[3]).z == pytest.approx([1.5])
    assert solve_slcc([[-1]], [1], Q=[[1]], A=[], B=[], b=[]).z[0] >= 1 - 1e-9
    assert solve_lcp([], []).status == "solved"


def test_infeasibility_comes_with_a_proof_and_no_point():
    result = solve_lcp([[1, -1], [-1, 1]], [-1, -1])
    assert result.status == "infeasible"
    assert result.x is result.z is result.w is result.residual is result.witness is result.tight is None
    assert result.certificate.verify()
    assert "pair[0]" in str(result.certificate)
    assert "result.certificate" in repr(result)
    assert pickle.loads(pickle.dumps(result)).certificate.verify()


@pytest.mark.parametrize("start", [[0, 1], [1, 0], [1, 1]])
def test_a_start_that_solves_is_returned_as_it_is(start):
    assert solve_lcp(-np.eye(2), [1, 1], x0=start).x.tolist() == start


def test_a_start_may_have_gaps():
    assert solve_lcp(M, q, x0=[2, np.nan, None]).x == pytest.approx(X, abs=1e-9)
    assert solve_slcc([[1]], [1], B=[[2]], b=[3], z0=[0]).z == pytest.approx([1.5])


def test_options_come_as_keywords_or_as_a_mapping():
    p = make("bimatrix", 60)
    assert solve_slcc(p.M, p.r, options={"time_limit": 0}).status == "time_limit"
    assert solve_slcc(p.M, p.r, options={"time_limit": 0}, time_limit=None).status == "solved"
    with pytest.raises(OptionError, match="time_limit"):
        solve_lcp(M, q, timelimit=1)
    with pytest.raises(OptionError, match="mapping"):
        solve_lcp(M, q, options="method=reqr")


def test_only_tee_prints(capfd):
    solve_lcp(M, q)
    assert capfd.readouterr() == ("", "")
    solve_lcp(M, q, tee=True)
    assert capfd.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"M": None}, "M is None"),
        ({"M": np.ones((3, 2))}, r"M has shape \(3, 2\), but must be square"),
        ({"M": np.ones(3)}, "two dimensions"),
        ({"M": [[1, 2], [3]]}, "M must be an array of real numbers"),
        ({"M": {"a": 1}}, "M must be an array of real numbers"),
        ({"M": M * 1j}, "M must hold real numbers"),
        ({"M": sp.csr_array(M * 1j)}, "M must hold real numbers"),
        ({"M": np.where(M == 3, np.nan, M)}, r"M\[2, 2\] is nan"),
        ({"M": np.ma.masked_equal(M, 3)}, r"M\[2, 2\] is nan"),
        ({"M": sp.csc_array(np.diag([1, np.inf], 1))}, r"M\[1, 2\] is inf"),
        ({"r": [1, 2]}, "r has shape .* length 3"),
        ({"r": M}, "r has shape"),
        ({"r": ["1", "2", "3"]}, "r must hold real numbers"),
        ({"r": [1, -np.inf, 3]}, r"r\[1\] is -inf"),
        ({"Q": np.ones((2, 1))}, "Q has shape .* as many rows as M"),
        ({"A": np.ones((1, 2)), "b": [1]}, "A has shape .* as many columns as M"),
        ({"Q": np.ones((3, 1)), "B": np.ones((1, 2)), "b": [1]}, r"B has shape .* shape \(1, 1\)"),
        ({"A": np.ones((1, 3))}, "b is missing"),
        ({"b": [1]}, "b has shape .* length 0"),
        ({"x0": [1]}, "x0 has shape"),
        ({"x0": [0, 0, np.inf]}, r"x0\[2\] is inf"),
        ({"z0": [1]}, "z0 has shape"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ModelError, match=message):
        solve_slcc(**{"M": M, "r": -q, **change})


def test_the_textbook_form_speaks_of_q():
    with pytest.raises(ModelError, match="q has shape"):
        solve_lcp(M, [1])
