"""The user's own functions of variables."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_recr import ModelError
from pyomo_recr.plugin.reading.reader import Reader
from tests.support.tiny_models import solve, verdict


def value(a, label, b, c):
    assert label == "text"
    return a * a * math.exp(b * c)


def gradient(args, fixed):
    a, _, b, c = args
    return np.array([2 * a, 0, a * a * c, a * a * b]) * math.exp(b * c)


def hessian(args, fixed):
    a, _, b, c = args
    columns = [[2], [0, 0], [2 * a * c, 0, (a * c) ** 2], [2 * a * b, 0, a * a * (1 + b * c), (a * b) ** 2]]
    return [entry * math.exp(b * c) for column in columns for entry in column]


def all_three(args, order, fixed):
    return value(*args), list(gradient(args, fixed)) if order else None, hessian(args, fixed) if order == 2 else None


CALLBACKS = [
    {"function": value, "gradient": gradient},
    {"function": value, "gradient": gradient, "hessian": hessian},
    {"fgh": all_three},
    {"fgh": lambda args, order, fixed: (*all_three(args, order, fixed)[:2], None)},
]


def written_with(callbacks):
    """Calls that are nested, side by side, on one variable twice, and on data."""
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(3)), pyo.Param(initialize=0.4, mutable=True)
    m.f = pyo.ExternalFunction(**callbacks or CALLBACKS[0])
    x, f = m.x, (lambda a, b, c: m.f(a, "text", b, c)) if callbacks else lambda a, b, c: a * a * pyo.exp(b * c)
    m.row = pyo.Constraint(expr=f(x[0], x[1], x[2]) + f(x[1], x[1], m.p) * x[2] == 1)
    m.goal = pyo.Objective(expr=f(f(x[0], 0.5, x[1] - x[2]), x[2], 2 * x[0]))
    return m


@pytest.mark.parametrize("callbacks", CALLBACKS)
@np.errstate(all="ignore")
def test_derivatives_are_those_of_the_same_function_written_out(callbacks):
    v, weights = np.array([0.7, -0.4, 0.9]), np.array([1.3, -0.6])
    own, plain = (Reader().read(written_with(given)).nlp.at(v) for given in (callbacks, None))
    assert own.items == pytest.approx(plain.items) and own.value == pytest.approx(plain.value)
    assert own.jacobian == pytest.approx(plain.jacobian)
    assert own.hessian(weights).toarray() == pytest.approx(plain.hessian(weights).toarray(), rel=1e-5)


def test_a_problem_with_named_callbacks_can_go_to_another_process():
    posed = Reader().read(written_with(CALLBACKS[1])).posed()
    expected = posed.nlp.at(np.ones(3)).value
    assert pickle.loads(pickle.dumps(posed)).nlp.at(np.ones(3)).value == expected


def market(function=lambda p, size: size / p**2, gradient=lambda args, fixed: [-2 * args[1] / args[0] ** 3, 0]):
    m = pyo.ConcreteModel()
    m.p, m.size = pyo.Var(), pyo.Param(initialize=8, mutable=True)
    m.demand = pyo.ExternalFunction(function=function, gradient=gradient)
    m.clearing = Complementarity(expr=complements(m.p >= 0, m.p >= m.demand(m.p, m.size)))
    return m


def test_an_equilibrium_from_a_pole_and_after_a_change():
    m, solver = market(), pyo.SolverFactory("recr")
    for m.size, price in (8, 2), (27, 3):
        assert solver.solve(m).solver.termination_condition == "optimal" and m.p.value == pytest.approx(price)


def test_an_optimum_with_no_hessian_and_an_edge_that_cannot_be_seen():
    m = pyo.ConcreteModel()
    m.x, m.log = pyo.Var(initialize=30), pyo.ExternalFunction(math.log, lambda args, fixed: [1 / args[0]])
    m.goal = pyo.Objective(expr=m.x - 2 * m.log(m.x))
    assert verdict(m) == "locallyOptimal" and m.x.value == pytest.approx(2)


def test_a_wrong_gradient_gives_no_false_solution():
    m = market(gradient=lambda args, fixed: [5.0, 0])
    assert verdict(m, timelimit=1) != "optimal" or m.p.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("callbacks", "words"),
    [
        ({"gradient": None}, "'clearing' calls the external function 'demand' on variables.*gradient="),
        (
            {"gradient": lambda args, fixed: [1.0]},
            r"'demand' returned \[1.0\] as its gradient, which must be 2 numbers",
        ),
        ({"function": lambda p, size: None}, "'demand' returned None as its value"),
        ({"function": lambda p, size: {}[p]}, "'demand' raised KeyError"),
    ],
)
def test_a_faulty_callback_is_named(callbacks, words):
    m = market(**callbacks)
    with pytest.raises(ModelError, match=words):
        solve(m)
    assert m.p.value is None


def test_a_param_may_hold_a_label_and_the_value_may_be_an_array_of_one():
    m, solver, powers = pyo.ConcreteModel(), pyo.SolverFactory("recr"), {"cube": 3, "square": 2}
    m.x, m.kind = pyo.Var(initialize=1), pyo.Param(initialize="cube", within=pyo.Any, mutable=True)
    m.f = pyo.ExternalFunction(
        function=lambda kind, x: np.array([x ** powers[kind]]),
        gradient=lambda args, fixed: [None, powers[args[0]] * args[1] ** (powers[args[0]] - 1)],
    )
    m.pair = Complementarity(expr=complements(m.x >= 0, m.f(m.kind, m.x) >= 64))
    for m.kind, root in ("cube", 4), ("square", 8):
        assert solver.solve(m).solver.termination_condition == "optimal" and m.x.value == pytest.approx(root)
