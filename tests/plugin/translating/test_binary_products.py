"""A binary variable times an affine term, judged by solving the model once for each setting of its binaries."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pyomo_recr


def solve(model, **options):
    return pyo.SolverFactory("recr").solve(model, options=options)


def random_model(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.on, m.x = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3), bounds=(-4, 4) if seed % 2 else (None, None))
    m.box = pyo.Constraint(range(3), rule=lambda m, j: (-5, m.x[j], 5))

    def affine():
        return sum(int(rng.integers(-3, 4)) * x for x in m.x.values()) + m.x[0] / 2 + int(rng.integers(-3, 4))

    def term():
        i, j = rng.choice(3, 2, replace=False)
        return [m.on[i], 1 - m.on[i], m.on[i] - 2 * m.on[j], m.on[i] * m.on[j]][rng.integers(4)] * affine() + affine()

    m.row = pyo.Constraint(expr=term() == 1 if seed % 3 else term() <= 1)
    m.pair = Complementarity(expr=complements(term() >= 0, term() >= 0))
    m.goal = pyo.Objective(expr=affine() + sum(int(rng.integers(-2, 3)) * on for on in m.on.values()))
    return m


@pytest.mark.parametrize("seed", range(12))
def test_it_has_the_best_optimum_of_its_settings(seed):
    values = []
    for setting in product((0, 1), repeat=3):
        fixed = random_model(seed)
        for on, value in zip(fixed.on.values(), setting, strict=True):
            on.fix(value)
        values += [pyo.value(fixed.goal)] if pyo.check_optimal_termination(solve(fixed)) else []
    results = solve(m := random_model(seed), prove_optimum=True)
    assert results.certificate.verify()
    if not values:
        assert results.solver.termination_condition == "infeasible"
        return
    assert pyo.check_optimal_termination(results) and pyo.value(m.goal) == pytest.approx(min(values), abs=1e-6)
    sides = [pyo.value(side.args[1] - side.args[0]) for side in m.pair._args]
    assert abs(min(sides)) < 1e-6 and min(m.row.lslack(), m.row.uslack()) > -1e-6


def switch():
    m = pyo.ConcreteModel()
    m.on, m.x, m.z = pyo.Var(domain=pyo.Binary), pyo.Var(), pyo.Var()
    m.level, m.product = pyo.Constraint(expr=m.x == -3e7), pyo.Constraint(expr=m.z == m.on * m.x)
    m.pair = Complementarity(expr=complements(m.on * m.x - m.z >= 0, m.z <= 1))
    return m


def test_it_needs_no_bounds_and_lists_each_solution_once():
    m = switch()
    assert sorted((found[m.on], found[m.z]) for found in pyomo_recr.all_solutions(m)) == [(0, 0), (1, -3e7)]
    m.goal = pyo.Objective(expr=m.z)
    assert pyo.check_optimal_termination(solve(m)) and (m.on.value, m.z.value) == (1, pytest.approx(-3e7))


def test_a_proof_that_there_is_no_solution_names_the_rows():
    m = switch()
    m.pair.deactivate()
    m.between = pyo.Constraint(expr=(-2e7, m.z, -1))
    results = solve(m)
    assert results.certificate.verify() and {m.product, m.between} <= set(m.recr_conflict)


def test_a_change_of_domain_is_seen_by_the_next_solve():
    m, solver = switch(), pyo.SolverFactory("recr")
    assert pyo.check_optimal_termination(solver.solve(m))
    m.on.domain = pyo.NonNegativeIntegers
    assert solver.solve(m).stage == "branching"
    m.on.domain = pyo.Binary
    assert pyo.check_optimal_termination(solver.solve(m))


def test_an_attack_on_a_ring_by_ohms_law_times_a_binary():
    """Bus 0 feeds 30 to each of five others. Two cuts can shed it all, and one what a line of 100 cannot carry."""
    for budget, shed in (1, 50), (2, 150):
        m, lines = pyo.ConcreteModel(), range(6)
        m.cut, m.operator = pyo.Var(lines, domain=pyo.Binary), pyo.Block()
        m.budget, b = pyo.Constraint(expr=sum(m.cut.values()) <= budget), m.operator
        b.angle, b.flow, b.shed = pyo.Var(lines), pyo.Var(lines, bounds=(-100, 100)), pyo.Var(lines[1:], bounds=(0, 30))
        b.rows = pyo.ConstraintList()
        for k in lines:
            b.rows.add(b.flow[k] == (1 - m.cut[k]) * (2 + k) * (b.angle[k] - b.angle[(k + 1) % 6]))
        for k in lines[1:]:
            b.rows.add(b.flow[k - 1] - b.flow[k] + b.shed[k] == 30)
        b.cost = pyo.Objective(expr=sum(b.shed.values()))
        pyo.TransformationFactory("core.kkt").apply_to(b, parameterize_wrt=list(m.cut.values()))
        m.goal = pyo.Objective(expr=sum(b.shed.values()), sense=pyo.maximize)
        assert pyo.check_optimal_termination(solve(m)) and pyo.value(m.goal) == pytest.approx(shed)


@pytest.mark.parametrize("transformation", [None, "mpec.standard_form"])
def test_a_pair_on_a_product_tells_solutions_apart(transformation):
    m = pyo.ConcreteModel()
    m.on, m.y = pyo.Var(domain=pyo.Binary), pyo.Var()
    m.pair = Complementarity(expr=complements(m.y >= 0, 2 - m.on * m.y >= 0))
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    found = sorted((solution[m.on], solution[m.y]) for solution in pyomo_recr.all_solutions(m))
    assert found == [(0, 0), (1, 0), (1, 2)]
