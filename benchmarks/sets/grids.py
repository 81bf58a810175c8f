"""Power grids of PGLib-OPF, and what their models share. Load shapes, wind, ramps, storage and owners are made up."""

import gzip
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.util.vars_from_expressions import get_vars_from_components

KKT = pyo.TransformationFactory("core.kkt")


def text_of(reference: Path, pattern: str) -> str:
    return gzip.decompress(next((reference / "networks").glob(pattern)).read_bytes()).decode()


def grid(reference: Path, buses: int, hours: int = 1) -> Any:
    """A MATPOWER case. Lines are (from, to, MW per radian, MW). Three firms own every third unit each."""
    text, rng = text_of(reference, f"pglib_opf_case{buses}_*"), np.random.default_rng([buses, 0])

    def table(name: str) -> Any:
        lines = re.findall(rf"mpc\.{name} = \[\n(.*?)\n\];", text, re.S)[0].splitlines()
        return np.array([line.split(";")[0].split() for line in lines], float)

    bus = table("bus")
    place = {number: n for n, number in enumerate(bus[:, 0])}
    clock = np.arange(hours) + (0 if hours >= 24 else 17 - hours // 2)
    shape = 0.8 + 0.2 * np.cos(2 * np.pi * (clock - 17) / 24)
    load = np.outer(np.maximum(bus[:, 2], 0), shape) * rng.uniform(0.95, 1.0, (len(bus), hours))
    lines = [(place[r[0]], place[r[1]], float(100 / r[3]), float(r[5])) for r in table("branch") if r[10]]
    running = [(g, c) for g, c in zip(table("gen"), table("gencost"), strict=True) if g[7] and g[8] > 0]
    units = [
        SimpleNamespace(bus=place[g[0]], size=float(g[8]), cost=float(c[5]), square=float(c[4]), firm=k % 3)
        for k, (g, c) in enumerate(running)
    ]
    stores = np.argsort(-load[:, 0], kind="stable")[: max(1, len(bus) // 20)].tolist()
    power = float(0.05 * load.sum(0).max() / len(stores))
    demands = {(int(n), int(t)): float(load[n, t]) for n, t in np.argwhere(load)}
    parts = {"lines": lines, "units": units, "load": load, "demands": demands, "stores": stores, "power": power}
    return SimpleNamespace(N=range(len(bus)), T=range(hours), rng=rng, **parts)


def network(b: Any, d: Any) -> dict[Any, Any]:
    """Adds a DC network to the Block, and returns each bus's net import."""
    L = range(len(d.lines))
    b.angle, b.flow = pyo.Var(d.N, d.T), pyo.Var(L, d.T, bounds=lambda b, k, t: (-d.lines[k][3], d.lines[k][3]))
    b.ohm, b.reference = pyo.Constraint(L, d.T), pyo.Constraint(d.T, rule=lambda b, t: b.angle[0, t] == 0)
    net = {(n, t): 0 for n in d.N for t in d.T}
    for k, t in b.flow:
        i, j, susceptance, _ = d.lines[k]
        b.ohm[k, t] = b.flow[k, t] == susceptance * (b.angle[i, t] - b.angle[j, t])
        net[i, t], net[j, t] = net[i, t] - b.flow[k, t], net[j, t] + b.flow[k, t]
    return net


def plants(b: Any, d: Any, G: Any) -> Any:
    """Adds units that can move 15% of their size in an hour, and returns their cost."""
    b.p = pyo.Var(G, d.T, bounds=lambda b, g, t: (0, d.units[g].size))
    b.up = pyo.Constraint(G, d.T[1:], rule=lambda b, g, t: b.p[g, t] - b.p[g, t - 1] <= 0.15 * d.units[g].size)
    b.down = pyo.Constraint(G, d.T[1:], rule=lambda b, g, t: b.p[g, t - 1] - b.p[g, t] <= 0.15 * d.units[g].size)
    outputs = [(d.units[g], p) for (g, _), p in b.p.items()]
    return sum(unit.cost * p + (unit.square * p**2 if unit.square else 0) for unit, p in outputs)


def replace_by_kkt(b: Any) -> None:
    own = {id(v) for v in b.component_data_objects(pyo.Var)}
    used = get_vars_from_components(b, (pyo.Constraint, pyo.Objective), active=True)
    KKT.apply_to(b, parameterize_wrt=[v for v in used if id(v) not in own])
