"""The benchmark can be trusted: its problems are fixed, its judge is strict, and its limits hold."""

import os
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from benchmarks import cases, families, peers, runner
from benchmarks.contest import OURS, Entry, run
from benchmarks.instances import Instance
from benchmarks.judge import Claim, conditions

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


def test_the_judge_accepts_only_what_is_true():
    judged, x = conditions(families.make("P13", 4)), 4 / np.arange(1, 5)
    assert judged.judge(Claim("solved", x)) == "right"
    assert judged.judge(Claim("undecided")) == "undecided"
    assert judged.judge(Claim("infeasible")) == "wrong"
    for point in x * 1.001, x * 0.999, -x, x * np.nan, None:
        assert judged.judge(Claim("solved", point)) == "wrong"
    parity = conditions(families.make("parity", 3))
    assert parity.judge(Claim("infeasible")) == "right"
    assert parity.violation(np.full(3, 0.5)) > 0.1 and parity.violation(np.ones(3)) > 0.1


def test_the_judge_knows_ranges_integers_and_objectives():
    def side(j, lower=None, upper=None):
        return {"coef": [[j, 1.0]], "constant": 0.0, "lower": lower, "upper": upper}

    goal = {"sense": "min", "constant": 1.0, "linear": [[0, 1.0]], "quadratic": [[1, 1, 2.0]]}
    pairs = [[side(1), side(0, 0, 2)]]
    case = {"name": "box", "lower": [None, -5], "upper": [None, 5], "integer": [1], "constraints": []}
    case |= {"pairs": pairs, "objective": goal, "expected": {"status": "optimal", "objective": 1.0}}
    judged = conditions(case)
    assert [judged.violation(np.array(v, float)) for v in ([0, 3], [1, 0], [2, -3])] == [0, 0, 0]
    assert min(judged.violation(np.array(v, float)) for v in ([0, -3], [1, 1], [2, 3], [3, 0], [0, 6], [0, 0.5])) > 0.1
    assert judged.judge(Claim("solved", np.zeros(2))) == "right"
    assert judged.judge(Claim("solved", np.array([0.0, 1.0]))) == "wrong"
    assert judged.judge(Claim("feasible", np.array([0.0, 1.0]))) == "undecided"
    assert replace(judged, feasible=False).judge(Claim("solved", np.zeros(2))) == "wrong"
    assert len(cases.to_pyomo(case).pair) == 1


@pytest.mark.parametrize("name", ["SCIP SOS1", "HiGHS big-M", "Ipopt"])
def test_a_peer_is_given_the_right_problem(name):
    if name not in peers.available():
        pytest.skip(f"{name} is not installed")
    assert run(Entry(name, 60), Instance("P18", 10)).verdict == "right"


@pytest.mark.parametrize("form", ["plain", "kkt", "shuffled", "scaled"])
@pytest.mark.parametrize("family", ["P19", "P21"])
def test_every_form_keeps_a_solution(family, form):
    assert run(Entry(OURS, 60), Instance(family, 10, form=form)).verdict == "right"


def test_work_that_overruns_is_killed_and_a_crash_is_reported():
    with pytest.raises(runner.OutOfTime):
        runner.isolated(runner.timed, partial(time.sleep, 1000), 0.1 - runner.GRACE)
    with pytest.raises(runner.Failed, match="died"):
        runner.isolated(os._exit, 1)
    with pytest.raises(runner.Failed, match="ValueError"):
        runner.isolated(int, "one")


@pytest.mark.long
def test_the_command_prints_targets_and_draws_the_profile(tmp_path):
    picture = tmp_path / "profile.png"
    command = [sys.executable, "-m", "benchmarks", "infeasible", "--quick", "--no-peers", "--profile", picture]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True)
    assert "| recr | 2 | 0 | 0 |" in done.stdout
    assert "| Work | Target | Measured | Met |" in done.stdout
    assert picture.read_bytes().startswith(b"\x89PNG")
