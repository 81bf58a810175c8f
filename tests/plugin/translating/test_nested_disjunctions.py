"""Nested Disjunctions mean what gdp.bigm makes of them. HiGHS solves that model by itself."""

import os
import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_recr  # noqa: F401 (registers the solver)

MORE = int(os.environ.get("RECR_SEEDS", 1))


def nested(seed):
    """Some indicators are fixed, priced or constrained, and some Disjuncts are declared outside their Disjunction's."""
    rng, m, disjuncts = random.Random(seed), pyo.ConcreteModel(), []
    m.x, m.rows = pyo.Var(range(2), bounds=(0, 10)), pyo.ConstraintList()

    def choice(block, depth):
        own = [Disjunct(concrete=True) for _ in range(rng.choice([2, 2, 3]))]
        for disjunct in own:
            disjuncts.append(disjunct)
            (block if rng.random() < 0.85 else m).add_component(f"d{len(disjuncts)}", disjunct)
            body, level = rng.choice([m.x[0], m.x[1], m.x[0] + m.x[1], m.x[0] - m.x[1]]), rng.randint(0, 10)
            disjunct.row = pyo.Constraint(expr=rng.choice([body >= level, body <= level, body == level]))
            if depth < 2 and rng.random() < 0.5 - 0.2 * depth:
                choice(disjunct, depth + 1)
        block.choice = Disjunction(expr=own, xor=rng.random() < 0.8)

    choice(m, 0)
    price = 0
    for disjunct in disjuncts:
        twist, y = rng.random(), disjunct.binary_indicator_var
        if twist < 0.12:
            disjunct.indicator_var.fix(rng.random() < 0.7)
        elif twist < 0.24:
            price += rng.randint(-5, 5) * y
        elif twist < 0.3:
            m.rows.add(y + rng.choice([-1, 1]) * rng.choice(disjuncts).binary_indicator_var + m.x[0] / 10 >= 1)
    m.goal = pyo.Objective(expr=rng.choice([-2, 1, 3]) * m.x[0] + rng.choice([-1, 2]) * m.x[1] + price)
    return m


@pytest.mark.parametrize("seed", range(60 * MORE))
def test_the_optimum_is_that_of_big_m(seed):
    m, other = nested(seed), nested(seed)
    pyo.TransformationFactory("gdp.bigm").apply_to(other, bigM=40)
    expected = pyo.SolverFactory("highs").solve(other, load_solutions=False, options={"mip_rel_gap": 0})
    verdict = pyo.SolverFactory("recr").solve(m).solver.termination_condition
    assert verdict == expected.solver.termination_condition
    if verdict == "optimal":
        assert m.goal() == pytest.approx(expected.problem.upper_bound, abs=1e-3)
        for v in m.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)):
            other.find_component(v.name).set_value(v.value, skip_validation=True)
        assert all(
            min(row.lslack(), row.uslack()) > -1e-5 for row in other.component_data_objects(pyo.Constraint, active=True)
        )
