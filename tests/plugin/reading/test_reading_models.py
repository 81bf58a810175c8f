"""What the reader takes, and what it refuses."""

import io
import logging
from math import inf, nan

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, ComplementarityList, complements

from pyomo_recr import compile_model
from pyomo_recr.errors import ModelError
from tests.support.model_judge import violation
from tests.support.written_models import market


def solve(model):
    return pyo.SolverFactory("recr").solve(model).solver.termination_condition


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    return model


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        (lambda x: (x >= 0, x >= 3), 3),
        (lambda x: (x >= 5, x >= 3), 5),
        (lambda x: (x <= 2, x <= 7), 2),
        (lambda x: (-x <= -1, 3 * x >= x + 8), 4),
        (lambda x: (2 * x + 1 >= x, x / 4 >= -1), -1),
        (lambda x: (pyo.inequality(1, x, 4), x - 2), 2),
        (lambda x: (pyo.inequality(1, x, 4), x + 2), 1),
        (lambda x: (pyo.inequality(1, x, 4), x - 9), 4),
        (lambda x: (pyo.inequality(1, -x, 4), -x - 9), -4),
        (lambda x: (pyo.inequality(1, 2 * x + 1, 4), -1), 1.5),
        (lambda x: (pyo.inequality(-inf, x, inf), x - 6), 6),
        (lambda x: (pyo.inequality(0, x, inf), x + 6), 0),
        (lambda x: (2 * x == 5, x), 2.5),
        (lambda x: (x >= np.float32(1), np.int64(2) * x >= np.float64(5)), 2.5),
    ],
)
def test_each_form_has_its_meaning(m, sides, expected, swapped):
    m.pair = Complementarity(expr=complements(*sides(m.x)[:: -1 if swapped else 1]))
    assert solve(m) == "optimal"
    assert m.x.value == pytest.approx(expected)
    assert m.y.value is None


def test_a_bound_beside_an_equation_is_dropped_with_one_warning(m, caplog):
    m.matched = Complementarity(expr=complements(m.x >= 0, m.x == -2))
    solver = pyo.SolverFactory("recr")
    with caplog.at_level(logging.WARNING, "pyomo.recr"):
        solver.solve(m)
        solver.solve(m)
    assert m.x.value == pytest.approx(-2)
    [warning] = caplog.messages
    assert "'matched'" in warning and "GAMS" in warning


def test_a_variables_own_bound_is_not_part_of_its_pair(m):
    m.x.setub(1)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x >= 3))
    assert solve(m) == "infeasible"


def test_blocks_lists_references_and_named_expressions():
    m = pyo.ConcreteModel()

    @m.Block([1, 2, 3])
    def region(b, i):
        b.x = pyo.Var()
        b.members = pyo.Set(initialize=[i])
        b.inner = pyo.Block()
        b.inner.excess = pyo.Expression(expr=b.x - i)
        b.inner.pair = Complementarity(expr=complements(b.x >= 0, b.inner.excess >= 0))

    m.all_x, m.all_pairs = pyo.Reference(m.region[:].x), pyo.Reference(m.region[:].inner.pair)
    m.all_members, m.all_inner = pyo.Reference(m.region[:].members), pyo.Reference(m.region[:].inner)
    m.y = pyo.Var([1, 2, 3])
    m.some = Complementarity(
        [1, 2], rule=lambda m, i: Complementarity.Skip if i == 1 else complements(m.y[i] >= 0, m.y[i] >= m.all_x[3])
    )
    m.more = ComplementarityList()
    m.more.add(complements(m.y[3] >= 0, m.y[3] >= sum(m.all_x.values())))
    assert len(compile_model(m).pairs) == 5
    assert solve(m) == "optimal"
    assert [m.y[2].value, m.y[3].value] == pytest.approx([3, 6])


def test_what_is_deactivated_does_not_count(m):
    m.pair = Complementarity([1, 2, 9], rule=lambda m, i: complements(m.x >= 0, m.x >= i))
    m.off = pyo.Block()
    m.off.z = pyo.Var(bounds=(4, 4))
    m.off.curve = pyo.Constraint(expr=m.x**2 == -1)
    m.off.goal = pyo.Objective(expr=pyo.sin(m.x))
    m.link = pyo.Constraint(expr=m.y == m.off.z)
    for part in m.pair[1], m.pair[9], m.off:
        part.deactivate()
    assert solve(m) == "optimal"
    assert [m.x.value, m.y.value] == pytest.approx([2, 4])


def test_one_block_is_solved_alone(m):
    m.never = pyo.Constraint(expr=m.x <= -1)
    m.part = pyo.Block()
    m.part.pair = Complementarity(expr=complements(m.x >= 0, m.x >= 2))
    assert solve(m.part) == "optimal"
    assert m.x.value == pytest.approx(2)


def test_an_abstract_model_needs_an_instance():
    m = pyo.AbstractModel()
    m.goods = pyo.Set()
    m.least = pyo.Param(m.goods)
    m.x = pyo.Var(m.goods)
    m.pair = Complementarity(m.goods, rule=lambda m, g: complements(m.x[g] >= 0, m.x[g] >= m.least[g]))
    with pytest.raises(ModelError, match="create_instance"):
        solve(m)
    instance = m.create_instance({None: {"goods": {None: ["a", "b"]}, "least": {"a": 2, "b": -1}}})
    assert solve(instance) == "optimal"
    assert instance.x.extract_values() == pytest.approx({"a": 2, "b": 0})


def test_fixing_makes_a_product_linear(m):
    m.y.fix(4)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y * m.x >= pyo.sqrt(m.y)))
    assert solve(m) == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((0.5, 4))


@pytest.mark.parametrize(("x", "y", "verdict"), [(0, 3, "optimal"), (1, 3, "infeasible"), (0, -1, "infeasible")])
def test_a_pair_that_has_become_constant_is_still_checked(m, x, y, verdict):
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.x.fix(x)
    m.y.fix(y)
    assert solve(m) == verdict


@pytest.mark.parametrize(("number", "verdict"), [(2, "infeasible"), (1 + 1e-9, "optimal")])
def test_a_variable_fixed_outside_its_bounds_keeps_its_value(m, number, verdict):
    m.x.setub(1)
    m.x.fix(number, skip_validation=True)
    m.row = pyo.Constraint(expr=m.y == m.x)
    assert solve(m) == verdict
    assert m.x.value == number


def test_models_without_pairs(m):
    assert solve(pyo.ConcreteModel()) == "optimal"
    m.goal = pyo.Objective(expr=7)
    assert solve(m) == "optimal"
    m.rows = pyo.ConstraintList()
    for row in m.x + m.y == 3, (1, m.x - m.y, 1), m.x <= inf, pyo.Constraint.Feasible:
        m.rows.add(row)
    assert solve(m) == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((2, 1))
    m.rows.add(pyo.Constraint.Infeasible)
    assert solve(m) == "infeasible"


def test_a_matrix_constraint(m):
    m.rows = MatrixConstraint([1, 1, 1, -1, 1], [0, 1, 0, 1, 0], [0, 2, 4, 5], [3, 1, None], [3, 1, 9], [m.x, m.y])
    assert solve(m) == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((2, 1))


def test_rounding_is_not_a_contradiction(m):
    m.x.fix(0.1)
    m.y.fix(0.2)
    m.row = pyo.Constraint(expr=m.x + m.y <= 0.3)
    assert solve(m) == "optimal"


def test_a_long_chain_of_named_expressions(m):
    m.total = pyo.Expression(range(1500))
    for i in m.total:
        m.total[i] = m.x + (m.total[i - 1] if i else 0)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.total[1499] >= 3000))
    assert solve(m) == "optimal"
    assert m.x.value == pytest.approx(2)


def test_disjunctions_are_solved_once_transformed(m):
    m.x.bounds = 0, 10
    m.either = Disjunction(expr=[[m.x <= 1], [m.x >= 8]])
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x >= m.y))
    m.y.bounds = 2, 8
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert solve(m) == "optimal"
    assert m.x.value == pytest.approx(8)


def unset(m):
    m.unset = pyo.Param(mutable=True)
    return m.unset


def mutable(m, number):
    m.number = pyo.Param(initialize=number, mutable=True)
    return m.number


def derivative(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.path = pyo.Var(m.t)
    return DerivativeVar(m.path)


def external(m):
    m.function = pyo.ExternalFunction(lambda x: 2 * x)
    return pyo.Constraint(expr=m.function(m.x) >= 1)


def missing_library(m):
    m.function = pyo.ExternalFunction(library="no_such_library.so", function="f")
    return pyo.Constraint(expr=m.x >= m.function(mutable(m, 1)))


def lookup(m):
    m.z = pyo.Var([1, 2])
    return pyo.Constraint(expr=m.z[m.y] >= 1)


class SubModel(ScalarBlock):
    """As in PAO, whose followers are blocks of this name."""


def logical(m):
    m.truth = pyo.BooleanVar()
    return pyo.LogicalConstraint(expr=~m.truth)


def second_objective(m):
    m.goal = pyo.Objective(expr=m.x)
    return pyo.Objective(expr=m.y)


def pair(a, b):
    return Complementarity(expr=complements(a, b))


@pytest.mark.parametrize(
    ("culprit", "words"),
    [
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x) <= m.y), "jumps"),
        (lambda m: pyo.Constraint(expr=pyo.exp(nan * m.x) <= 1), "Check the data"),
        (lambda m: pyo.Constraint(expr=pyo.exp(unset(m) * m.x) <= 1), "'unset', which has no value"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x, 1, 0) <= m.y), "test is on variables"),
        (lambda m: pyo.Constraint(expr=abs(nan * m.x) <= 1), "Check the data"),
        (external, "external function"),
        (missing_library, "cannot be evaluated"),
        (lookup, "Disjunction with a case"),
        (lambda m: SubModel(), "core.kkt"),
        (lambda m: SubModel(ctype=SubModel), "core.kkt"),
        (lambda m: pair(m.x >= 0, nan * m.y >= 1), "nan"),
        (lambda m: pair(m.x >= 0, inf * m.y >= 1), "inf"),
        (lambda m: pair(m.x >= 0, 10**400 * m.y >= 1), "Check the data"),
        (lambda m: pair(m.x >= 0, m.y + nan >= 1), "nan"),
        (lambda m: pair(m.x >= mutable(m, nan), m.y >= 1), "nan"),
        (lambda m: pair(m.x >= 0, m.y / mutable(m, 0) >= 1), "Check the data"),
        (lambda m: pair(m.x >= 0, (m.x + m.y) / mutable(m, 0) >= 1), "Check the data"),
        (lambda m: pair(m.x >= 0, m.y >= mutable(m, -1) ** 0.5), "Check the data"),
        (lambda m: pyo.Objective(expr=mutable(m, inf) * m.x**2), "Check the data"),
        (lambda m: pair(m.x >= 0, unset(m) * m.y >= 1), "'unset', which has no value"),
        (lambda m: pair(m.x >= unset(m), m.y >= 1), "'unset', which has no value"),
        (lambda m: pair(m.x >= 0, m.y), "two finite bounds, but has 1"),
        (lambda m: pair(m.x, m.y), "two finite bounds, but has 0"),
        (lambda m: pair(pyo.inequality(0, m.x, 1), m.y >= 0), "two finite bounds, but has 3"),
        (lambda m: pair(pyo.inequality(m.y, m.x, 1), m.y), "variable bound"),
        (lambda m: pair(True, True), "evaluated to True"),
        (lambda m: pair(m.x >= 0, "y >= 0"), "Write an expression"),
        (lambda m: pair(m.x >= 0, None), "Write an expression"),
        (lambda m: pyo.Var(bounds=(unset(m), None)), "no finite value"),
        (logical, "logical_to_disjunctive"),
        (derivative, "Discretise"),
        (second_objective, "'goal'"),
    ],
)
def test_refusals_name_the_component_and_leave_the_model_alone(m, culprit, words):
    m.x.value = 5
    m.culprit = culprit(m)
    before = [component.name for component in m.component_objects()]
    with pytest.raises(ModelError, match=words) as error:
        solve(m)
    assert "'culprit" in str(error.value)
    assert (m.x.value, m.y.value) == (5, None)
    assert [component.name for component in m.component_objects()] == before


def test_unusable_variables_are_refused(m):
    m.row = pyo.Constraint(expr=m.x + m.y >= 1)
    m.y.fix()
    with pytest.raises(ModelError, match="'y' is fixed but has no value"):
        solve(m)
    m.y.unfix()
    m.y.domain = pyo.RangeSet(0, 10, 5)
    with pytest.raises(ModelError, match="'y' has the domain"):
        solve(m)


def test_only_models_are_taken():
    with pytest.raises(ModelError, match="Expected a ConcreteModel"):
        solve("model.nl")


def test_compile_model_gives_the_papers_matrices():
    M, Q, r = np.array([[2.0, -1], [0, 3]]), np.array([[1.0], [4]]), np.array([5.0, -6])
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var([0, 1]), pyo.Var(within=pyo.NonNegativeReals)
    m.pair = Complementarity(
        [0, 1], rule=lambda m, i: complements(m.x[i] >= 0, M[i, 0] * m.x[0] + M[i, 1] * m.x[1] + Q[i, 0] * m.z >= r[i])
    )
    m.link = pyo.Constraint(expr=m.x[0] + 7 * m.z == 8)
    before = printed(m)
    form = compile_model(m)
    assert printed(m) == before
    for found, expected in (form.M, M), (form.Q, Q), (form.A, [[1, 0]]), (form.B, [[7]]):
        assert np.array_equal(found.toarray(), expected)
    assert (form.r.tolist(), form.b.tolist()) == ([5, -6], [8])
    assert [pair.name for pair in form.pairs] == ["pair[0]", "pair[1]"]
    assert form.values([1, 2], [3])[m.z] == 3
    assert repr(form) == "<CompiledModel: 2 x, 1 z, 1 equations>"
    with pytest.raises(ModelError, match="lengths"):
        form.values([1, 2])


def test_compile_model_drops_neither_an_objective_nor_integrality():
    m = market()
    m.output.domain = pyo.Integers
    with pytest.raises(ModelError, match="'output'"):
        compile_model(m)
    m.goal = pyo.Objective(expr=m.price)
    with pytest.raises(ModelError, match="'goal'"):
        compile_model(m)
    assert solve(m) == "optimal"
    assert violation(m) <= 1e-6
