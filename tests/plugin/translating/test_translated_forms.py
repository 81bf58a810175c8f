"""Each translated form on small models whose answers are known."""

import logging
import pickle
from concurrent.futures import ProcessPoolExecutor
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, ComplementarityList, complements

import pyomo_recr
from pyomo_recr import ModelError
from tests.support.form_models import REWRITINGS


def solve(m, **keywords):
    return pyo.SolverFactory("recr").solve(m, timelimit=60, **keywords)


def verdict(m, **keywords):
    return str(solve(m, **keywords).solver.termination_condition)


def pair(a, b):
    return Complementarity(expr=complements(a, b))


def model(**bounds):
    m = pyo.ConcreteModel()
    for name, limits in bounds.items():
        m.add_component(name, pyo.Var(bounds=limits))
    m.dual, m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    return m


def market(rewriting=None):
    """Output 4 at price 6."""
    m = model(q=None, p=None)
    m.cost, m.pairs = pyo.Param(initialize=2, mutable=True), ComplementarityList()
    m.firm, m.clearing = pair(m.q >= 0, m.cost + m.q >= m.p), pair(m.p >= 0, m.q >= 10 - m.p)
    if rewriting:
        pyo.TransformationFactory(f"mpec.{rewriting}").apply_to(m)
    return m


@pytest.mark.parametrize("rewriting", REWRITINGS)
def test_a_rewritten_model_is_read_as_it_stands(rewriting):
    m, solver = market(rewriting), pyo.SolverFactory("recr")

    def price(m):
        results = solver.solve(m)
        return m.p.value if pyo.check_optimal_termination(results) else None

    assert solver.solve(m).stage == solve(market()).stage  # as pairs, and not by a search through slacks
    m.cost = 4
    assert price(m) == price(m.clone()) == pytest.approx(7)
    m.tax = pyo.Var()
    m.pairs.add(complements(m.tax >= 0, m.tax >= m.p - 5))
    assert price(m) == pytest.approx(7) and m.tax.value == pytest.approx(2)
    m.cap = pyo.Constraint(expr=m.p == 5)
    assert price(m) is None and {"cap", "firm", "clearing"} <= {part.name for part in m.recr_conflict}
    m.firm.deactivate()
    assert price(m) == pytest.approx(5) and m.q.value == pytest.approx(5)


@pytest.mark.parametrize(("rewriting", "row"), [("standard_form", "c"), ("nl", "bc")])
def test_the_rows_of_a_rewritten_pair_can_be_edited(rewriting, row):
    m = market(rewriting)
    margin = 6 + m.q - m.p
    m.firm.component(row).set_value(margin >= 0 if row == "c" else m.firm.bv == margin)
    assert verdict(m) == "optimal" and m.p.value == pytest.approx(8)


def test_after_mpec_nl_the_variables_own_bound_is_the_pairs(caplog):
    m = market("nl")
    m.q.setlb(5)
    with caplog.at_level(logging.WARNING):
        assert verdict(m) == "optimal" and (m.q.value, m.p.value) == pytest.approx((5, 5))
    assert "'firm'" in caplog.text and "'clearing'" not in caplog.text


def test_a_range_that_mpec_nl_has_lost_is_read_from_the_pair():
    m = model(x=None, y=(-3, -3))
    m.c = pair(pyo.inequality(1, 2 * m.x, 4), m.y)
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    assert verdict(m) == "optimal" and m.x.value == pytest.approx(2)


def test_a_relaxed_product_is_no_pair():
    m = market("simple_nonlinear")
    m.mpec_bound = 0.1
    assert verdict(m) == "optimal" and pyo.value(m.firm.ccon.body) <= 0.1 + 1e-6
    with pytest.raises(ModelError, match=r"'firm\.ccon' has the nonlinear term"):
        pyomo_recr.compile_model(m)


@pytest.mark.parametrize(
    ("rule", "best"),
    [
        (lambda x, y: x * y == 0, 6),
        (lambda x, y: pyo.inequality(0, y * x, 0), 6),
        (lambda x, y: x * x == x, 7),
        (lambda x, y: x * (1 - x) >= 0, 7),
        (lambda x, y: (x - 1) ** 2 + (y - 2) ** 2 <= 0, 5),
        (lambda x, y: abs(x * (y - 1)) + abs(y - 1) * x <= 0, 6),
        (lambda x, y: MinExpression((x, y)) == 0, 6),
        (lambda x, y: x * (x - 1) * (x - 2) == 0, 8),
        (lambda x, y: x * y + x == 0, 6),
        (lambda x, y: x * y - 2 * x - 3 * y + 6 == 0, 9),
        (lambda x, y: x * (y + 1) + y * (x + 2) == x + 2 * y, 6),
        (lambda x, y: x * y >= 0, 10),
        (lambda x, y: MinExpression((x, y, inf)) <= 1, 7),
    ],
)
def test_spellings(rule, best):
    m = model(x=(0, 4), y=(0, 3))
    m.row, m.goal = pyo.Constraint(expr=rule(m.x, m.y)), pyo.Objective(expr=m.x + 2 * m.y, sense=pyo.maximize)
    assert verdict(m) == "optimal" and pyo.value(m.goal) == pytest.approx(best)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("size", [9, 70])
def test_ordered_sets_of_any_length(size, level):
    m, gains = pyo.ConcreteModel(), np.random.default_rng(size).normal(size=size)
    m.x = pyo.Var(range(size), bounds=(0, 1))
    m.few = pyo.SOSConstraint(var=m.x, sos=level)
    m.total = pyo.Constraint(expr=sum(m.x.values()) <= level)
    m.goal = pyo.Objective(expr=sum(a * x for a, x in zip(gains, m.x.values(), strict=True)), sense=pyo.maximize)
    assert verdict(m) == "optimal"
    assert pyo.value(m.goal) == pytest.approx(np.convolve(gains.clip(0), np.ones(level), "valid").max())


def test_a_convex_use_needs_no_pair():
    m = model(x=None, y=None)
    m.ball = pyo.Constraint(expr=MaxExpression((abs(m.x), 2 * abs(m.y - 1), m.x + m.y)) <= 2)
    m.floor = pyo.Constraint(expr=MinExpression((m.x, 3 - abs(m.y))) >= 1)
    assert pyomo_recr.compile_model(m).pairs == []
    m.ring = pyo.Constraint(expr=abs(m.y - 0.5) >= 0.5)
    form = pyomo_recr.compile_model(m)
    result = pyomo_recr.solve_slcc(form.M, form.r, Q=form.Q, A=form.A, B=form.B, b=form.b)
    values = form.values(result.x, result.z)
    assert form.pairs == [None] and len(values) == form.lift.shape[0] == 2 and abs(values[m.y] - 0.5) > 0.499


def test_duals_and_slacks_are_those_of_the_users_constraints():
    m = model(x=None, y=(0, 9))
    m.ball = pyo.Constraint(expr=2 * abs(m.x - 1) <= 4)
    m.way = Disjunction(expr=[[m.y <= 3], [m.y >= 20]])
    m.range = pyo.Constraint(expr=pyo.inequality(-1, m.x + m.y, 7))
    m.goal = pyo.Objective(expr=3 * m.x + 5 * m.y, sense=pyo.maximize)
    low, high = (disjunct.constraint[1] for disjunct in m.way.disjuncts)
    assert verdict(m) == "optimal"
    assert dict(m.dual) == pytest.approx({m.ball: 1.5, low: 5, high: 0, m.range: 0})
    assert dict(m.slack) == pytest.approx({m.ball: 0, low: 0, high: 17, m.range: -7})
    assert [disjunct.indicator_var.value for disjunct in m.way.disjuncts] == [True, False]
    assert all(variable.model() is m for variable in m.rc)

    m.x.value = m.way.disjuncts[0].indicator_var.value = None
    m.slack.clear()
    m.solutions.load_from(solve(m, load_solutions=False))
    assert (
        m.x.value == pytest.approx(3) and m.way.disjuncts[0].indicator_var.value and m.slack[high] == pytest.approx(17)
    )


def test_logical_constraints_on_indicators_are_solved_once_made_linear():
    m = model(x=(0, 9), y=(0, 9))
    m.a, m.b = Disjunction(expr=[[m.x <= 1], [m.x >= 5]]), Disjunction(expr=[[m.y <= 2], [m.y >= 5]])
    m.rule = pyo.LogicalConstraint(expr=m.a.disjuncts[1].indicator_var.implies(m.b.disjuncts[0].indicator_var))
    m.goal = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    pyo.TransformationFactory("core.logical_to_linear").apply_to(m)
    assert verdict(m) == "optimal" and pyo.value(m.goal) == pytest.approx(11)


def test_disjuncts_outside_the_usual_places():
    m = model(x=(0, 9))
    m.parts, m.lone = pyo.Block(), Disjunct()
    m.parts.low, m.parts.high = Disjunct(), Disjunct()
    m.parts.limit = pyo.Constraint(expr=m.x <= 2)
    m.parts.low.limit = pyo.Reference(m.parts.limit)
    m.parts.high.limit, m.lone.limit = pyo.Constraint(expr=m.x >= 12), pyo.Constraint(expr=m.x <= 1)
    m.way, m.goal = Disjunction(expr=[m.parts.low, m.parts.high]), pyo.Objective(expr=-m.x)
    m.parts.deactivate()
    assert verdict(m) == "optimal" and m.x.value == pytest.approx(2) and m.lone.indicator_var.value is False
    m.lone.indicator_var.fix(True)
    assert verdict(m) == "optimal" and m.x.value == pytest.approx(1)
    m.parts.high.deactivate()
    m.parts.high.indicator_var.unfix()
    with pytest.raises(ModelError, match=r"'parts\.high' is in an active Disjunction"):
        solve(m)


def test_disjuncts_that_scale_model_has_skipped_are_refused():
    m = model(x=(0, 9))
    m.way = Disjunction(expr=[[m.x <= 1], [m.x >= 5]])
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 10
    with pytest.raises(ModelError, match="scale_model"):
        solve(pyo.TransformationFactory("core.scale_model").create_using(m))


def test_a_point_in_two_disjuncts_is_one_solution():
    m = model(x=(0, 9))
    m.way = Disjunction(expr=[[m.x == 1], [m.x == 7], [2 * m.x == 14], [m.x <= 2]])
    found = sorted((solution[m.x], solution.isolated) for solution in pyomo_recr.all_solutions(m))
    assert [isolated for _, isolated in found] == [False, True] and found[0][0] <= 2 and found[1][0] == pytest.approx(7)


def test_an_explanation_is_in_the_users_names():
    m = model(x=None)
    m.far, m.near = pyo.Constraint(expr=abs(m.x - 3) >= 2), pyo.Constraint(expr=pyo.inequality(2, m.x, 4))
    certificate = pickle.loads(pickle.dumps(solve(m).certificate))
    assert certificate.minimize() and certificate.verify(m)
    assert {member.name for member in certificate.conflict} == {"far", "near"}
    assert all(f"`{name}`" in str(certificate) for name in ("far", "near", "abs(x - 3)"))
    m.far.set_value(abs(m.x - 2) >= 2)
    assert not certificate.verify(m)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("seed", range(8))
def test_a_defined_objective_is_the_objective_written_out(seed, sense):
    """The judge is a grid: the one pair makes the solutions a broken line."""
    (a, b, c, d), m = np.random.default_rng(seed).integers(-4, 5, 4).tolist(), model(x=(-2, 3), y=None, z=None)
    m.weight, m.parts = pyo.Param(initialize=1, mutable=True), pyo.Block([0, 1])
    m.reply = pair(m.y >= 0, m.y >= m.x - 1)
    for block, term in zip(m.parts.values(), (a * m.x * m.y + abs(m.x), m.weight * (m.x - b) ** 2), strict=True):
        block.value = pyo.Var()
        block.define = pyo.Constraint(expr=2 * block.value == term)
    total, m.unused = m.parts[0].value + c * m.parts[1].value + d * m.y, pyo.Constraint(expr=m.z == m.x**3)
    m.total = pyo.Constraint(expr=[m.z == total, int(sense) * (m.z - total) >= 0][seed % 2])
    m.unused.deactivate()
    m.goal, solver = pyo.Objective(expr=3 * m.z + 1, sense=sense), pyo.SolverFactory("recr")
    x = np.linspace(-2, 3, 50_001)
    for m.weight.value in 1, -2:
        y = np.maximum(0, x - 1)
        values = 3 * ((a * x * y + abs(x)) / 2 + c * m.weight.value * (x - b) ** 2 / 2 + d * y) + 1
        assert pyo.check_optimal_termination(solver.solve(m))
        assert pyo.value(m.goal) == pytest.approx(int(sense) * (int(sense) * values).min(), abs=1e-4)
        assert m.z.value == pytest.approx(pyo.value(total))
        assert m.dual[m.parts[1].define] == pytest.approx(1.5 * c)
    m.high = pyo.Constraint(expr=m.y >= 3)
    assert solver.solve(m).certificate.verify(m) and m.high in m.recr_conflict


def test_a_bound_on_a_defined_variable_that_matters_makes_the_model_nonlinear():
    m = model(x=None, z=(0, None))
    m.define, m.goal = pyo.Constraint(expr=m.z == (m.x - 1) ** 2 + 2), pyo.Objective(expr=m.z)
    certificate = solve(m, options={"prove_optimum": True}).certificate
    assert certificate.point == pytest.approx({"x": 1, "z": 2}) and certificate.verify(m)
    m.z.setlb(3)
    assert not certificate.verify(m)
    assert verdict(m) == "locallyOptimal" and (m.z.value, abs(m.x.value - 1)) == pytest.approx((3, 1))


def test_a_variable_that_only_reports_may_be_quadratic():
    m = market()
    m.revenue = pyo.Var(within=pyo.NonNegativeReals)
    m.report = pyo.Constraint(expr=m.revenue == m.p * m.q)
    assert [solution[m.revenue] for solution in pyomo_recr.all_solutions(m)] == pytest.approx([24])
    assert [record["revenue"] for record in pyomo_recr.sweep(m, [{"cost": 2}, {"cost": 4}])] == pytest.approx([24, 21])


@pytest.mark.parametrize("side", [lambda x: x >= 0, lambda x: -x <= 0, lambda x: x])
def test_a_side_that_is_true_gives_only_what_holds_either_way(side, caplog):
    m = model(x=(0, 5))
    m.unserved = pair(True, side(m.x))
    with caplog.at_level(logging.WARNING):
        assert verdict(m) == "optimal" and m.x.value == 0 and "'unserved'" in caplog.text
    found = pyomo_recr.all_solutions(m)
    assert next(found).isolated is None
    for doubtful in lambda: next(found), lambda: pyomo_recr.compile_model(m):
        with pytest.raises(ModelError, match="'unserved' has a side that Python has evaluated to True"):
            doubtful()
    m.goal = pyo.Objective(expr=m.x)
    assert solve(m, options={"prove_optimum": True}).certificate.verify(m)
    m.goal.sense = pyo.maximize
    with pytest.raises(ModelError, match="evaluated to True"):
        solve(m)
    m.goal.deactivate()

    m.limit = pyo.Param(initialize=0, mutable=True)
    m.pinned = pyo.Constraint(expr=m.x == m.limit)
    found = pyomo_recr.all_solutions(m)
    assert [solution.isolated for solution in found] == [True] and found.complete
    with ProcessPoolExecutor(1) as pool:
        records = pyomo_recr.sweep(m, [{"limit": limit} for limit in (0, 1, 6)], pool)
    assert [record["status"] for record in records] == ["solved", "error", "infeasible"]
    m.limit = 6
    assert records[2]["certificate"].verify(m)


def test_expr_if_on_data_is_followed_wherever_it_stands():
    m, solver = model(x=None, y=None, w=None), pyo.SolverFactory("recr")
    m.on, m.unset = pyo.Param(initialize=1, mutable=True), pyo.Param(mutable=True)

    def choose(a, b):
        return pyo.Expr_if(m.on >= 1, a, b)

    m.w.setlb(pyo.Expr_if(m.on, 1, 2))
    m.row = pyo.Constraint(expr=choose(m.x, 2 * m.x + choose(m.y**3, 0)) == choose(3, 8))
    m.c = pair(pyo.inequality(0, m.y, choose(1, 2)), -choose(1, 3) * m.x)
    m.goal = pyo.Objective(expr=choose(m.w**2, m.w))
    for m.on.value, expected in (1, (3, 1, 1)), (0, (4, 2, 2)), (1, (3, 1, 1)):
        assert pyo.check_optimal_termination(solver.solve(m))
        assert (m.x.value, m.y.value, m.w.value) == pytest.approx(expected, abs=1e-6)


def test_a_boolean_test_counts_only_while_it_is_fixed():
    m, solver = model(x=(-1, 9)), pyo.SolverFactory("recr")
    m.up = pyo.BooleanVar()
    m.goal = pyo.Objective(expr=pyo.Expr_if(m.up, -m.x, m.x))
    for truth, expected in (True, 9), (False, -1):
        m.up.fix(truth)
        assert pyo.check_optimal_termination(solver.solve(m)) and m.x.value == pytest.approx(expected)
    m.up.unfix()
    for expression in m.goal.expr, m.x + pyo.Expr_if(m.up, 1, 2):
        m.goal.expr = expression
        with pytest.raises(ModelError, match="test is on variables"):
            solver.solve(m)


def test_a_factor_that_is_held_at_zero_has_either_sign():
    m = model(x=(0, 1), y=(0, 2), z=(0, 3), w=(0, 4))
    m.held, m.row = pyo.Constraint(expr=m.x <= 0), pyo.Constraint(expr=m.y * m.z - m.w * m.x == 0)
    m.goal = pyo.Objective(expr=m.y + m.z + m.w, sense=pyo.maximize)
    assert verdict(m) == "optimal" and pyo.value(m.goal) == pytest.approx(7)


def test_an_inequality_defines_nothing_without_an_objective():
    m = model(x=(2, 2), z=None)
    m.above = pyo.Constraint(expr=m.z >= m.x**2)
    with pytest.raises(ModelError, match="'above' has the nonlinear term"):
        pyomo_recr.all_solutions(m)


def test_a_ray_moves_a_defined_variable():
    m = model(x=(0, 1), y=None, z=None)
    m.define, m.goal = pyo.Constraint(expr=m.z == m.x**2 - 2 * m.y), pyo.Objective(expr=m.z)
    ray = solve(m).ray
    assert ray[m.z] == pytest.approx(-2 * ray[m.y]) and ray[m.z] < 0


def test_advice_is_only_on_bounds_that_the_user_wrote():
    m = model(x=(3, 4))
    m.way = Disjunction(expr=[[m.x <= 1], [m.x >= 15], [abs(m.x - 20) <= 1]])
    text = str(solve(m).certificate)
    assert "`way_disjuncts[0].constraint[1]`: its upper bound, now 1, must rise" in text
    assert "`way_disjuncts[0]` cannot hold" in text and "`abs(x - 20)`:" not in text
