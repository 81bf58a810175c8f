"""Random models in each translated form, against brute force over their cases."""

import itertools
import re

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_recr
from tests.support.form_models import FORMS, REWRITINGS, Judge, Random


def check(written, solver, model=None, **options):
    """Whether there is a solution. `model` is a clone to solve in its place."""
    judge, m = Judge(written), written.model if model is None else model
    expected, results = judge.best(), solver.solve(m, options=options)
    assert results.solver.termination_condition == ("infeasible" if expected is None else "optimal")
    if expected is None:
        certificate = results.certificate
        assert certificate.verify(m).status in ("exact", "bounded")
        assert certificate.conflict and all(
            m.find_component(member.name) is not None for member in certificate.conflict
        )
        assert {component.name for component in m.recr_conflict} == {member.name for member in certificate.conflict}
        assert not re.search("aux|None", str(certificate))
        return False
    assert judge.violation(pyo.ComponentMap((v, m.find_component(v.name).value) for v in judge.variables)) <= 2e-6
    if written.goal is not None:
        assert pyo.value(m.goal) == pytest.approx(expected, abs=1e-5)
        assert results.problem.lower_bound == pytest.approx(expected, abs=1e-4)
        assert results.problem.upper_bound == pytest.approx(expected, abs=1e-4)
    if results.certificate is not None:
        assert results.certificate.verify(m).status in ("exact", "bounded")
        assert all(m.find_component(name).value == value for name, value in results.certificate.point.items())
    return True


def rewritten(seed, forms, rewriting, **keywords):
    written = Random(seed, forms, ranges=rewriting != "nl", **keywords)  # Pyomo's 'mpec.nl' fails on a range
    if rewriting is not None:
        pyo.TransformationFactory(f"mpec.{rewriting}").apply_to(written.model)
    return written


def solve_and_change(seed, forms, rewriting=None):
    written, solver = rewritten(seed, forms, rewriting, objective=seed % 3 > 0), pyo.SolverFactory("recr")
    first = check(written, solver, prove_optimum=seed % 4 == 0)
    written.change()
    return [first, check(written, solver, written.model.clone() if seed % 2 else None)]


@pytest.mark.parametrize("form", FORMS[:-1])
@pytest.mark.long
def test_each_form_agrees_with_brute_force(form):
    solvable = [found for seed in range(24) for found in solve_and_change(seed, [form] * (1 + seed % 2))]
    assert 2 <= solvable.count(False) < 30


@pytest.mark.parametrize("rewriting", REWRITINGS)
def test_rewritten_pairs_agree_with_brute_force(rewriting):
    solvable = [found for seed in range(24) for found in solve_and_change(seed, ["pair"] * 2, rewriting)]
    assert 2 <= solvable.count(False) < 40


def mixed(seed):
    rng = np.random.default_rng(seed)
    return solve_and_change(seed, rng.choice(FORMS, 2).tolist(), rng.choice([None, *REWRITINGS]))


@pytest.mark.long
def test_forms_mix():
    assert {found for seed in range(100, 130) for found in mixed(seed)} == {False, True}


def lists(seed, forms, rewriting=None):
    """Checks the list of solutions. Returns its length, and the number of pieces that lie in no other."""
    written = rewritten(seed, forms, rewriting, equations=seed % 3, locals=False)
    judge, found = Judge(written), pyomo_recr.all_solutions(written.model)
    solutions, pieces = list(found), judge.pieces()
    assert found.complete and bool(solutions) == bool(pieces)
    assert all(judge.violation(solution) <= 2e-6 for solution in solutions)
    assert all(variable.model() is written.model for solution in solutions for variable in solution)
    if len(judge.variables) > len(written.model.x) and "pair" not in forms:
        pieces = [_with_indicators_free(rows, len(written.model.x)) for rows in pieces]
        if any(rows is None for rows in pieces):
            return None
    points = [judge.point(solution) for solution in solutions]
    assert not any(np.allclose(a[:3], b[:3]) for a, b in itertools.combinations(points, 2))

    def is_point(rows):
        return all(judge.lowest(rows, e) + judge.lowest(rows, -e) > -1e-7 for e in np.eye(rows.shape[1])[:3])

    for solution, point in zip(solutions, points, strict=True):
        assert solution.isolated == all(is_point(rows) for rows in pieces if (rows @ point).min() > -1e-6)
    assert all(
        any((rows @ point).min() > -1e-6 for point in points) or not is_point(rows) or _is_inside(judge, rows, pieces)
        for rows in pieces
    )
    largest = []
    for number, rows in enumerate(pieces):
        if not _is_inside(judge, rows, largest + pieces[number + 1 :]):
            largest.append(rows)
    return len(solutions), len(largest)


def _with_indicators_free(rows, count):
    """None if a row ties an indicator to a variable."""
    has_indicator = rows[:, count:-1].any(axis=1)
    return None if rows[has_indicator, :count].any() else rows[~has_indicator]


def _is_inside(judge, rows, others):
    return any(other is not rows and all(judge.lowest(rows, gap) > -1e-7 for gap in other) for other in others)


@pytest.mark.parametrize("form", ["sum", "sos"])
def test_each_piece_is_listed_once(form):
    counts = [lists(seed, [form]) for seed in range(12)]
    assert all(listed == largest for listed, largest in counts) and max(counts) > (1, 1)


@pytest.mark.parametrize("rewriting", REWRITINGS)
@pytest.mark.long
def test_a_rewritten_model_has_the_same_list(rewriting):
    counts = [lists(seed, ["pair"] * 2, rewriting) for seed in range(0, 60, 3)]
    assert all(listed == largest for listed, largest in counts) and max(counts) > (1, 1)


@pytest.mark.parametrize("form", ["product", "kink", "disjunction"])
@pytest.mark.long
def test_no_solution_is_listed_twice(form):
    assert max(filter(None, (lists(seed, [form]) for seed in range(20, 50)))) > (1, 1)
