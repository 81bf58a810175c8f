"""Small models on which a solver that trusts tolerances, or what it read last time, gives a wrong answer."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.mpec import Complementarity, complements

import pyomo_recr


def model_of(**bounds):
    m = pyo.ConcreteModel()
    for name, ends in bounds.items():
        setattr(m, name, pyo.Var(bounds=ends))
    return m


def pair(a, b):
    return Complementarity(expr=complements(a, b))


def add_market(m, cost=2):
    """The price is 5 + cost / 2."""
    m.firm = pair(m.q >= 0, cost + m.q >= m.p)
    m.clearing = pair(m.p >= 0, m.q >= 10 - m.p)
    return m


def verdict(m, solver=None, **keywords):
    return str((solver or pyo.SolverFactory("recr")).solve(m, **keywords).solver.termination_condition)


def assert_optimum(m, value):
    results = pyo.SolverFactory("recr").solve(m)
    assert results.solver.termination_condition == "optimal"
    assert pyo.value(m.goal) == pytest.approx(value, abs=1e-8) and results.problem.lower_bound <= value


def assert_unbounded(m):
    results = pyo.SolverFactory("recr").solve(m)
    assert results.solver.termination_condition == "unbounded" and results.problem.lower_bound == -np.inf
    assert results.ray[m.x] > 0


def test_the_far_end_of_a_flat_valley():
    m = model_of(x=None, y=None, p=None)
    m.cap, m.c = pyo.Constraint(expr=m.y <= 0.001), pair(m.p >= 0, m.x <= 1000)
    m.goal = pyo.Objective(expr=0.01 * (m.x + 0.001 * m.y) ** 2 + 10 * (m.x - 100) ** 2)
    assert_optimum(m, 0)
    assert m.y.value == pytest.approx(-1e5)


def test_a_valley_with_no_end():
    m = model_of(q=None, z=None, x=None, y=None)
    m.c = pair(pyo.inequality(0, m.q, 1e5), m.y - m.x)
    m.goal = pyo.Objective(expr=-m.x + (1000 * m.x + m.y - m.q) ** 2 + 0.02 * m.z**2)
    assert_unbounded(m)


def test_a_small_cost_on_a_variable_with_no_end():
    m = model_of(x=None, z=None, q=None)
    m.c = pair(pyo.inequality(0, m.q, 1e4), 1000 * m.x - 1e-4 * m.z)
    m.goal = pyo.Objective(expr=-0.1 * m.x + m.q**2 + m.z**2)
    assert_unbounded(m)


def test_an_optimum_behind_a_small_coefficient():
    m = model_of(s=(0, 1e5), a=None, b=None, x=None)
    m.c, m.d = pair(pyo.inequality(0, m.a, 0), m.x + 100 * m.s), pair(m.b >= 0, 1e-4 * m.x + m.a >= 0)
    m.goal = pyo.Objective(expr=-0.3 * m.x + 0.01 * m.x**2)
    assert_optimum(m, -2.25)


def test_an_integer_in_the_last_digits_of_a_row():
    m = model_of(p=None, q=(None, 307000))
    m.k = pyo.Var(bounds=(0, 3), within=pyo.Integers)
    m.c = pair(m.p <= 0, 0.2 * m.k - 891 * m.q <= -273536999.6622)
    m.goal = pyo.Objective(expr=-m.k)
    assert_optimum(m, -1)


def test_the_zero_of_a_square_beside_a_large_bound():
    m = model_of(p=None, a=(None, 742000), b=None)
    m.c = pair(m.p >= 0, m.a + m.b >= 742000)
    m.goal = pyo.Objective(expr=0.009 * m.b**2)
    assert_optimum(m, 0)


def test_a_short_segment_is_not_isolated():
    """q = 46700 with any p in [-0.245, 0] is a solution."""
    m = model_of(p=(-0.245, 0.245), q=None)
    m.c = pair(m.q <= 46700, 171 * m.q + 0.000945 * m.p <= 7985700)
    assert {solution.isolated for solution in pyomo_recr.all_solutions(m)} == {False}


def test_a_piece_a_hair_away_from_another_is_listed():
    m = model_of(x=(-17800, 17800), y=None, z=None, w=None)
    m.a, m.b = pair(pyo.inequality(0, m.y, 2930), -m.z), pair(m.w >= 0, -0.458 * m.z - m.x >= -17800)
    m.c = pair(pyo.inequality(0, m.x, 17800), m.y + 651 * m.z - 2930.0102)
    found = pyomo_recr.all_solutions(m)
    assert (2930, pytest.approx(0.0102 / 651)) in [(round(each[m.y], 6), each[m.z]) for each in found]
    assert found.complete


def scaled(m, **factors):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for name, factor in factors.items():
        m.scaling_factor[m.find_component(name)] = factor
    return pyo.TransformationFactory("core.scale_model").create_using(m)


@pytest.mark.parametrize("factors", [{"p": 0.1}, {"p": 2, "q": 2}, {"q": -1}])
def test_pairs_that_scale_model_left_in_the_old_units_are_refused(factors):
    with pytest.raises(pyomo_recr.ModelError, match=r"'firm'.*'core\.scale_model'"):
        verdict(scaled(add_market(model_of(q=None, p=None)), **factors))


def test_a_block_of_a_scaled_model_is_refused_too():
    m = pyo.ConcreteModel()
    m.region = add_market(model_of(q=None, p=None))
    with pytest.raises(pyomo_recr.ModelError, match="scale_model"):
        verdict(scaled(m, **{"region.p": 10}).region)


def test_scale_model_is_harmless_where_the_pairs_mean_the_same():
    m = model_of(x=None, w=None)
    m.row, m.c = pyo.Constraint(expr=m.w == m.x - 3), pair(m.x >= 0, m.w >= 0)
    copy = scaled(m, x=100, w=0.1, row=7)
    assert verdict(copy) == "optimal"
    pyo.TransformationFactory("core.scale_model").propagate_solution(copy, m)
    assert m.x.value == pytest.approx(3)


@pytest.mark.parametrize("holder", ["param", "functional value", "param of its own class"])
def test_a_value_that_changes_unseen_is_read_again(holder):
    class Live(pmo.parameter):
        def __call__(self, exception=True):
            return float(cost)

    m, cost, solver = model_of(q=None, p=None), np.array(2.0), pyo.SolverFactory("recr")
    m.cost = pyo.Param(initialize=cost, mutable=True, within=pyo.Any)
    holders = {"param": m.cost, "functional value": pmo.functional_value(cost.item), "param of its own class": Live(2)}
    add_market(m, holders[holder])
    for cost[()] in 2, 4, 0:
        assert verdict(m, solver) == "optimal" and m.p.value == pytest.approx(5 + cost / 2)


@pytest.mark.parametrize(("ctype", "expected"), [(None, "optimal"), (pyo.Constraint, "infeasible")])
def test_only_a_typed_reference_brings_in_a_row_of_a_deactivated_block(ctype, expected):
    m = add_market(model_of(q=None, p=None))
    m.spare = pyo.Block()
    m.spare.cap = pyo.Constraint(expr=m.p <= 5)
    m.spare.deactivate()
    m.view = pyo.Reference(m.spare.cap, ctype=ctype)
    assert len(list(m.component_data_objects(pyo.Constraint, active=True))) == (expected == "infeasible")
    assert verdict(m) == expected


@pytest.mark.parametrize("keywords", [{}, {"timelimit": 0}, {"load_solutions": False}])
def test_values_are_stale_after_a_solve_that_loads_nothing(keywords):
    m, solver = add_market(model_of(q=None, p=None)), pyo.SolverFactory("recr")
    assert verdict(m, solver) == "optimal" and not m.p.stale
    m.cap = pyo.Constraint(expr=m.p <= (7 if keywords else 5))
    verdict(m, solver, **keywords)
    assert m.p.stale and m.p.value == pytest.approx(6)


@pytest.mark.parametrize("rename", [True, False])
def test_a_second_scaling_does_not_hide_the_first(rename):
    m = scaled(add_market(model_of(q=None, p=None)), q=100)
    pyo.TransformationFactory("core.scale_model").apply_to(m, rename=rename)
    with pytest.raises(pyomo_recr.ModelError, match="scale_model"):
        verdict(m)


@pytest.mark.parametrize("in_a_param", [True, False])
def test_a_weight_that_changes_unseen_is_read_again_in_a_square(in_a_param):
    m, weight, solver = model_of(x=None), np.array(1.0), pyo.SolverFactory("recr")
    m.weight = pyo.Param(initialize=weight, mutable=True, within=pyo.Any)
    m.goal = pyo.Objective(expr=(m.weight if in_a_param else pmo.functional_value(weight.item)) * m.x**2 - 8 * m.x)
    for weight[()] in 1, 4:
        assert verdict(m, solver) == "optimal" and m.x.value == pytest.approx(4 / weight)
