"""A leader on PGLib's grids: a firm's offers, and an attack on lines. The peers get the products taken out by hand."""

from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn

from benchmarks.problems import Problem, ProblemSet
from benchmarks.sets.grids import KKT, grid, network, plants, replace_by_kkt

OFFER_CAP = 200.0

# The best values known, by buses, hours and scenarios; and by buses and lines cut.
PROFITS = {(5, 1, 1): 119.0944, (24, 1, 1): 83074.29, (118, 1, 1): 130666.17, (24, 1, 5): 57780.27}
PROFITS |= {(57, 1, 3): 11805.82, (24, 4, 1): 245156.1, (118, 1, 5): 113022}
SHED = {(14, 1): 67.43967, (14, 2): 195.43967, (24, 2): 184.60021, (57, 2): 80.41710}


def offers(reference: Path, buses: int, hours: int, scenarios: int, linear: bool = False) -> Any:
    """Firm 0 makes one offer for each unit and hour, and the market is then cleared in each scenario of wind.

    `linear` replaces price times quantity through strong duality, as an expert does by hand for a big-M model.
    """
    d = grid(reference, buses, hours)
    G, m = range(len(d.units)), pyo.ConcreteModel()
    d.costs = [min(OFFER_CAP, round(unit.cost + unit.square * unit.size, 4)) for unit in d.units]
    d.farms, d.ours = [len(d.N) // 8, len(d.N) // 2], [g for g in G if d.units[g].firm == 0]
    d.wind = 0.1 * d.load.sum(0).max() * d.rng.beta(1.2, 2, (scenarios, 2, len(d.T)))
    m.offer = pyo.Var(d.ours, d.T, bounds=(0, OFFER_CAP), initialize=lambda m, g, t: d.costs[g])
    m.market, profit = pyo.Block(range(scenarios)), 0
    for s, b in m.market.items():
        plants(b, d, G)
        net = network(b, d)
        b.wind = pyo.Var(range(2), d.T, bounds={(k, t): (0, float(d.wind[s, k, t])) for k in range(2) for t in d.T})
        b.shed = pyo.Var(list(d.demands), bounds=lambda b, n, t: (0, d.demands[n, t]))
        for supply, at in (b.p, [unit.bus for unit in d.units]), (b.wind, d.farms), (b.shed, d.N):
            for (k, t), v in supply.items():
                net[at[k], t] += v
        b.balance = pyo.Constraint(d.N, d.T, rule={k: net[k] == float(d.load[k]) for k in net})
        bids = sum((m.offer[g, t] if g in d.ours else d.costs[g]) * p for (g, t), p in b.p.items())
        b.cost = pyo.Objective(expr=bids + OFFER_CAP * sum(b.shed.values()))
        replace_by_kkt(b)
        price = {k: KKT.get_multiplier_from_object(b, row) for k, row in b.balance.items()}
        if linear:
            profit += sum(float(d.load[k]) * price[k] for k in price) - _rents(b, ComponentSet(b.p[k] for k in m.offer))
            profit -= sum(d.costs[g] * p for (g, t), p in b.p.items()) + OFFER_CAP * sum(b.shed.values())
        else:
            profit += sum((price[d.units[g].bus, t] - d.costs[g]) * b.p[g, t] for g, t in m.offer)
    m.goal = pyo.Objective(expr=profit / scenarios, sense=pyo.maximize)
    return m


def _rents(b: Any, ours: Any) -> Any:
    """Each multiplier times its limit, over the follower's inequalities that hold none of our variables."""
    total = 0
    for condition in b.component_data_objects(Complementarity):
        multiplier, slack = (side.args[1] - side.args[0] for side in condition._args)
        slack = generate_standard_repn(slack)
        if not any(v in ours for v in slack.linear_vars):
            total += slack.constant * multiplier
    return total


def attack(reference: Path, buses: int, lines: int, product: bool = True) -> Any:
    """An attacker cuts lines to make the operator shed the most load. Ohm's law is switched off by a product with the
    binary, as papers print it, or else by a bound on the angles."""
    d = grid(reference, buses)
    L, m = range(len(d.lines)), pyo.ConcreteModel()
    m.cut, m.operator = pyo.Var(L, within=pyo.Binary), pyo.Block()
    m.budget, b = pyo.Constraint(expr=sum(m.cut.values()) <= lines), m.operator
    b.p = pyo.Var(range(len(d.units)), bounds=lambda b, g: (0, d.units[g].size))
    b.shed = pyo.Var([n for n, _ in d.demands], bounds=lambda b, n: (0, d.demands[n, 0]))
    b.angle, b.flow, b.rows = pyo.Var(d.N), pyo.Var(L), pyo.ConstraintList()
    net = dict.fromkeys(d.N, 0) | dict(b.shed.items())
    for g, unit in enumerate(d.units):
        net[unit.bus] += b.p[g]
    for k, (i, j, susceptance, most) in enumerate(d.lines):
        ohm, net[i], net[j] = susceptance * (b.angle[i] - b.angle[j]), net[i] - b.flow[k], net[j] + b.flow[k]
        if product:
            b.rows.add(b.flow[k] == (1 - m.cut[k]) * ohm)
            b.flow[k].bounds = -most, most
        for sign in () if product else (1, -1):
            b.rows.add(sign * (b.flow[k] - ohm) <= 6.28 * abs(susceptance) * m.cut[k])
            b.rows.add(sign * b.flow[k] <= most * (1 - m.cut[k]))
    b.balance = pyo.Constraint(d.N, rule=lambda b, n: net[n] == float(d.load[n, 0]))
    b.cost = pyo.Objective(expr=sum(b.shed.values()))
    replace_by_kkt(b)
    m.goal = pyo.Objective(expr=sum(b.shed.values()), sense=pyo.maximize)
    return m


def _problems(reference: Path) -> list[Problem]:
    kinds: list[tuple[Any, Any, Any]] = [(offers, PROFITS, {"linear": True}), (attack, SHED, {"product": False})]
    return [
        Problem(f"{f.__name__}{size}", partial(f, reference, *size), best, expert=partial(f, reference, *size, **how))
        for f, values, how in kinds
        for size, best in values.items()
    ]


LEADERS = ProblemSet("PGLib leaders", _problems, ("SCIP", "HiGHS big-M"), 20)
