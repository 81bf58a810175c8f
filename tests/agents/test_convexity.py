"""An agent is accepted, refused or solved with a warning, as its convexity is shown, refuted or undecided."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.environ import exp, log, sin, sqrt
from scipy.optimize import fsolve

from pyomo_recr import Agent, ModelError
from pyomo_recr.agents.gradient import SLOPES
from pyomo_recr.plugin.reading.reader import Reader
from tests.support.games import alone, cournot, outputs, solved

FREE, POSITIVE, BOX = (None, None), (0, None), (-1, 2)


def verdict(m):
    try:
        return "undecided" if Reader().read(m).cautions else "convex"
    except ModelError as error:
        return str(error)


@pytest.mark.parametrize(
    ("objective", "bounds", "best"),
    [
        (lambda x, y: (x + y - 1) ** 2 + (x - y) * (x - y), [FREE] * 2, [0.5, 0.5]),
        (lambda x, y: x * x + y * y - x * y - 3 * x, [FREE] * 2, [2, 1]),
        (lambda x: 3 * x**2 - 2 * x**2 - 2 * x, [FREE], [1]),
        (lambda x: exp(x) - 2 * x, [FREE], [np.log(2)]),
        (lambda x: 2**x - np.log(2) * x, [FREE], [0]),
        (lambda x: x - 4 * sqrt(x), [POSITIVE], [4]),
        (lambda x: x + 9 / x, [(0.1, None)], [3]),
        (lambda x: x**3 - 3 * x, [POSITIVE], [1]),
        (lambda x: (x**4 - 5) * x, [POSITIVE], [1]),
        (lambda x: -sin(x), [(0, 3)], [np.pi / 2]),
        (lambda x, y: x + y - 4 * x**0.25 * y**0.25, [(0.01, None)] * 2, [1, 1]),
        (lambda x, y: (x**2) / y + y - 2 * x + (y - 2) ** 2, [POSITIVE, (1, 5)], [2, 2]),
        (lambda x, y: abs(x - 3) + x**2 / 8 + 2 * abs(y + 1) + y, [FREE] * 2, [3, -1]),
        (lambda x: MaxExpression([x, 2 - x, 0.5]), [FREE], [1]),
        (lambda x: -MinExpression([2 * x, 6 - x]), [FREE], [2]),
        (lambda x: MaxExpression([0, x - 1]) ** 2 - x, [FREE], [1.5]),
        (lambda x: pyo.Expr_if(True, (x - 1) ** 2, -(x**2)), [FREE], [1]),
    ],
)
def test_a_convex_agent_reaches_its_optimum_with_no_warning(objective, bounds, best):
    for sense in 1, -1:
        m = alone(lambda *x, sense=sense: sense * objective(*x), *bounds, sense=sense)
        results = solved(m)
        assert [x.value for x in m.a.x.values()] == pytest.approx(best, abs=1e-5)
        assert "necessary" not in results.solver.message
        assert results.agents[m.a].regret < 1e-6


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y: x * y,
        lambda x, y: x**2 + y**2 - 2.000001 * x * y,
        lambda x, y: 1e6 * x**2 - 1e-6 * y**2,
        lambda x, y: exp(x) - y**2,
        lambda x, y: x**2 - exp(y),
        lambda x, y: log(x + 2) + y,
        lambda x, y: y - abs(x),
        lambda x, y: MinExpression([x, y]),
    ],
)
def test_one_that_is_not_convex_is_refused_by_name(objective):
    with pytest.raises(ModelError, match=r"Objective 'a.aim' is not convex in the variables of the Agent 'a'"):
        solved(alone(objective, BOX, BOX))


@pytest.mark.parametrize(
    "relation", [lambda x, y: x**2 + y**2 >= 1, lambda x, y: x**2 + y**2 == 1, lambda x, y: log(x + 2) <= y]
)
def test_so_is_such_a_constraint(relation):
    m = alone(lambda x, y: x + y, BOX, BOX)
    m.a.limit = pyo.Constraint(expr=relation(*m.a.x.values()))
    with pytest.raises(ModelError, match=r"Constraint 'a.limit' is not convex"):
        solved(m)


def test_convex_constraints_get_their_multipliers():
    m = alone(lambda x, y, z: x + y + 2 * z, FREE, FREE, FREE, sense=pyo.maximize)
    x, y, z = m.a.x.values()
    m.a.disc, m.a.size = pyo.Constraint(expr=(0, x**2 + y**2, 2)), pyo.Constraint(expr=abs(z - 1) <= 3)
    assert "necessary" not in solved(m).solver.message
    assert [x.value, y.value, z.value] == pytest.approx([1, 1, 4])
    assert [m.a.multiplier_of(c).value for c in (m.a.disc, m.a.size)] == pytest.approx([0.5, 2])


@pytest.mark.parametrize("has_cycle", [False, True])
def test_an_objective_need_be_convex_only_where_the_equations_hold(has_cycle):
    """A monopolist sets both the price and the quantity, along the demand curve."""
    m = alone(lambda p, q, sold: (p - 20) * q, FREE, POSITIVE, FREE, sense=pyo.maximize)
    (p, q, sold), m.slope = m.a.x.values(), pyo.Param(initialize=1, mutable=True)
    m.a.demand = pyo.Constraint(expr=p == 100 - m.slope * sold)
    m.a.total = pyo.Constraint(expr=sold == q)
    if has_cycle:  # no variable is then in one equation alone
        m.a.again = pyo.Constraint(expr=p + m.slope * q == 100)
    solver = pyo.SolverFactory("recr")
    solved(m, solver=solver)
    assert [p.value, q.value] == pytest.approx([60, 40])
    m.slope = -1
    with pytest.raises(ModelError, match=r"'a.aim' is not concave"):
        solver.solve(m)


def test_ranges_come_from_the_agents_own_constraints_and_the_others_from_the_market():
    m = alone(lambda x: x**3 - 3 * x, FREE)
    m.sign = pyo.Constraint(expr=m.a.x[0] >= 0)
    assert verdict(m) == "undecided"
    m.a.add_shared_constraint(m.sign)
    assert verdict(m) == "convex"
    m.weight = pyo.Var()
    m.level, m.a.aim.expr = pyo.Constraint(expr=m.weight == 2), m.weight * m.a.aim.expr
    assert verdict(m) == "convex"


def test_undecided_convexity_is_solved_with_a_warning(caplog):
    """Cournot with a demand of constant elasticity."""
    m, costs = cournot(10, 12, 14), np.array([10, 12, 14])
    m.price.expr = (5000 / sum(m.firm[:].q)) ** (1 / 1.1)
    results = solved(m)
    assert "'firm[0].profit'" in results.solver.message and "only necessary" in results.solver.message
    assert "only necessary" in caplog.text
    exact = fsolve(lambda q: (5000 / q.sum()) ** (1 / 1.1) * (1 - q / q.sum() / 1.1) - costs, [60, 60, 60])
    assert outputs(m) == pytest.approx(exact, rel=1e-5)
    assert all(standing.regret < 1e-5 and standing.note == "local" for standing in results.agents.values())


@pytest.mark.parametrize("objective", [lambda x: x**4 - x**2, lambda x: x**3, lambda x: pyo.cos(3 * x)])
def test_a_stationary_point_that_an_agent_would_leave_is_no_answer(objective):
    m = alone(objective, BOX)
    m.stay = pyo.Constraint(expr=m.a.x[0] == 0)
    with pytest.raises(ModelError, match=r"'a.aim' is not convex .*it gains"):
        solved(m)
    assert m.a.x[0].value is None


def test_nor_is_one_with_a_better_point_far_off():
    """With economies of scale, making nothing is a local optimum, and making 4,796 earns 171,764."""
    m = alone(lambda x: (100 - 0.01 * x) * x - 20000 * log(1 + x / 100), POSITIVE, sense=pyo.maximize)
    m.stay = pyo.Constraint(expr=m.a.x[0] == 0)
    with pytest.raises(ModelError, match=r"is not concave .*it gains 1.72e\+05"):
        solved(m)


def test_an_equation_that_defines_a_cost_is_undecided():
    m = alone(lambda x, cost: cost - 4 * x, FREE, FREE)
    m.a.defined = pyo.Constraint(expr=m.a.x[1] == m.a.x[0] ** 2)
    assert "'a.defined'" in solved(m).solver.message
    assert m.a.x[0].value == pytest.approx(2)


@pytest.mark.parametrize("name", SLOPES)
def test_each_function_has_its_derivative(name):
    """The agent's optimum is where the function's slope, by central differences, meets the price."""
    function, at = getattr(pyo, name), 1.5 if name == "acosh" else 0.5
    slope = (function(at + 1e-6) - function(at - 1e-6)) / 2e-6
    sign = np.sign(function(at + 0.1) + function(at - 0.1) - 2 * function(at))
    m = alone(lambda x: sign * (function(x) - slope * x), (at - 0.4, at + 0.4))
    assert "necessary" not in solved(m).solver.message
    assert m.a.x[0].value == pytest.approx(at, abs=1e-5)


def random_term(rng, leaves, depth):
    if not depth:
        return float(rng.choice([1, 1, -1, 2])) * leaves[rng.integers(len(leaves))] + float(rng.choice([0, 0, 1, 3]))
    a, b = (random_term(rng, leaves, rng.integers(depth)) for _ in range(2))
    power = float(rng.choice([2, 3, 4, 0.5, 1.5, -1, -2, -0.5]))
    terms = [a + b, a - b, -a, a * b, a / b, a**power, a**power * b**0.3, 0.5**a, abs(a), MaxExpression([a, b])]
    terms += [MinExpression([a, b]), *(getattr(pyo, rng.choice(list(SLOPES)))(a) for _ in range(3))]
    return terms[rng.integers(len(terms))]


def real_value(node):
    """NaN outside the domain of any term."""
    if not hasattr(node, "args"):
        return pyo.value(node)
    operands = list(map(real_value, node.args))
    try:
        return np.nan if np.isnan(operands).any() else float(node._apply_operation(operands))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 60))])
def test_what_is_shown_to_be_convex_lies_below_its_chords(seed):
    rng, shown = np.random.default_rng(seed), 0
    for _ in range(100):
        m, boxes = pyo.ConcreteModel(), np.array([(0.1, 0.9), (-1, 2), (-3, -0.5), (0, 5)])[rng.integers(4, size=3)]
        m.a, m.given = Agent(), pyo.Var(bounds=tuple(boxes[2]))
        m.a.x, m.goal = pyo.Var([0, 1], bounds=lambda _, j, boxes=boxes: tuple(boxes[j])), pyo.Objective(expr=m.given)
        leaves = [m.a.x[0], m.a.x[1], m.given]
        m.a.aim = pyo.Objective(expr=random_term(rng, [m.a.x[0], *leaves], 3))
        if verdict(m) != "convex":
            continue
        shown += 1
        for _ in range(30):
            ends, values = rng.uniform(*boxes.T, (2, 3)), []
            ends[1, 2] = ends[0, 2]
            for point in *ends, ends.mean(axis=0):
                for leaf, value in zip(leaves, point.tolist(), strict=True):
                    leaf.value = value
                values.append(real_value(m.a.aim.expr))
            assert not values[2] > (values[0] + values[1]) / 2 + 1e-9 * (1 + np.abs(values).sum()), (
                f"{m.a.aim.expr} {boxes}"
            )
    assert shown > 15
