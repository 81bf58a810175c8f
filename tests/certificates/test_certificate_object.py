"""What a certificate keeps, says and repairs, on proofs written out in full."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.errors import ModelError
from pyomo_recr.proof import Crossed, Farkas, IntegerSplit, PairSplit
from tests.certificates.second_verifier import second_opinion
from tests.certificates.specimens import (
    INF,
    TOLERANCE,
    Names,
    certify,
    chain,
    farkas,
    lcp,
    make_problem,
    nearly_parallel,
    paper_example,
    saved,
)


def parts(certificate):
    return {member.name: member.part for member in certificate.conflict}


def test_the_papers_example_reads_as_an_argument():
    certificate = certify(*paper_example())
    assert str(certificate).splitlines()[:3] == [
        "There is no solution:",
        "  `pair[0]` is always slack (given `x[0] >= 0`, `x[1] >= 0` and `x[2] >= 0`), so `x[0] = 0`.",
        "  Then `row[1]` and `row[2]` contradict each other, given `x[0] = 0` and `x[1] >= 0`.",
    ]
    assert parts(certificate) == {"pair[0]": "complementarity", "pair[1]": "inequality", "pair[2]": "inequality"}
    assert "3 pairs in conflict, 2 cases" in repr(certificate)


def test_a_long_argument_is_summarised():
    text = str(certify(*chain(100)))
    assert "... 86 more steps ..." in text and "and 92 more" in text and len(text.splitlines()) == 22


def test_many_plain_bounds_are_counted_and_not_listed():
    certificate = certify(lcp(-np.ones((9, 9)), np.ones(9)), [farkas({0: 1})])
    assert "`row[0]` cannot hold, given the bounds of 9 variables." in str(certificate)


def test_cases_are_told_one_under_the_other():
    problem = make_problem([[1, 1], [1, -1]], {2: (1, 1), 3: (0, 0)}, integers=[0, 1])
    low, high = farkas({0: 1}), farkas({0: -1})
    proof = [IntegerSplit(0, 0), IntegerSplit(1, 0), low, farkas({1: 1}), IntegerSplit(1, 0), farkas({1: -1}), high]
    certificate = certify(problem, proof)
    lines = str(certificate).splitlines()
    assert (lines[1], lines[4]) == ("  `x[0]` leaves two cases. Suppose `x[0] <= 0`:", "  Otherwise `x[0] >= 1`:")
    assert lines[2].startswith("    `x[1] <= 0` is impossible")
    assert parts(certificate) == {"row[0]": "equation", "row[1]": "equation"} | dict.fromkeys(
        ["x[0]", "x[1]"], "integrality"
    )


def test_names_with_any_characters_stay_text(tmp_path):
    suffix = '\x1b[2J\n\u202e\ud800"\\{0}%s é'
    certificate = certify(*paper_example(), Names(suffix))
    assert saved(certificate, tmp_path)["pairs"][0]["name"] == f"pair[0]{suffix}"
    lines = str(certificate).split("\n")
    assert len(lines) == 5 and all(line.isprintable() for line in lines)


def test_splits_that_no_leaf_depends_on_are_trimmed(tmp_path):
    problem, proof = paper_example()
    padded = [PairSplit(1), PairSplit(0), PairSplit(2), proof[1], proof[1], proof[2], *proof]
    assert saved(certify(problem, padded), tmp_path) == saved(certify(problem, proof), tmp_path)


def test_only_what_the_proof_uses_is_kept(tmp_path):
    problem = lcp([[1, 0, 0], [0, -1, -1], [5, 0, 1]], [1, 1, 1])
    certificate = certify(problem, [farkas({1: 1})])
    assert parts(certificate) == {"pair[1]": "inequality", "x[2]": "lower bound set by pair[2]"}
    assert [(member.kind, member.index) for member in certificate.conflict] == [("pair", 1), ("variable", 2)]
    variables = saved(certificate, tmp_path)["variables"]
    assert variables == [{"name": "x[1]"}, {"name": "x[2]", "lower": 0.0, "lower_pair": "pair[2]"}]


def test_crossed_bounds_need_no_rows():
    certificate = certify(make_problem(np.zeros((0, 2)), {1: (2, 1)}), [Crossed(1)])
    assert certificate.verify() and parts(certificate) == {"x[1]": "lower bound and upper bound"}
    assert "`x[1] >= 2` and `x[1] <= 1` contradict each other" in str(certificate)


def test_a_certificate_outlives_its_problem_and_pickles():
    problem, proof = paper_example()
    certificate = certify(problem, proof)
    problem.matrix.data[:] = problem.pairs.offset[:] = proof[1].weights[:] = 7
    copy = pickle.loads(pickle.dumps(certificate))
    assert copy.verify() and str(copy) == str(certify(*paper_example()))


def test_a_false_proof_is_not_passed_off():
    problem, proof = paper_example()
    solvable = replace(problem, pairs=replace(problem.pairs, offset=np.array([-4.0, 0, 0])))
    certificate = Certificate(solvable, proof, TOLERANCE, Names())
    assert certificate.verify().status == "false" and "proves nothing" in str(certificate)


def test_a_proof_that_cannot_be_exact_is_bounded(tmp_path):
    certificate = certify(*nearly_parallel())
    verdict = certificate.verify()
    assert (verdict.status, verdict.size, bool(verdict)) == ("bounded", 1e15, False)
    assert second_opinion(saved(certificate, tmp_path)) == "bounded"
    assert "bounded, not exact" in str(certificate)


@pytest.mark.parametrize("n", [2, 10, 60])
@pytest.mark.parametrize("bounds", [(-INF, INF), (0, INF), (-INF, 0), (-1e20, 1e20), (-1, 1)], ids=str)
def test_a_ray_that_cancels_only_to_rounding_is_repaired(tmp_path, n, bounds):
    rng = np.random.default_rng(n)
    matrix, y = rng.standard_normal((n + 1, n)), np.append(rng.uniform(0.5, 2, n), 1)
    matrix[n] = -y[:n] @ matrix[:n]
    problem = make_problem(matrix, dict.fromkeys(range(n), bounds) | dict.fromkeys(range(n, 2 * n + 1), (1, INF)))
    certificate = certify(problem, [Farkas(np.arange(n + 1), y)])
    assert certificate.verify() and second_opinion(saved(certificate, tmp_path)) == "exact"


def test_a_long_sparse_ray_on_free_variables_is_repaired():
    n, rng = 300, np.random.default_rng(0)
    a, b = rng.uniform(0.9, 1.1, (2, n))
    matrix = np.zeros((n + 1, n))
    matrix[range(n), range(n)], matrix[range(1, n + 1), range(n)] = a, -b
    problem = make_problem(matrix, dict.fromkeys(range(n, 2 * n + 1), (1, INF)))
    assert certify(problem, [Farkas(np.arange(n + 1), np.cumprod(np.append(1, a / b)))]).verify()


def test_a_certificate_from_matrices_takes_no_model():
    with pytest.raises(ModelError, match="without a model"):
        certify(*paper_example()).verify(object())


class AboutProblems(Certificate):
    def _read(self, model):
        return model, Names()


def market(price=1.0, need=2.0, floor=0.0, offset=-1.0, other=3.0, integers=(2,)):
    """x[0] is 0 by its pair, and x[0] - x[1] + x[2] >= need is out of reach of an integer x[2] <= 2.5."""
    matrix = [[price, 1, 0], [1, -1, 0.9], [1, 1, 1]]
    bounds = {1: (floor, INF), 2: (-INF, 2.5), 4: (need, INF), 5: (-INF, other)}
    return make_problem(matrix, bounds, [(0, 0, INF, 3, 1, offset)], integers)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({}, None),
        ({"other": 9.0}, None),
        ({"price": -1.0}, "the pair `pair[0]`"),
        ({"offset": 5.0}, "the pair `pair[0]`"),
        ({"need": 1.0}, "the constraint `row[1]`"),
        ({"floor": -1.0}, "the lower bound of `x[1]`"),
        ({"integers": ()}, "`x[2]` is no longer an integer"),
    ],
)
def test_a_proof_is_about_a_model_while_all_that_it_uses_stands(change, complaint):
    proof = [PairSplit(0), IntegerSplit(2, 2), farkas({1: 1}), Crossed(2), farkas({0: -1})]
    verdict = AboutProblems(market(), proof, TOLERANCE, Names()).verify(market(**change))
    assert verdict.status == ("exact" if complaint is None else "false")
    assert complaint is None or complaint in verdict.reason
