"""Wardrop's equilibrium on TNTP's road networks, as pairs. Without tolls the peer gets Beckmann's convex program."""

import re
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from benchmarks.problems import Problem, ProblemSet
from benchmarks.sets.grids import text_of

TOLLED, SPENT_WITH_TOLLS = (15, 18, 28, 47), 7464724.98  # on Sioux Falls; the best found


def roads(reference: Path, name: str) -> Any:
    """No route passes through the nodes below `through`. Flows are in vehicles, as in the files."""
    net, trips = text_of(reference, f"{name}_net*"), text_of(reference, f"{name}_trips*")
    rows = np.array([line.split()[:7] for line in net.splitlines() if re.match(r"\s*\d", line)], float).tolist()
    links = [
        SimpleNamespace(tail=int(r[0]) - 1, head=int(r[1]) - 1, size=r[2], free=r[4], b=r[5], power=r[6]) for r in rows
    ]
    demand: dict[tuple[int, int], float] = {}
    for part in trips.split("Origin")[1:]:
        origin, entries = int(part.split()[0]) - 1, re.findall(r"(\d+)\s*:\s*([\d.eE+-]+)", part)
        demand |= {(origin, int(n) - 1): float(q) for n, q in entries if float(q) and int(n) - 1 != origin}
    return SimpleNamespace(links=links, demand=demand, through=int(re.findall(r"THRU NODE>\s*(\d+)", net)[0]) - 1)


def traffic(reference: Path, name: str, tolled: tuple[int, ...] = (), beckmann: bool = False) -> Any:
    """With a flow for each origin and link. Tolls on the `tolled` links minimise the time spent."""
    d = roads(reference, name)
    A, origins, m = range(len(d.links)), sorted({o for o, _ in d.demand}), pyo.ConcreteModel()
    m.toll, m.drivers = pyo.Var(list(tolled), bounds=(0, 30), initialize=0), pyo.Block()
    b, usable = m.drivers, [(o, a) for o in origins for a in A if d.links[a].tail >= d.through or d.links[a].tail == o]
    b.x, b.flow = pyo.Var(usable, bounds=(0 if beckmann else None, None)), pyo.Var(A)
    total, arrives = dict.fromkeys(A, 0), dict[Any, Any]()
    for (o, a), x in b.x.items():
        total[a] += x
        for n, sign in (d.links[a].head, 1), (d.links[a].tail, -1):
            arrives[o, n] = arrives.get((o, n), 0) + sign * x
    b.adding = pyo.Constraint(A, rule=lambda b, a: b.flow[a] == total[a])
    b.keep = pyo.Constraint(
        [(o, n) for o, n in arrives if o != n], rule=lambda b, o, n: arrives[o, n] == d.demand.get((o, n), 0)
    )
    delay = [link.free * link.b * (b.flow[a] / link.size) ** link.power for a, link in enumerate(d.links)]
    fixed = [link.free + (m.toll[a] if a in tolled else 0) for a, link in enumerate(d.links)]
    if beckmann:
        m.goal = pyo.Objective(expr=sum((fixed[a] + delay[a] / (1 + d.links[a].power)) * b.flow[a] for a in A))
        return m
    b.label, b.route = pyo.Var(list(arrives)), Complementarity(usable)
    for o in origins:
        b.label[o, o].fix(0)
    for (o, a), x in b.x.items():
        arrival = b.label[o, d.links[a].tail] + fixed[a] + delay[a]
        b.route[o, a] = complements(x >= 0, arrival >= b.label[o, d.links[a].head])
    if tolled:
        m.goal = pyo.Objective(expr=sum((d.links[a].free + delay[a]) * b.flow[a] for a in A))
    return m


def _problems(reference: Path) -> list[Problem]:
    builds = {name: partial(traffic, reference, name) for name in ("SiouxFalls", "Anaheim")}
    found = [Problem(name, build, expert=partial(build, beckmann=True)) for name, build in builds.items()]
    return [*found, Problem("SiouxFalls with tolls", partial(builds["SiouxFalls"], TOLLED), SPENT_WITH_TOLLS)]


TRAFFIC = ProblemSet("TNTP traffic", _problems, ("Ipopt",), 60, is_local=True)
