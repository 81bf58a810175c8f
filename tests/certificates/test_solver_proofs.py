"""The proofs that the solver finds: they verify, they shrink, and damaged ones are not accepted."""

import copy
import math
import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from pyomo_recr import solve_slcc
from pyomo_recr.certificates import verifier
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.proof import PairSplit
from tests.certificates.second_verifier import second_opinion
from tests.certificates.specimens import INF, certify, farkas, lcp, make_problem, saved, status
from tests.support.families import make
from tests.support.systems import brute_force, random_problem


def solve_family(family, n):
    p = make(family, n)
    return solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b).certificate


@pytest.mark.parametrize(
    ("family", "n"),
    [("P16", 100), ("P16", 500), ("P16", 1000), ("P22", 100), ("P22", 500), ("P22", 1000), ("parity", 201)],
)
def test_the_infeasible_families_have_exact_proofs(tmp_path, family, n):
    certificate = solve_family(family, n)
    certificate.save(tmp_path / "proof.json")
    assert verifier.verify(tmp_path / "proof.json")[0].status == "exact"
    assert family == "parity" or sum(member.kind == "pair" for member in certificate.conflict) <= n / 5


@pytest.fixture(scope="module")
def proofs():
    problems = [random_problem(seed, integers=seed % 3 == 0) for seed in range(500)]
    outcomes = [(problem, solve(problem, Options()).proof) for problem in problems]
    return [(problem, proof) for problem, proof in outcomes if proof is not None]


@pytest.fixture(scope="module")
def documents(proofs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("proofs")
    return [saved(certify(problem, proof), folder) for problem, proof in proofs]


def test_nearly_all_proofs_are_exact_and_the_rest_are_bounded(documents):
    statuses = list(map(second_opinion, documents))
    assert statuses == list(map(status, documents))
    assert len(statuses) > 100 and set(statuses) <= {"exact", "bounded"}
    assert statuses.count("exact") >= 0.99 * len(statuses)


def stated_problem(document):
    n, items = len(document["variables"]), document["variables"] + document["rows"]
    matrix = np.zeros((len(document["rows"]), n))
    for i, row in enumerate(document["rows"]):
        matrix[i, row["columns"]] = row["coefficients"]

    def ends(record):
        return record.get("lower", -INF), record.get("upper", INF)

    pairs = [(p["first"], *ends(p), p["second"], p["sign"], p["offset"]) for p in document["pairs"]]
    integers = [j for j in range(n) if items[j].get("integer")]
    bounds = dict(enumerate(map(ends, items)))
    boxes = {j: np.clip(bounds[j], -4, 4) for j in integers}  # Brute force needs them.
    return make_problem(matrix, bounds | boxes, pairs, integers)


def leaf_positions(document):
    return [at for at, node in enumerate(document["proof"]) if "rows" in node or "crossed" in node]


def flip_a_sign(document, rng):
    if weights := document["proof"][rng.choice(leaf_positions(document))].get("weights"):
        at = rng.randrange(len(weights))
        weights[at] = hex(-int(weights[at], 16))


def drop_a_leaf(document, rng):
    del document["proof"][rng.choice(leaf_positions(document))]


def drop_a_branch(document, rng):
    """Put one child of a split in its place, so that the nodes still make a tree."""
    positions = leaf_positions(document)
    if starts := [at for at in positions if at and at - 1 not in positions]:
        at = rng.choice(starts)
        del document["proof"][at - 1 : at + 1]


def change_a_coefficient(document, rng):
    if document["rows"] and (coefficients := rng.choice(document["rows"])["coefficients"]):
        coefficients[rng.randrange(len(coefficients))] += rng.choice([-3, -1, 1, 3])


def reuse_a_leaf(document, rng):
    target, source = rng.choices(leaf_positions(document), k=2)
    document["proof"][target] = document["proof"][source]


@pytest.mark.parametrize("damage", [flip_a_sign, drop_a_leaf, drop_a_branch, change_a_coefficient, reuse_a_leaf])
def test_a_damaged_proof_is_accepted_only_if_it_still_holds(documents, damage):
    seen = Counter()
    for seed, document in enumerate(documents * 3):
        damage(damaged := copy.deepcopy(document), random.Random(seed))
        if damaged != document:
            seen[verdict := status(damaged)] += 1
            assert verdict == second_opinion(damaged), seed
            assert verdict != "exact" or not solvable(stated_problem(damaged)), seed
    assert seen["false"] > 10


def plant(document, rng):
    """Move bounds and offsets, where they must move, so that a random point is a solution."""
    values = [rng.randint(-2, 2) for _ in document["variables"]]
    for row in document["rows"]:
        values.append(
            float(sum(Fraction(a) * values[j] for j, a in zip(row["columns"], row["coefficients"], strict=True)))
        )
    holders = [*enumerate(document["variables"] + document["rows"]), *((p["first"], p) for p in document["pairs"])]
    for item, record in holders:
        for end, loosest in ("lower", min), ("upper", max):
            if end in record:
                record[end] = loosest(record[end], values[item])
    for pair in document["pairs"]:
        f = pair["sign"] * (values[pair["second"]] - pair["offset"])
        if values[pair["first"]] != pair.get("lower" if f > 0 else "upper", math.nan):
            pair["offset"] = values[pair["second"]]


def test_no_proof_is_accepted_for_a_solvable_problem(documents):
    for seed, document in enumerate(documents * 10):
        plant(planted := copy.deepcopy(document), random.Random(seed))
        assert status(planted) == "false", seed


def solvable(problem):
    return brute_force(problem)[0] == "solved"


def made_of(problem, members):
    """The problem that these members of a conflict state."""
    lower, upper = np.full((2, len(problem.lower)), [[-INF], [INF]])
    variables, rows, pairs = ([m.index for m in members if m.kind == kind] for kind in ("variable", "row", "pair"))
    rows = [problem.n + i for i in rows]
    lower[rows], upper[rows] = problem.lower[rows], problem.upper[rows]
    lower[variables], upper[variables] = (bounds[variables] for bounds in problem.relaxation)
    integers = problem.integers[np.isin(problem.integers, variables)]
    return type(problem)(problem.matrix, lower, upper, problem.pairs.take(np.array(pairs, int)), integers)


def check_minimize(problem, proof):
    """Returns by how many members the conflict shrank."""
    certificate = certify(problem, proof)
    before = certificate.conflict
    assert not solvable(made_of(problem, before))
    assert certificate.minimize() and certificate.verify()
    members = certificate.conflict
    assert not solvable(made_of(problem, members))
    for member in members:
        assert solvable(made_of(problem, [other for other in members if other != member]))
    return len(before) - len(members)


def test_a_conflict_is_infeasible_and_a_minimised_one_is_irreducible(proofs):
    for problem, proof in sorted(proofs, key=lambda found: -len(found[1]))[:40]:
        check_minimize(problem, proof)


def test_minimize_drops_what_a_wasteful_proof_drew_in():
    problem = lcp([[1, 1, 1, 0], [1, -2, 1, 0], [1, 1, -1, 0], [0, -1, 0, -1]], [-4, 1, 0, -1])
    assert check_minimize(problem, [PairSplit(0), farkas({1: 2, 2: 2, 3: 1}), farkas({0: -1})]) == 1


def test_a_minimised_certificate_tells_and_saves_the_new_proof(tmp_path):
    problem = make_problem([[1, 1], [1, 0], [0, 1], [1, 1]], {2: (9, INF), 3: (-INF, 1), 4: (-INF, 1), 5: (-INF, 2)})
    certificate = certify(problem, [farkas({0: 2, 1: -1, 2: -1, 3: -1})])
    assert "4 constraints" in str(certificate) and certificate.minimize()
    assert "`row[0]` and `row[3]` contradict each other." in str(certificate)
    assert [row["name"] for row in saved(certificate, tmp_path)["rows"]] == ["row[0]", "row[3]"]
    assert [member.index for member in certificate.conflict] == [0, 3]


def test_minimize_says_when_it_ran_out_of_time():
    certificate = solve_family("P16", 60)
    before = certificate.conflict
    assert certificate.minimize(time_limit=0) is False
    assert certificate.conflict == before and certificate.verify()
