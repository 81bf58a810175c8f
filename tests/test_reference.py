"""Public problems with known answers, through Pyomo. Without them beside the checkout, these tests skip."""

from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_recr  # noqa: F401 (registers the solver)
from benchmarks.cases import paths, read, to_pyomo
from benchmarks.judge import judged, violation

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
PATHS = paths(REFERENCE, "siconos", "dcabl", "basblib", "macmpec")

pytestmark = [pytest.mark.long, pytest.mark.skipif(not PATHS, reason="the reference problems are not in ../shared")]


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.name.partition(".json")[0])
def test_the_known_answer(path):
    case = read(path)
    expected, model = case["expected"], to_pyomo(case)
    if expected["status"] == "unknown":
        pytest.skip("no optimum is known; the benchmark runs this one")
    results = pyo.SolverFactory("recr").solve(model, timelimit=120)
    if expected["status"] == "infeasible":
        assert results.solver.termination_condition == "infeasible" and results.certificate.verify(model)
        return
    assert results.solver.termination_condition == "optimal" and violation(model) <= 1e-6
    if case["objective"]:
        assert model.goal() == pytest.approx(expected["objective"], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("path", paths(REFERENCE, "mpeclib"), ids=lambda path: path.name.partition(".json")[0])
def test_a_small_nonlinear_problem_reaches_its_recorded_value(path):
    case = read(path)
    if len(case["lower"]) > 40:
        pytest.skip("the benchmark runs this one")
    model = to_pyomo(case)
    assert pyo.check_optimal_termination(pyo.SolverFactory("recr").solve(model, timelimit=120))
    found = judged(model, "local", 0)
    assert (
        violation(model) <= 1e-6 and found.verdict(found.sense * case["expected"]["objective"], True, True) == "right"
    )
