"""Pickles name their classes' modules. version1.pickle was written by the code at commit 209625c, and
version2.pickle holds the certificates of the two samples of that version.
"""

import pickle
from pathlib import Path

import pytest

from pyomo_recr.cli import main
from tests.support.written_models import contradiction, market


@pytest.fixture
def old():
    return pickle.loads(Path(__file__).with_name("version1.pickle").read_bytes())


@pytest.mark.parametrize("name", ["of matrices", "of a model", "already verified", "result", "results"])
def test_an_old_certificate_is_whole(old, name, tmp_path):
    certificate = getattr(old[name], "certificate", old[name])
    assert certificate.verify() and str(certificate).startswith("There is no solution")
    assert certificate.minimize() and len(certificate.conflict) >= 2
    certificate.save(tmp_path / "proof.json")
    assert main(["verify", str(tmp_path / "proof.json")]) == 0


def test_an_old_certificate_still_knows_its_model(old):
    assert old["of a model"].verify(contradiction()) and not old["of a model"].verify(market())


def test_certificates_of_version_2_are_whole():
    refutation, optimum = pickle.loads(Path(__file__).with_name("version2.pickle").read_bytes())
    assert refutation.verify() and "sum of 3 pairs" in str(refutation) and refutation.minimize()
    assert optimum.verify() and optimum.value == pytest.approx(29.25) == optimum.cutoff and optimum.point["own"] == 7


def test_old_results_open(old):
    assert old["results"].solver.termination_condition == old["result"].status == "infeasible"
    assert old["solved results"].tight["capacity"] == (False, True) and len(old["solved results"].witness.u) == 2
