"""Shapes that modellers bring, and that make a plain Newton method singular or slow."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pyomo_recr  # noqa: F401


def power_flow(seed, unit, load=1.0, hours=3, buses=6):
    """The cheapest dispatch on a ring with chords. No bus fixes the angles."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    lines = [(i, (i + 1) % buses) for i in range(buses)] + [(0, 2), (3, 5)]
    stiffness, cost = rng.uniform(200, 2000, len(lines)), rng.choice([5.0, 20.0, 35.0, 60.0], buses)
    demand = load * unit * rng.uniform(80, 150, (buses, hours))
    m.output = pyo.Var(range(buses), range(hours), bounds=(0, 300 * unit))
    m.angle = pyo.Var(range(buses), range(hours))
    m.flow = pyo.Var(lines, range(hours), bounds=(-100 * unit, 100 * unit))
    m.rows = pyo.ConstraintList()
    for h in range(hours):
        for (i, j), b in zip(lines, stiffness, strict=True):
            m.rows.add(m.flow[i, j, h] == unit * b * (m.angle[i, h] - m.angle[j, h]))
        for bus in range(buses):
            export = sum(((i == bus) - (j == bus)) * m.flow[i, j, h] for i, j in lines)
            m.rows.add(m.output[bus, h] - export == demand[bus, h])
    m.cost = pyo.Objective(expr=sum(cost[i] * m.output[i, h] for i, h in m.output))
    return m


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("seed", range(6))
def test_free_angles_do_not_drift(seed, unit):
    direct, m = power_flow(seed, unit), power_flow(seed, unit)
    pyo.SolverFactory("highs").solve(direct)
    pyo.TransformationFactory("core.kkt").apply_to(m)
    results = pyo.SolverFactory("recr").solve(m)
    assert pyo.check_optimal_termination(results) and results.stage in ("active set", "h-recr", "interior point")
    assert max(abs(row.lslack()) for row in m.rows.values()) < 1e-7
    assert pyo.value(m.cost) == pytest.approx(pyo.value(direct.cost), rel=1e-9)


def test_too_much_load_is_refuted_before_the_search(capfd):
    m = power_flow(0, 1, load=4, hours=12)
    pyo.TransformationFactory("core.kkt").apply_to(m)
    capfd.readouterr()
    results = pyo.SolverFactory("recr").solve(m)
    assert results.certificate.verify(m) and results.stage in ("propagation", "farkas", "relaxation")
    assert capfd.readouterr() == ("", "")


def test_an_american_put_with_all_time_steps_at_once():
    nodes, steps, m = 200, 10, pyo.ConcreteModel()
    payoff = np.maximum(100 - np.linspace(0, 300, nodes + 1), 0)
    m.V = V = pyo.Var(range(nodes + 1), range(steps + 1))
    for i, t in V:
        if t == 0 or i in (0, nodes):
            V[i, t].fix(payoff[i])

    def decay(i, t):
        diffusion = 0.02 * i * i * (V[i + 1, t] - 2 * V[i, t] + V[i - 1, t])
        return steps * (V[i, t] - V[i, t - 1]) - diffusion - 0.025 * i * (V[i + 1, t] - V[i - 1, t]) + 0.05 * V[i, t]

    inside = [index for index in V if not V[index].fixed]
    m.hold = Complementarity(inside, rule=lambda m, i, t: complements(V[i, t] >= payoff[i], decay(i, t) >= 0))
    assert pyo.SolverFactory("recr").solve(m).stage == "interior point"
    assert max(abs(min(V[i, t].value - payoff[i], pyo.value(decay(i, t)))) for i, t in inside) < 1e-8
