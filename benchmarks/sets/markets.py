"""Nodal markets on PGLib's grids, as each agent's KKT conditions. The peer gets the one LP or QP that is equivalent."""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from benchmarks.problems import Problem, ProblemSet
from benchmarks.sets.grids import grid, network, plants, replace_by_kkt

LOST_LOAD = 1000.0
CHOKE = 40 + 40 / 0.3  # linear demand with an elasticity of 0.3 at $40
SIZES = (14, 24), (24, 24), (57, 24), (118, 24), (300, 24), (1354, 4)  # buses and hours


def market(reference: Path, buses: int, hours: int, cournot: bool, planner: bool = False) -> Any:
    """Firms, a storage owner, the network's operator and consumers each optimise, and `price` clears each bus."""
    d, m = grid(reference, buses, hours), pyo.ConcreteModel()
    m.agent = pyo.Block([0, 1, 2, "store", "operator", "consumers"])
    cost: dict[Any, Any] = {"store": 0, "operator": 0}
    sells: dict[Any, Any] = {a: {} for a in m.agent}
    for firm in range(3):
        b, G = m.agent[firm], [g for g, unit in enumerate(d.units) if unit.firm == firm]
        cost[firm] = plants(b, d, G)
        for (g, t), p in b.p.items():
            sells[firm][d.units[g].bus, t] = sells[firm].get((d.units[g].bus, t), 0) + p
        if cournot:
            b.total = pyo.Var(d.T)
            b.adding = pyo.Constraint(d.T, rule={t: b.total[t] == sum(b.p[g, t] for g in G) for t in d.T})
            cost[firm] += sum((CHOKE - 40) / float(2 * d.load[:, t].sum()) * b.total[t] ** 2 for t in d.T)
    b = m.agent["store"]
    b.into, b.out, b.level = (pyo.Var(d.stores, d.T, bounds=(0, k * d.power)) for k in (1, 1, 4))
    b.keep = pyo.Constraint(d.stores, d.T)
    for s, t in b.level:
        b.keep[s, t] = b.level[s, t] == (b.level[s, t - 1] if t else 0) + 0.92 * b.into[s, t] - b.out[s, t] / 0.92
    sells["store"], sells["operator"] = {k: b.out[k] - b.into[k] for k in b.out}, network(m.agent["operator"], d)
    b = m.agent["consumers"]
    b.use = pyo.Var(list(d.demands), bounds=lambda b, n, t: (0, None if cournot else d.demands[n, t]))
    worth = (
        CHOKE * q - (CHOKE - 40) / (2 * d.demands[k]) * q**2 if cournot else LOST_LOAD * q for k, q in b.use.items()
    )
    cost["consumers"], sells["consumers"] = -sum(worth), {k: -q for k, q in b.use.items()}
    m.clearing = pyo.Constraint(d.N, d.T, rule=lambda m, n, t: sum(s.get((n, t), 0) for s in sells.values()) == 0)
    if planner:
        m.goal = pyo.Objective(expr=sum(cost.values()))
        return m
    m.price = pyo.Var(d.N, d.T)
    for a, b in m.agent.items():
        b.profit = pyo.Objective(expr=sum(m.price[k] * q for k, q in sells[a].items()) - cost[a], sense=pyo.maximize)
        replace_by_kkt(b)
    return m


def _problems(reference: Path) -> list[Problem]:
    found = []
    for (buses, hours), cournot in product(SIZES, (False, True)):
        build = partial(market, reference, buses, hours, cournot)
        found.append(Problem(f"{buses}x{hours}{' Cournot' * cournot}", build, expert=partial(build, planner=True)))
    return found


MARKETS = ProblemSet("PGLib markets", _problems, ("HiGHS or PIQP",), 60)
