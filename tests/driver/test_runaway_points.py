"""A point that passes only by the rounding of its own size counts if, and only if, it can be repaired."""

import json
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg

import pyomo_recr
from pyomo_recr.certificates import verifier
from pyomo_recr.cli import main


@pytest.mark.parametrize("size", [10, 12, 16])
def test_an_lcp_whose_last_two_rows_cannot_both_hold(size):
    M, chain = np.eye(size), np.arange(size - 3)
    M[chain + 1, chain], M[-2, -3], M[-1, -3:] = -100, -1, (1, -1, -1)
    assert pyomo_recr.solve_lcp(M, -np.ones(size), time_limit=120).status == "infeasible"


@pytest.mark.parametrize("start", [1e12, 1e17, 1e25])
def test_a_huge_start_is_no_solution_even_within_huge_bounds(start):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(-1e19, None), initialize=start) for _ in range(2))
    m.a, m.b = pyo.Constraint(expr=m.x - m.y >= 1), pyo.Constraint(expr=m.x <= m.y)
    assert pyo.SolverFactory("recr").solve(m, warmstart=True).solver.termination_condition == "infeasible"


@pytest.mark.parametrize(("length", "is_equation"), [(11, False), (11, True), (9, False)])
def test_a_true_optimum_that_is_huge_is_found_and_verified(length, is_equation):
    m, exact = pyo.ConcreteModel(), Fraction(0)
    m.x, m.rows = pyo.Var(range(length)), pyo.ConstraintList()
    for i in m.x:
        body, exact = m.x[i] - (70.3 * m.x[i - 1] if i else 0), Fraction(70.3) * exact + 1
        m.rows.add(body == 1 if is_equation else body >= 1)
    m.goal = pyo.Objective(expr=m.x[length - 1])
    verdict = pyo.SolverFactory("recr").solve(m, options={"prove_optimum": True}).certificate.verify()
    assert verdict.status == "exact" and verdict.value == pytest.approx(float(exact), rel=1e-12)


@pytest.mark.parametrize("scale", [1e9, 1e13])
def test_a_definite_lcp_whose_solution_is_huge(scale):
    M = scipy.linalg.hilbert(6) / scale
    x = np.arange(1.0, 7) * scale**2
    result = pyomo_recr.solve_lcp(M, -M @ x)
    assert result.status == "solved" and result.x == pytest.approx(x, rel=1e-6)


def optimum(rows, point, cutoff, pairs=()):
    """It minimises the last of x, y and z, and rests its bound on the first two rows, less each other."""
    return {
        "format": "pyomo-recr-certificate",
        "version": 2,
        "tolerance": 1e-6,
        "variables": [{"name": name} for name in "xyz"],
        "rows": [{"name": f"r{i}", "columns": [0, 1], "coefficients": [1, -1], **row} for i, row in enumerate(rows)],
        "pairs": list(pairs),
        "sums": [],
        "proof": [{"rows": [0, 1], "weights": ["0x1", "-0x1"]}],
        "objective": {"sense": "minimize", "constant": 0, "columns": [2], "coefficients": [1], "products": []},
        "point": point,
        "cutoff": cutoff,
    }


@pytest.mark.parametrize("size", [1e12, 1e17, 1e200])
def test_a_forged_optimum_of_a_model_with_no_solution(size, tmp_path, capsys):
    (path := tmp_path / "proof.json").write_text(
        json.dumps(optimum([{"lower": 1}, {"upper": 0}], [size, size, 42], 42))
    )
    assert main(["verify", str(path)]) == 1 and "only by the rounding" in capsys.readouterr().out


def check_point(document):
    verifier.check_point(document, verifier.Rows(document), list(map(Fraction, document["point"])))


def test_a_repair_must_keep_the_value():
    rows = [{"lower": 100}, {"columns": [0, 1, 2], "coefficients": [-1, 1, 1], "lower": 0}]
    check_point(optimum(rows, [1e18, 1e18, 100], 0))
    with pytest.raises(ValueError, match="no solution was found near it"):
        check_point(optimum(rows, [1e18, 1e18, 42], 0))


def test_a_repair_tries_both_cases_of_a_pair():
    """At the point a = 0 and f = 0, but a must be 5, so f must stay 0."""
    rows = [{"lower": 5, "upper": 5}, {"columns": [0, 2], "coefficients": [1, -1]}]
    pair = {"name": "p", "first": 3, "lower": 0, "second": 4, "sign": 1, "offset": 0}
    check_point(optimum(rows, [1e18] * 3, 0, [pair]))
    with pytest.raises(ValueError, match="no solution was found near it"):
        check_point(optimum([rows[0], rows[1] | {"lower": 1}], [1e18] * 3, 0, [pair]))
