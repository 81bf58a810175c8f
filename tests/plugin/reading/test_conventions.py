"""Pyomo's own conventions, shared terms, and followers that their KKT conditions do not describe."""

import logging

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoSolutionError
from pyomo.mpec import Complementarity, complements

import pyomo_recr  # noqa: F401 (registers the solver)
from pyomo_recr.nonlinear.sharing import Sharing
from pyomo_recr.plugin.reading.reader import Reader
from tests.support.networks import follow

GUARD = 120


def solve(m):
    return pyo.SolverFactory("recr").solve(m, timelimit=GUARD).solver


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y, m.zero = pyo.Var(initialize=1), pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.two, m.twice = pyo.Param(default=2, mutable=True), pyo.ExternalFunction(lambda a: 2 * a)
    m.y.fix(3)
    return m


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: Complementarity(expr=complements(m.x >= 0, m.x >= m.two)),
        lambda m: pyo.Constraint(expr=m.x**m.two + m.x**3 == 12),
        lambda m: Complementarity(expr=complements(m.x > 0, m.x > 2)),
        lambda m: Complementarity(expr=complements(pyo.inequality(2, m.x, 5, strict=True), m.x)),
        lambda m: pyo.Constraint(expr=m.twice(m.y) * m.x == 12),
        lambda m: pyo.Constraint(expr=m.x**3 / m.twice(m.y) == 8 / 6),
        lambda m: pyo.Constraint(expr=m.zero**m.x + m.x == 2),
    ],
)
def test_what_pyomo_allows(m, rule):
    m.rule = rule(m)
    assert solve(m).termination_condition == "optimal" and m.x.value == pytest.approx(2)


def test_the_new_interface_fills_a_suffix_on_a_block_and_has_pyomos_words_for_no_solution(m):
    m.b, m.goal = pyo.Block(), pyo.Objective(expr=2 * m.x)
    m.b.least, m.b.dual = pyo.Constraint(expr=m.x >= 1), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    SolverFactory("recr").solve(m)
    assert m.b.dual[m.b.least] == 2
    m.x.setub(0)
    results = SolverFactory("recr").solve(m, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    with pytest.raises(NoSolutionError, match="does not currently have a valid solution"):
        results.solution_loader.get_vars()


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("outer", [lambda k: k, pyo.log, abs, lambda k: k * k])
def test_a_chain_that_uses_each_link_twice(m, outer, is_named):
    """Written out, the last link would have 2**60 terms."""
    m.i, m.k, stock = pyo.Var(range(60), bounds=(0, 1), initialize=0.5), pyo.Expression(range(60)), 1 + m.zero * m.x
    for t in m.i:
        stock = m.i[t] - 0.1 * (stock + m.zero * m.x) + 1.0001 * stock
        if is_named:
            m.k[t] = stock
            stock = m.k[t]
    m.rule = pyo.Constraint(expr=outer(stock) == 2)
    assert solve(m).termination_condition == "optimal"
    value = 1.0
    for v in m.i.values():
        value = v.value + 0.9001 * value
    assert outer(value) == pytest.approx(2)


@pytest.mark.parametrize("has_kink", [False, True])
def test_a_total_in_every_row_stays_one_term(has_kink):
    m, firms = pyo.ConcreteModel(), range(500)
    m.q = pyo.Var(firms, bounds=(0, None), initialize=1)
    m.total, m.cap = (
        pyo.Expression(expr=sum(m.q.values())),
        pyo.Constraint(expr=(abs if has_kink else pyo.exp)(m.q[0]) <= 99),
    )

    def loss(i, q, total):
        return 1 + i / 500 + q - 1500 / total * (1 - q / total)

    m.firm = Complementarity(firms, rule=lambda m, i: complements(m.q[i] >= 0, loss(i, m.q[i], m.total) >= 0))
    assert len(Sharing(Reader().read(m).nlp).nlp.layout.rows) < 10 * len(firms)
    assert solve(m).termination_condition == "optimal"
    total = m.total()
    assert max(abs(min(q.value, loss(i, q.value, total))) for i, q in m.q.items()) < 1e-9


def test_duals_and_an_optimum_through_a_shared_total():
    m, n = pyo.ConcreteModel(), 1200
    m.q, m.dual = pyo.Var(range(n), bounds=(0, None), initialize=1), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.least = pyo.Constraint(expr=m.q[0] >= 2)
    m.goal = pyo.Objective(expr=sum(q**2 for q in m.q.values()) / 2 - (n + 1) * pyo.log(sum(m.q.values())))
    assert solve(m).termination_condition == "locallyOptimal"
    assert m.q[7].value == pytest.approx(1) and m.dual[m.least] == pytest.approx(1)


def follower(aim, domain=pyo.Reals, rule=None):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 3)), pyo.Block()
    m.f.y = y = pyo.Var(within=domain, bounds=(0, 5))
    m.f.aim, m.f.room = pyo.Objective(expr=aim(m.x, y)), pyo.Constraint(expr=2 * y <= 2 * m.x + 1)
    if rule:
        m.f.rule = rule(m.x, y)
    follow(m.f)
    m.goal = pyo.Objective(expr=m.x + y)
    return m


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lambda x, y: -y, pyo.Integers), "the integer 'f.y'"),
        ((lambda x, y: x * y - y**2,), "'f.aim' is not convex"),
        ((lambda x, y: (y - 1) ** 2 * (y - 4) ** 2,), "'f.aim' is not convex"),
        ((lambda x, y: y, pyo.Reals, lambda x, y: pyo.Constraint(expr=y**2 >= 1)), "inequalities is not convex"),
        ((lambda x, y: -y, pyo.Reals, lambda x, y: Complementarity(expr=complements(y >= 0, x >= 0))), "'f.rule'"),
        ((lambda x, y: y**2 - x * y,), None),
        ((lambda x, y: pyo.exp(y) - x * y, pyo.Reals, lambda x, y: pyo.Constraint(expr=y**2 <= 9)), None),
    ],
)
def test_conditions_that_do_not_describe_the_follower_get_a_warning(arguments, words, caplog):
    with caplog.at_level(logging.WARNING):
        message = solve(follower(*arguments)).termination_message
    assert ("core.kkt" in message) == ("core.kkt" in caplog.text) == bool(words) and (words or "") in message
