"""The benchmark can be trusted: its problems are fixed, its judge is strict, and its limits hold."""

import os
import subprocess
import sys
import time
from functools import partial
from math import inf
from pathlib import Path

import numpy as np
import pytest

from benchmarks import cases, runner
from benchmarks.judge import Run, judged, violation
from benchmarks.problems import Problem, ProblemSet
from benchmarks.report import Contest, draw_profiles, print_summary
from benchmarks.sets import paper
from benchmarks.solvers import SOLVERS
from tests.support import families

FINGERPRINTS = {
    "P11": 80319.0,
    "P12": 69659.0,
    "P13": 6703.5,
    "P14": 236160.0,
    "P15": 222013.5825,
    "P16": 338983.0425,
    "P17": 93914.29846,
    "P18": 67906.07714,
    "P19": 226868.0287,
    "P20": 51652.48985,
    "P21": 95572.22638,
    "P22": 959623.2629,
    "obstacle": 64427.42054,
    "market": 111821.0962,
    "bimatrix": 629160.78,
    "parity": 9997.0,
}


def fingerprint(p):
    weights = np.arange(1, p.M.shape[0] + 1)
    return float(weights @ abs(p.M) @ weights[::-1] + weights @ p.r + sum(abs(k).sum() for k in (p.Q, p.A, p.B, p.b)))


@pytest.mark.parametrize("family", families.FAMILIES)
def test_the_families_never_change(family):
    assert fingerprint(families.make(family, 40, seed=1)) == pytest.approx(FINGERPRINTS[family], rel=1e-8)


def test_the_bilevel_family_depends_only_on_its_seed():
    assert families.bilevel(4, 1) == families.bilevel(4, 1)
    assert families.bilevel(4, 1)["pairs"] != families.bilevel(4, 2)["pairs"]


def box():
    """v[0] is in [0, 2] against v[1], an integer. The optimum is 1, at zero."""

    def side(j, lower=None, upper=None):
        return {"coef": [[j, 1.0]], "constant": 0.0, "lower": lower, "upper": upper}

    goal = {"sense": "min", "constant": 1.0, "linear": [[0, 1.0], [1, 0.5]], "quadratic": [[1, 1, 2.0]]}
    case = {"name": "box", "lower": [None, -5], "upper": [None, 5], "integer": [1], "constraints": []}
    return cases.to_pyomo(case | {"pairs": [[side(1), side(0, 0, 2)]], "objective": goal})


def at(model, variables, point):
    for variable, value in zip(variables.values(), point, strict=True):
        variable.set_value(value, skip_validation=True)
    return model


def test_the_judge_accepts_only_what_is_true():
    m, x = paper.build("P13", 4), 4 / np.arange(1, 5)
    assert violation(at(m, m.x, x)) < 1e-12
    for point in x * 1.001, x * 0.999, -x, x * np.nan, [None] * 4:
        assert judged(at(m, m.x, point), "optimal", 1).verdict(inf, True, False) == "wrong"
    assert [Run("infeasible", 1).verdict(inf, is_feasible, False) for is_feasible in (True, False)] == [
        "wrong",
        "right",
    ]


def test_the_judge_knows_ranges_integers_and_objectives():
    m = box()
    assert [violation(at(m, m.v, v)) for v in ([0, 3], [1, 0], [2, -3])] == [0, 0, 0]
    assert min(violation(at(m, m.v, v)) for v in ([0, -3], [1, 1], [2, 3], [3, 0], [0, 6], [0, 0.5])) > 0.1
    for point, claim, is_local, verdict in [
        ([0, 0], "optimal", False, "right"),
        ([0, 1], "optimal", False, "wrong"),
        ([0, 0], "feasible", False, "undecided"),
        ([0, 0], "feasible", True, "right"),
        ([0, 1], "feasible", True, "undecided"),
    ]:
        assert judged(at(m, m.v, point), claim, 1).verdict(1, True, is_local) == verdict


@pytest.mark.parametrize(
    ("name", "family"), [("SCIP", "P18"), ("HiGHS big-M", "P18"), ("Ipopt", "P18"), ("recr on matrices", "P21")]
)
def test_a_solver_is_given_the_right_problem(name, family):
    if not SOLVERS[name].is_installed:
        pytest.skip(f"{name} is not installed")
    found = runner.run(name, Problem(family, partial(paper.build, family, 10)), 60)
    assert found.verdict(inf, True, True) == "right"


def test_the_summary_counts_a_better_point_against_a_claim(capsys, tmp_path):
    runs = {
        "recr": [Run("optimal", 0.1, 1.0), Run("feasible", 2, 1.0)],
        "SCIP": [Run("optimal", 0.3, 1.0), Run("optimal", 1, 2.0)],
    }
    contest = Contest(ProblemSet("Two", list, ("SCIP",)), [Problem("a", box, 1.0), Problem("b", box, 2.0)], 2, runs)
    print_summary([contest])
    assert "| 2 s | 1 | SCIP: 1 (1 wrong) | 1.5 |" in capsys.readouterr().out
    draw_profiles([contest], tmp_path / "profile.png")
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_work_that_overruns_is_killed_and_a_crash_is_reported():
    with pytest.raises(runner.OutOfTime):
        runner.isolated(runner.timed, partial(time.sleep, 1000), 0.1 - runner.GRACE)
    with pytest.raises(runner.Failed, match="died"):
        runner.isolated(os._exit, 1)
    with pytest.raises(runner.Failed, match="ValueError"):
        runner.isolated(int, "one")


@pytest.mark.long
def test_the_command_runs_without_reference_data():
    command = [sys.executable, "-m", "benchmarks", "--quick", "--no-peers"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True)
    assert "| P11 |" in done.stdout and "undecided" not in done.stdout
