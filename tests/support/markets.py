"""One competitive market with a battery, in the many ways that it can be written. Its equilibrium price is unique."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements


def market(hours, seed=0, scaled=False, boxed=False, idle=False, halved=False):
    """`scaled`: each row has a unit of its own. `boxed`: capacities are ranged pairs, and the price is free.
    `idle`: the solar plant has no capacity at night. `halved`: the battery's balance is two inequalities.
    The model's `subsidy` is taken off each plant's cost, and is fixed at 0.
    """
    rng, m, T, units = np.random.default_rng(seed), pyo.ConcreteModel(), range(hours), range(4)
    cost, curve = np.array([0, 12, 30, 55]) * rng.uniform(0.9, 1.1, 4), [0, 0.01, 0.03, 0.06]
    sun = np.maximum(np.sin(np.arange(hours) * 2 * np.pi / min(hours, 24)), 0 if idle else 0.05).round(3)
    capacity = np.column_stack([400 * sun, *(np.full(hours, size) for size in (500.0, 450.0, 900.0))])
    demand, scales = rng.uniform(900, 1600, hours), np.random.default_rng(seed + 1)
    m.output, m.price, m.water = pyo.Var(units, T), pyo.Var(T), pyo.Var(T)
    m.charge, m.discharge, m.level = pyo.Var(T), pyo.Var(T), pyo.Var(T)
    m.rent, m.pairs, m.balance = pyo.VarList(), ComplementarityList(), pyo.ConstraintList()
    m.subsidy = pyo.Var()
    m.subsidy.fix(0)

    def unit():
        return float(10 ** scales.uniform(-1, 1)) if scaled else 1

    def pair(variable, slack):
        m.pairs.add(complements(variable >= 0, unit() * slack >= 0))

    def up_to(variable, most, margin):
        if boxed:
            m.pairs.add(complements(pyo.inequality(0, variable, most), unit() * margin))
        else:
            pair(rent := m.rent.add(), most - variable)
            pair(variable, margin + rent)

    water = {t: m.rent.add() - m.rent.add() if halved else m.water[t] for t in T}
    for t in T:
        for i in units:
            up_to(m.output[i, t], capacity[t, i], cost[i] + curve[i] * m.output[i, t] - m.price[t] - m.subsidy)
        up_to(m.charge[t], 80, m.price[t] - 0.9 * water[t])
        up_to(m.discharge[t], 80, water[t] / 0.9 - m.price[t])
        up_to(m.level[t], 300, water[t] - water[(t + 1) % hours])
        stored = m.level[(t - 1) % hours] + 0.9 * m.charge[t] - m.discharge[t] / 0.9 - m.level[t]
        if halved:
            pair(m.rent[2 * t + 1], stored)
            pair(m.rent[2 * t + 2], -stored)
        else:
            m.balance.add(unit() * stored == 0)
        excess = sum(m.output[i, t] for i in units) + m.discharge[t] - m.charge[t] - demand[t] + 4 * m.price[t]
        if boxed:
            m.balance.add(unit() * excess == 0)
        else:
            pair(m.price[t], excess)
    m.mean_price = pyo.Expression(expr=sum(m.price.values()) / hours)
    m.emissions = pyo.Expression(expr=sum(0.9 * m.output[1, t] + 0.4 * m.output[2, t] for t in T))
    return m


def at_equilibrium(model, expression):
    assert pyo.check_optimal_termination(pyo.SolverFactory("recr").solve(model))
    return pyo.value(expression)


def capped(model, share, expression=None):
    """With a cap at this share of the equilibrium's mean price, or of another expression."""
    expression = model.mean_price if expression is None else expression
    model.cap = pyo.Constraint(expr=expression <= share * at_equilibrium(model, expression))
    return model


def with_rivals(model, count, reach=0.0):
    """Adds pairs that are not monotone: each is 0, or else about 1. Without a `reach` it rises with a price, and with
    one it raises every plant's cost.
    """
    model.entry, model.rivals = pyo.Var(range(count)), ComplementarityList()
    for k in range(count):
        model.rivals.add(
            complements(model.entry[k] >= 0, 1 + (0 if reach else 0.001) * model.price[k] - model.entry[k] >= 0)
        )
    if reach:
        model.subsidy.free()
        model.link = pyo.Constraint(expr=model.subsidy == -reach * sum(model.entry.values()))
    return model
