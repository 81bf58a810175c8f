"""The verifier accepts true proofs, and nothing else."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_recr.certificates import verifier
from tests.certificates.second_verifier import second_opinion
from tests.certificates.specimens import SAMPLE, SAMPLES, certify, chain, sample, status


def document(variables, proof, rows=(), pairs=(), tolerance=0.0):
    def named(records):
        return [{"name": "", **record} for record in records]

    head = {"format": "pyomo-recr-certificate", "version": 1, "tolerance": tolerance}
    return {**head, "variables": named(variables), "rows": named(rows), "pairs": named(pairs), "proof": proof}


def judged(document):
    assert status(document) == second_opinion(document)
    return status(document)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_sample_of_each_version_is_exact(name):
    assert judged(sample(name)) == "exact"


def test_the_verifier_runs_alone_on_the_standard_library(tmp_path):
    source = Path(verifier.__file__).read_text()
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]
    modules = {getattr(node, "module", None) or alias.name for node in imports for alias in node.names}
    assert {module.split(".")[0] for module in modules} <= sys.stdlib_module_names
    (tmp_path / "verifier.py").write_text(source)
    run = subprocess.run([sys.executable, "-I", "-S", tmp_path / "verifier.py", SAMPLE], capture_output=True, text=True)
    assert (run.returncode, run.stdout.split(":")[0]) == (0, "exact")


@pytest.mark.parametrize(("gap", "expected"), [(0.25, "false"), (0.5, "false"), (0.5 + 2**-53, "exact")])
def test_the_margin_must_exceed_the_tolerance_on_both_bounds(gap, expected):
    assert judged(document([{"lower": gap, "upper": 0}], [{"crossed": 0}], tolerance=0.25)) == expected


@pytest.mark.parametrize(("tolerance", "expected"), [(0.0, "exact"), (1e-15, "false")])
def test_numbers_are_the_doubles_and_not_their_decimals(tolerance, expected):
    row = {"columns": [0, 1], "coefficients": [1, 1], "upper": 0.3}
    proof = [{"rows": [0], "weights": ["-0x1"]}]
    assert judged(document([{"lower": 0.1}, {"lower": 0.2}], proof, [row], tolerance=tolerance)) == expected


@pytest.mark.parametrize("speck", [5e-324, -1e-300, 1e-17])
def test_the_smallest_residue_on_a_free_variable_spoils_a_proof(speck):
    row = {"columns": [0, 1], "coefficients": [1e300, speck], "lower": 1e300}
    claim = document([{"upper": 0}, {}], [{"rows": [0], "weights": ["0x1"]}], [row])
    assert judged(claim) == "false"
    assert judged({**claim, "size": 1e9}) == "bounded"


def test_a_bounded_proof_fails_once_its_size_admits_a_solution():
    row = {"columns": [0], "coefficients": [0.125], "lower": 1}
    claim = document([{}], [{"rows": [0], "weights": ["0x1"]}], [row])
    assert judged({**claim, "size": 8}) == "false"
    verdict = verifier.check({**claim, "size": 7})
    assert (verdict.status, verdict.size, bool(verdict)) == ("bounded", 7, False)


def test_a_ranged_pair_leaves_its_second_side_free():
    pair = {"first": 0, "lower": 0, "second": 1, "sign": 1, "offset": 0}
    assert judged(document([{}, {"upper": -1}], [{"crossed": 1}], pairs=[pair])) == "exact"
    assert judged(document([{}, {"upper": -1}], [{"crossed": 1}], pairs=[{**pair, "upper": 1}])) == "false"


def test_a_case_ends_with_its_subtree():
    proof = [{"integer": 0, "floor": 0}, {"crossed": 0}, {"crossed": 0}]
    assert judged(document([{"integer": True, "lower": 0.25, "upper": 0.75}], proof)) == "exact"
    assert judged(document([{"integer": True, "lower": 0.25}], proof)) == "false"


def test_an_integer_split_is_exact_past_the_last_whole_double():
    proof = [{"integer": 0, "floor": 2**53 - 1}, {"crossed": 0}, {"crossed": 0}]
    assert judged(document([{"integer": True, "lower": 2.0**53, "upper": 2.0**53}], proof)) == "false"


@pytest.mark.parametrize(
    "damage",
    [
        lambda d: d["proof"].clear(),
        lambda d: d["proof"].pop(),
        lambda d: d["proof"].append(d["proof"][-1]),
        lambda d: d["proof"][0].update(at="lower"),
        lambda d: d["proof"][1].update(floor=3),
        lambda d: d["proof"][2].update(weights=["0x1"]),
        lambda d: d["proof"][2].update(weights=["0x0"]),
        lambda d: d["proof"][2].update(rows=[], weights=[]),
        lambda d: d["pairs"][0].pop("upper"),
        lambda d: d["pairs"][0].update(sign=1),
        lambda d: d["variables"][1].pop("lower"),
        lambda d: d["variables"][2].pop("integer"),
        lambda d: d["variables"][2].update(integer=False),
        lambda d: d.update(tolerance=0.5),
    ],
)
def test_a_damaged_sample_is_false(damage):
    damage(claim := sample())
    assert judged(claim) == "false"


@pytest.mark.parametrize(
    "damage",
    [
        lambda d: d.update(tolerance=-1.0),
        lambda d: d.update(size=-1.0),
        lambda d: d.update(lemmas=[]),
        lambda d: d.pop("pairs"),
        lambda d: d.update(sums=[]),
        lambda d: d.update(producer=None),
        lambda d: d["rows"][0].pop("name"),
        lambda d: d["rows"][0].update(name=None),
        lambda d: d["variables"][0].update(block=0),
        lambda d: d["proof"][0].update(pair=-1),
        lambda d: d["proof"][0].update(crossed=0),
        lambda d: d["proof"][1].update(floor=2.5),
        lambda d: d["proof"][1].update(integer=3),
        lambda d: d["proof"][2].update(rows=[-1]),
        lambda d: d["proof"][2].update(rows=[True]),
        lambda d: d["proof"][2].update(rows=[0, 1]),
        lambda d: d["proof"][2].update(weights=[-1]),
        lambda d: d["proof"][2].update(weights=["-10"]),
        lambda d: d["rows"][0].update(columns=[0, 3]),
        lambda d: d["rows"][0].update(columns=[0]),
        lambda d: d["rows"][1].update(lower="inf"),
        lambda d: d["pairs"][0].update(sign=0),
        lambda d: d["pairs"][0].update(sign=2),
        lambda d: d["variables"][2].update(integer="no"),
    ],
)
def test_a_malformed_sample_is_unreadable(damage):
    damage(claim := sample())
    assert status(claim) == "unreadable"


def test_a_split_may_lie_outside_the_range():
    proof = [{"integer": 0, "floor": 7}, {"crossed": 1}, {"crossed": 0}]
    assert judged(document([{"integer": True, "upper": 1}, {"lower": 1, "upper": 0}], proof)) == "exact"


def with_sum(variables, pairs, terms, rows=(), tolerance=0.0, **leaf):
    proof = [{"sum": 0, "weight": "0x1", "shifts": [], "rows": [], "weights": [], **leaf}]
    sums = [{"pairs": [], "products": [], "squares": [], **terms}]
    return {**document(variables, proof, rows, pairs, tolerance), "version": 2, "sums": sums}


@pytest.mark.parametrize(("least", "expected"), [(0.5, "false"), (1.0, "false"), (1.0 + 2**-52, "exact")])
def test_a_pair_term_allows_for_the_tolerance(least, expected):
    """x is complementary to itself. Its term holds x to 3t, and its own bound gives way by t."""
    pair = {"first": 0, "lower": 0, "second": 0, "sign": 1, "offset": 0}
    terms = {"pairs": [{"pair": 0, "at": "lower", "weight": "0x1"}]}
    assert judged(with_sum([{"lower": least}], [pair], terms, tolerance=0.25)) == expected


@pytest.mark.parametrize("kind", ["pairs", "products", "squares"])
def test_a_negative_weight_would_refute_a_solvable_system(kind):
    """Each sum is above zero at x = 1, y = 0, which is a solution, only because a term has the wrong sign."""
    gap = {"item": 0, "at": "lower", "value": 0}
    term = {
        "pairs": {"pair": 0, "at": "lower"},
        "products": {"first": gap, "second": gap},
        "squares": {"columns": [0], "coefficients": ["0x1"]},
    }[kind]
    pair = {"first": 0, "lower": 0, "second": 1, "sign": 1, "offset": 0}
    claim = with_sum([{"lower": 1, "upper": 1}, {}], [pair], {kind: [{**term, "weight": "-0x1"}]})
    claim["proof"][0]["shifts"] = ["0x0"] * (kind == "squares")
    assert judged(claim) == "false" and "negative weight" in verifier.check(claim).reason


def test_a_product_needs_its_bounds_to_hold():
    gaps = {"first": {"item": 0, "at": "upper", "value": 1}, "second": {"item": 0, "at": "lower", "value": 0}}
    terms = {"products": [{**gaps, "weight": "0x1"}]}
    assert judged(with_sum([{"lower": 3, "upper": 1}], [], terms)) == "false"  # its least is taken at the upper end
    assert judged(with_sum([{"lower": 3, "upper": 4}], [], terms)) == "false"
    assert judged(with_sum([{"lower": 3, "upper": -1}], [], terms)) == "exact"


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("version2", lambda d: d["rows"][1].update(lower=20.0)),
        ("version2", lambda d: d["rows"][0].pop("upper")),
        ("version2", lambda d: d["sums"][0]["pairs"].pop()),
        ("version2", lambda d: d["sums"][0]["products"].pop()),
        ("version2", lambda d: d["proof"][0].update(weight="0x0")),
        ("version2", lambda d: d.update(tolerance=1.0)),
        ("version2_optimum", lambda d: d.update(cutoff=29.25)),
        ("version2_optimum", lambda d: d.update(cutoff=29.25, cutoffs=[18.0, 24.5])),
        ("version2_optimum", lambda d: d["point"].__setitem__(0, 7.1)),
        ("version2_optimum", lambda d: d["point"].__setitem__(slice(3, 5), [1.5, 1.5])),
        ("version2_optimum", lambda d: d["point"].__setitem__(4, 1.0)),
        ("version2_optimum", lambda d: d["proof"].pop()),
        ("version2_optimum", lambda d: d["proof"].__setitem__(3, d["proof"][2])),
        ("version2_optimum", lambda d: d["variables"][1].update(block=0)),
        ("version2_optimum", lambda d: d["objective"].update(sense="minimize")),
        ("version2_optimum", lambda d: d["objective"].update(constant=0)),
    ],
)
def test_a_damaged_sample_of_version_2_is_false(name, damage):
    damage(claim := sample(name))
    assert judged(claim) == "false"


@pytest.mark.long
def test_a_tree_10_000_deep_verifies(tmp_path):
    certificate = certify(*chain(10_000))
    certificate.save(tmp_path / "deep.json")
    verdict, read = verifier.verify(tmp_path / "deep.json")
    assert verdict.status == "exact"
    assert all("pair" in node for node in read["proof"][:10_000])
    assert len(str(certificate).splitlines()) < 25
