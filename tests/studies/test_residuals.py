"""The table of residuals, at values that are set by hand."""

import pickle
from math import inf

import pandas
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_recr import residuals
from tests.agents.test_refusals import printed
from tests.studies.test_ranges import full_plant
from tests.studies.test_sensitivity import model, pair
from tests.support.games import cournot, offer, solved


def rows(m):
    before, found = printed(m), [row[:-1] for row in residuals(m)]
    assert printed(m) == before
    return found


def test_the_worst_is_first_with_both_sides():
    m = full_plant()
    m.a.value, m.b.value, m.p.value = 3, 0, 1.5
    expected = [
        ("balance", "constraint", 2, 3, 5, ""),
        ("cheap", "pair", 0.5, 3, -0.5, ""),
        ("dear", "pair", 0, 0, 5.5, ""),
    ]
    assert rows(m) == expected
    table = residuals(m)
    assert table[0].component is m.balance and [row.name for row in table[-2:]] == ["cheap", "dear"]
    assert pickle.loads(pickle.dumps(table))[0].violation == 2
    assert pandas.DataFrame(table).violation.tolist() == [2, 0.5, 0]
    assert str(table).splitlines()[2].split() == ["cheap", "pair", "0.5", "3", "-0.5"]


def test_bounds_and_whole_numbers():
    m = model("x", "free", top=1)
    m.n, m.unused = pyo.Var(within=pyo.Integers), pyo.Var(bounds=(0, 1))
    m.x.setub(m.top)
    m.x._value, m.n._value, m.free.value = 4, 1.75, 0
    assert rows(m) == [("x", "bound", 3, 4, 1, ""), ("n", "bound", 0.25, 1.75, 2, "")]


def test_missing_values_and_domains():
    m = model("x", "y")
    m.rate, m.x.value = pyo.Param(mutable=True), -1
    m.fine, m.curve = pyo.Constraint(expr=m.x >= 0), pyo.Constraint(expr=pyo.log(m.x) + m.x**0.5 >= 0)
    m.open, m.data = pair(m.x >= 0, m.y >= 0), pyo.Constraint(expr=m.rate * m.x <= 1)
    found = [(row[0], row[2], row[5]) for row in rows(m)]
    assert found[:2] == [("curve", inf, "outside a function's domain"), ("data", inf, "'rate' has no value")]
    assert found[2:] == [("open", inf, "'y' has no value"), ("fine", 1, "")]


def test_choices():
    m = model()
    m.x = pyo.Var(range(3), initialize={0: 1, 1: 2, 2: -4})
    m.neighbours = pyo.SOSConstraint(var=m.x, sos=2)
    m.either = Disjunction(expr=[[m.x[0] >= 4], [m.x[1] >= 9]])
    for disjunct, value in zip(m.either.disjuncts, (True, False), strict=True):
        disjunct.indicator_var.value = value
    assert [(row[0], row[2]) for row in rows(m) if row[2]] == [
        ("either_disjuncts[0].constraint[1]", 3),
        ("neighbours", 1),
    ]
    m.either.disjuncts[0].indicator_var.value = False
    assert {row[0] for row in rows(m) if row[2]} == {"either", "neighbours"}


def test_agents_have_their_conditions():
    m = cournot(10, 10)
    m.firm[0].q.value, m.firm[1].q.value = 30, 25
    assert rows(m)[0][:5] == ("stationarity in 'firm[1].q'", "pair", 10, 25, -10)
    assert residuals(m)[0].component is m.firm[1].q
    solved(m := offer())
    assert residuals(m)[0].violation == pytest.approx(0, abs=1e-9)


def test_a_long_table_is_cut_short():
    m = model()
    m.x = pyo.Var(range(50), bounds=(0, 1), initialize=0)
    assert str(residuals(m)).endswith("... and 30 more") and len(residuals(model())) == 0
