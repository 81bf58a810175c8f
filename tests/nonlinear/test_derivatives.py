"""The compiled form against Pyomo's own values, and differences of them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pyomo.core.expr import MaxExpression, MinExpression

from pyomo_recr.nonlinear.equilibria.equations import Equations
from pyomo_recr.nonlinear.equilibria.logarithms import Logarithms
from pyomo_recr.plugin.reading.reader import Reader
from tests.support.economy import economy


def positive(a):
    return 0.5 + a**2


def inside(a):
    return 0.9 * pyo.sin(a)


UNARY = [
    *(pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh, abs),
    *(lambda a, f=f: f(inside(a)) for f in (pyo.exp, pyo.tan, pyo.asin, pyo.acos, pyo.sinh, pyo.cosh, pyo.atanh)),
    *(lambda a, f=f: f(positive(a)) for f in (pyo.log, pyo.log10, pyo.sqrt)),
    *(lambda a, power=power: positive(a) ** power for power in (-1, -0.4, 0.3, 1.5)),
    lambda a: pyo.acosh(1 + positive(a)),
    lambda a: -a,
    lambda a: inside(a) ** 3,
    lambda a: 2.5 ** inside(a),
    lambda a: 3 * a - 1,
]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: inside(a) * b,
    lambda a, b: a / positive(b),
    lambda a, b: positive(a) ** inside(b),
    lambda a, b: MaxExpression((a, b + 0.1)),
    lambda a, b: MinExpression((a, b + 0.1, 0.3)),
    lambda a, b: pyo.Expr_if(a + 0.1 <= 2 * b, a * b, b - a),
    lambda a, b: pyo.Expr_if(a + 0.1 < 2 * b, 1, pyo.sin(b)),
]


def random_model(rng, size):
    """Each new expression is made of earlier ones, so that nodes are shared; some of them by name."""
    m = pyo.ConcreteModel()
    m.x, m.fixed = pyo.Var(range(3)), pyo.Var(initialize=0.7)
    m.p, m.named = pyo.Param(initialize=1.3, mutable=True), pyo.Expression(pyo.Any)
    m.fixed.fix()
    pool = [*m.x.values(), m.p * m.x[0], m.fixed * m.x[1], m.x[2] + m.p]
    for number in range(size):
        a, b = (pool[k] for k in rng.integers(max(0, len(pool) - 7), len(pool), 2))
        made = UNARY[rng.integers(len(UNARY))](a) if rng.random() < 0.5 else BINARY[rng.integers(len(BINARY))](a, b)
        m.named[number] = made
        pool.append(m.named[number] if rng.random() < 0.3 else made)
    bodies = [pyo.sin(sum(m.x.values())) + pyo.atan(part) for part in pool[-3:]]
    m.rows = pyo.Constraint([0, 1], rule=lambda m, k: bodies[k] + m.x[k] == 0)
    m.goal = pyo.Objective(expr=bodies[2])
    return m


def differences(function, v, step=1e-6):
    return np.array([(function(v + step * e) - function(v - step * e)) / (2 * step) for e in np.eye(len(v))]).T


@settings(max_examples=300)
@given(st.integers(0, 10**9), st.integers(3, 12))
@np.errstate(all="ignore")
def test_derivatives_agree_with_differences(seed, size):
    rng, reader = np.random.default_rng(seed), Reader()
    m, v, weights = random_model(rng, size), rng.uniform(-1.5, 1.5, 3), rng.normal(size=3)
    reader.read(m)
    m.p, m.fixed.value = rng.uniform(0.5, 2, 2)
    reading = reader.read(m)
    nlp = reading.nlp
    assume(nlp.linear.n == 3 and nlp.at(v).least_kink() > 1e-3)

    def by_pyomo(v):
        for variable, value in zip(reading.variables, v, strict=True):
            variable.value = value
        return np.array([pyo.value(part) for part in (m.rows[0].body, m.rows[1].body, m.goal)])

    def jacobian(v):
        return nlp.layout.matrix(nlp.at(v).jacobian).toarray()

    point = nlp.at(v)
    assert np.append(point.items[3:], point.value) == pytest.approx(by_pyomo(v), abs=1e-12)
    assert jacobian(v) == pytest.approx(differences(by_pyomo, v), rel=1e-5, abs=1e-7)
    hessian = point.hessian(weights).toarray()
    assert hessian == pytest.approx(differences(lambda v: weights @ jacobian(v), v), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("paired", [False, True])
@np.errstate(all="ignore")
def test_the_system_in_logarithms_has_the_right_jacobian(paired):
    reading = Reader().read(economy(2, 0, paired=paired))
    start = reading.nlp.at(reading.posed().start * np.random.default_rng(0).uniform(0.5, 2, reading.problem.n))
    system = Logarithms(Equations(reading.nlp, start, 1e-6).at_point(start))
    expected = differences(lambda y: system.at(y).F, system.first.y)
    assert system.matrix(system.first.entries).toarray() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
@np.errstate(all="ignore")
def test_a_hessian_with_too_many_products_to_list_is_the_same(seed, monkeypatch):
    def hessian():
        nlp = Reader().read(random_model(np.random.default_rng(seed), 10)).nlp
        return nlp.at(np.array([0.3, -0.8, 1.1])[: nlp.linear.n]).hessian(np.array([1.0, 0.0, -2.0])).toarray()

    listed = hessian()
    monkeypatch.setattr("pyomo_recr.nonlinear.functions.hessians.MOST_PRODUCTS", 0)
    assert listed.any() and hessian() == pytest.approx(listed)
