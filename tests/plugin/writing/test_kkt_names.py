"""A condition that core.kkt wrote is named after the user's constraint or variable behind it."""

import pyomo.environ as pyo
import pytest

import pyomo_recr  # noqa: F401 (registers the solver)
from pyomo_recr.plugin.reading.kkt_origins import described
from tests.support.networks import grid, nodal_market

KKT = pyo.TransformationFactory("core.kkt")


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.f = f = pyo.Block()
    f.x, f.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    f.cap, f.band = pyo.Constraint(expr=f.x + f.y <= 4), pyo.Constraint(expr=(1, f.y, 2))
    f.tie, f.cost = pyo.Constraint(expr=f.x == 2 * f.y), pyo.Objective(expr=f.x + f.y**2)
    KKT.apply_to(f, kkt_block_name="conditions")
    return m


def test_each_kind_of_condition(m):
    kkt = m.clone().f.conditions
    limits = ["'f.cap'", *(f"the {end} bound of 'f.{name}'" for name in ("band", "x") for end in ("lower", "upper"))]
    assert list(map(described, kkt.complements.values())) == [f"{limit} or its multiplier" for limit in limits]
    assert list(map(described, kkt.alpha.values())) == [f"the multiplier of {limit}" for limit in limits]
    assert described(kkt.gamma[1]) == "the multiplier of 'f.tie'"
    assert list(map(described, kkt.stationarity_conditions.values())) == [f"stationarity in 'f.{v}'" for v in "xy"]
    assert described(m.f.cap) == "'f.cap'"


def test_after_an_mpec_transformation(m):
    pyo.TransformationFactory("mpec.standard_form").apply_to(m)
    assert described(m.f.conditions.complements[1].c) == "'f.cap' or its multiplier"


def test_a_limit_names_no_part_of_a_kkt_block():
    options = {"method": "p-recr", "max_iterations": 1, "node_limit": 1}
    message = pyo.SolverFactory("recr").solve(nodal_market(grid(20, 3, 0)), options=options).solver.message
    assert "or its multiplier (by " in message and "kkt" not in message
