"""Public problems with known answers, through Pyomo. Without them beside the checkout, these tests skip."""

from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_recr  # noqa: F401 (registers the solver)
from benchmarks import nonlinear_cases
from benchmarks.cases import paths, read
from benchmarks.instances import Instance
from benchmarks.judge import same_value

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
PATHS = paths(REFERENCE, "siconos", "dcabl", "basblib", "macmpec")

pytestmark = pytest.mark.skipif(not PATHS, reason="the reference problems are not in ../shared/reference")


@pytest.mark.parametrize("path", PATHS, ids=lambda path: str(Instance(path)))
@pytest.mark.long
def test_the_known_answer(path):
    instance = Instance(path)
    expected, goal = instance.data["expected"], instance.data["objective"]
    if expected["status"] == "unknown":
        pytest.skip("no optimum is known; the benchmark's section `unknown` runs this one")
    model = instance.model()
    results = pyo.SolverFactory("recr").solve(model, timelimit=120)
    condition = results.solver.termination_condition
    if expected["status"] == "infeasible":
        assert condition == "infeasible"
        assert results.certificate.verify(model)
        return

    assert condition == "optimal"
    point = instance.point(model)
    assert instance.conditions.violation(point) <= 1e-6
    if goal:
        found = instance.conditions.objective(point)
        assert same_value(found, expected["objective"]), (found, expected["objective"])


@pytest.mark.parametrize("path", paths(REFERENCE, "mpeclib"), ids=lambda path: path.name.split(".")[0])
@pytest.mark.long
def test_a_small_nonlinear_problem_reaches_its_recorded_value(path):
    case = read(path)
    if len(case["lower"]) > 40:
        pytest.skip("the benchmark's section `mpeclib` runs this one")
    model = nonlinear_cases.to_pyomo(case)
    assert pyo.check_optimal_termination(pyo.SolverFactory("recr").solve(model, timelimit=120))
    point = [variable.value for variable in model.v.values()]
    assert nonlinear_cases.violation(case, point) <= 1e-6 and nonlinear_cases.reaches(case, point)
