"""Random models in every written form, against brute force over the user's own expressions."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_recr
from tests.support.model_judge import brute_force, violation
from tests.support.written_models import random_model


def check(model, seed, **options):
    expected = brute_force(model)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("recr").solve(model, options=options)
    assert results.solver.termination_condition == ("infeasible" if expected is None else "optimal"), seed
    if expected is None:
        assert results.certificate.verify(model).status in ("exact", "bounded"), seed
        assert len(model.recr_conflict) > 0, seed
        return False
    assert violation(model) <= 2e-6, seed
    assert len(model.dual) == len(model.rows) + len(model.block.rows), seed
    if model.component("goal") is not None:
        assert pyo.value(model.goal) == pytest.approx(expected, rel=1e-5, abs=1e-5), seed
    return True


def test_verdicts_agree_with_brute_force():
    solvable = [check(random_model(seed), seed) for seed in range(200)]
    assert 40 < sum(solvable) < 160


@pytest.mark.parametrize("method", ["h-recr", "p-recr", "reqr"])
def test_the_papers_methods_take_every_form(method):
    for seed in range(1000, 1025):
        check(random_model(seed), seed, method=method)


@pytest.mark.parametrize(("objective", "integers"), [(True, False), (False, True), (True, True)])
def test_objectives_and_integers_agree_with_brute_force(objective, integers):
    for seed in range(2000, 2040):
        check(random_model(seed, objective, integers), seed)


def test_the_compiled_matrices_have_the_models_solutions():
    for seed in range(3000, 3050):
        model = random_model(seed)
        form = pyomo_recr.compile_model(model)
        result = pyomo_recr.solve_slcc(form.M, form.r, Q=form.Q, A=form.A, B=form.B, b=form.b)
        assert result.status == ("infeasible" if brute_force(model) is None else "solved"), seed
        if result.status == "solved":
            assert np.all(np.append(result.x, result.z) >= -1e-6), seed
            for variable, number in form.values(result.x, result.z).items():
                variable.set_value(number, skip_validation=True)
            assert violation(model) <= 1e-5, seed
