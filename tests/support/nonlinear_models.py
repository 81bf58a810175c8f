"""Nonlinear equilibrium models of the kinds that PATH's users write. Each has a solution.

    model = FAMILIES["traffic"](size, seed)      # SIZES gives a small, a usual and a large size
    model = SMALL["kojima_shindo"](start)        # a number that every variable starts from
    violation(model)                             # 0 at a solution, inf outside a function's domain

The starts are those a modeller would give: all ones, or none.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList

from tests.support.applied import pair

SIZES = {
    "cournot": (5, 100, 1000),
    "exchange": (5, 30, 100),
    "production": (3, 20, 100),
    "spatial": (3, 20, 100),
    "traffic": (3, 8, 16),
    "bratu": (10, 75, 250),
}


def _model(name: str) -> Any:
    m = pyo.ConcreteModel(name)
    m.pairs, m.rows = ComplementarityList(), pyo.ConstraintList()
    return m


def _ncp(name: str, n: int, function: Callable[..., list[Any]], start: float) -> Any:
    m = _model(name)
    m.x = pyo.Var(range(n), initialize=start)
    for variable, slack in zip(m.x.values(), function(*m.x.values()), strict=True):
        pair(m, variable, slack)
    return m


def _four(name: str, start: float, a: float, b: float, c: float) -> Any:
    def function(w: Any, x: Any, y: Any, z: Any) -> list[Any]:
        return [
            3 * w**2 + 2 * w * x + 2 * x**2 + y + 3 * z - 6,
            2 * w**2 + w + x**2 + a * y + 2 * z - 2,
            3 * w**2 + w * x + 2 * x**2 + 2 * y + b * z - c,
            w**2 + 3 * x**2 + 2 * y + 3 * z - 3,
        ]

    return _ncp(name, 4, function, start)


def kojima_shindo(start: float) -> Any:
    """Two solutions, one degenerate; the linearisation at 0 has none (Kojima and Shindo 1986)."""
    return _four("kojima_shindo", start, 10, 9, 9)


def josephy(start: float) -> Any:
    """The solution is (sqrt(6) / 2, 0, 0, 1 / 2) (Josephy 1979)."""
    return _four("josephy", start, 3, 3, 1)


def mathiesen(start: float) -> Any:
    """A Walrasian economy with no numeraire, so its solutions form a ray (Mathiesen 1987)."""

    def function(y: Any, p: Any, q: Any, r: Any) -> list[Any]:
        income = 5 * q + 3 * r
        return [q + r - p, y - 0.9 * income / p, 5 - y - 0.1 * income / q, 3 - y]

    return _ncp("mathiesen", 4, function, start)


def watson(start: float) -> Any:
    """The gradient of exp(|x - a|^2), a = (-1, 0, 1, 2, 3); it spans many orders of magnitude (Watson 1979)."""

    def function(*x: Any) -> list[Any]:
        gaps = [v - a for a, v in enumerate(x, -1)]
        return [2 * gap * pyo.exp(sum(g**2 for g in gaps)) for gap in gaps]

    return _ncp("watson", 5, function, start)


def cournot(size: int, seed: int) -> Any:
    """Firms with power costs facing demand of constant elasticity (Murphy, Sherali and Soyster 1982)."""
    rng, m = np.random.default_rng(seed), _model("cournot")
    m.q, m.total = pyo.Var(range(size), initialize=1), pyo.Var(initialize=size)
    m.rows.add(m.total == sum(m.q.values()))
    price = (1000 * size / m.total) ** (1 / 1.1)
    for q, cost, power in zip(m.q.values(), rng.uniform(2, 25, size), rng.uniform(0.8, 1.3, size), strict=True):
        pair(m, q, cost + (q / 5) ** power - price + q * price / (1.1 * m.total))
    return m


def exchange(size: int, seed: int) -> Any:
    """Ten consumers with CES preferences trade `size` goods; the first is the numeraire (Scarf 1973)."""
    rng, m, goods = np.random.default_rng(seed), _model("exchange"), range(size)
    share, owned = rng.uniform(0.1, 10, (10, size)), 10 ** rng.uniform(-1, 1.5, (10, size))
    sigma = rng.uniform(0.3, 3, 10)
    m.p = pyo.Var(goods, initialize=1)
    m.p[0].fix(1)
    m.level = pyo.Expression(
        range(10),
        rule=lambda m, h: (
            sum(owned[h, g] * m.p[g] for g in goods) / sum(share[h, g] * m.p[g] ** (1 - sigma[h]) for g in goods)
        ),
    )
    for g in goods[1:]:
        pair(m, m.p[g], owned[:, g].sum() - sum(share[h, g] * m.level[h] * m.p[g] ** -sigma[h] for h in range(10)))
    return m


def production(size: int, seed: int) -> Any:
    """`size` goods, each with two rival CES technologies on three factors, and a tax (Shoven and Whalley 1984)."""
    rng, m, goods = np.random.default_rng(seed), _model("production"), range(size)
    taste, owned = rng.dirichlet(np.ones(size)), rng.uniform(50, 500, 3)
    m.p, m.w, m.y = pyo.Var(goods, initialize=1), pyo.Var(range(3), initialize=1), pyo.Var(goods, [0, 1], initialize=1)
    m.income = pyo.Var(initialize=owned.sum())
    m.w[0].fix(1)
    used, supply, taxes = [0, 0, 0], [0] * size, 0
    for (g, _), y in m.y.items():
        share, sigma, tax = rng.dirichlet([2, 2, 2]), rng.choice([0.4, 0.7, 1.5, 2.5]), rng.uniform(0, 0.3)
        other, amount = rng.integers(size), rng.uniform(0, 0.4)
        cost = sum(share[f] * m.w[f] ** (1 - sigma) for f in range(3)) ** (1 / (1 - sigma))
        pair(m, y, cost + amount * m.p[other] - (1 - tax) * m.p[g])
        used = [used[f] + y * share[f] * (cost / m.w[f]) ** sigma for f in range(3)]
        supply[g], taxes = supply[g] + y, taxes + tax * m.p[g] * y
        supply[other] = supply[other] - amount * y
    for g in goods:
        pair(m, m.p[g], supply[g] - taste[g] * m.income / m.p[g])
    for f in 1, 2:
        pair(m, m.w[f], owned[f] - used[f])
    m.rows.add(m.income == sum(owned[f] * m.w[f] for f in range(3)) + taxes)
    return m


def spatial(size: int, seed: int) -> Any:
    """`size` regions trade under tariffs, with supply and demand of constant elasticity (Rutherford 1995)."""
    rng, m, regions = np.random.default_rng(seed), _model("spatial"), range(size)
    place = rng.uniform(0, 3, (size, 2))
    m.flow = pyo.Var(regions, regions, initialize=0)
    m.paid, m.charged = pyo.Var(regions, initialize=1), pyo.Var(regions, initialize=1)
    for (i, j), flow in m.flow.items():
        tariff = 0 if i == j else rng.uniform(0, 0.2)
        pair(m, flow, (1 + tariff) * (m.paid[i] + 0.1 + np.linalg.norm(place[i] - place[j])) - m.charged[j])
    for i in regions:
        supply, demand = 10 ** rng.uniform(1, 3.5, 2)
        pair(m, m.paid[i], supply * m.paid[i] ** rng.uniform(0.3, 1.5) - sum(m.flow[i, :]))
        pair(m, m.charged[i], sum(m.flow[:, i]) - demand * m.charged[i] ** -rng.uniform(0.3, 2))
    return m


def traffic(size: int, seed: int) -> Any:
    """Wardrop's equilibrium on a `size` by `size` grid, to `size` destinations, with quartic delays (LeBlanc 1975)."""
    rng, m, nodes = np.random.default_rng(seed), _model("traffic"), range(size * size)
    arcs = [(n, n + 1) for n in nodes if (n + 1) % size] + [(n, n + size) for n in nodes[:-size]]
    arcs += [(j, i) for i, j in arcs]
    ends = rng.choice(size * size, size, replace=False).tolist()
    m.flow, m.volume, m.time = pyo.Var(arcs, ends), pyo.Var(arcs), pyo.Var(nodes, ends)
    balance = dict.fromkeys(m.time, 0)
    for i, j in arcs:
        m.rows.add(m.volume[i, j] == sum(m.flow[i, j, k] for k in ends))
        delay = rng.uniform(2, 10) * (1 + 0.15 * (m.volume[i, j] / (size**2 * rng.uniform(15, 40))) ** 4)
        for k in ends:
            pair(m, m.flow[i, j, k], delay + m.time[j, k] - m.time[i, k])
            balance[i, k], balance[j, k] = balance[i, k] + m.flow[i, j, k], balance[j, k] - m.flow[i, j, k]
    for (n, k), time in m.time.items():
        if n == k:
            time.fix(0)
        else:
            m.rows.add(balance[n, k] == rng.uniform(10, 200))
    return m


def bratu(size: int, seed: int) -> Any:
    """The Bratu problem under a ceiling, on a `size` by `size` grid (Dirkse and Ferris 1995)."""
    m, side = _model("bratu"), range(size)
    heat, ceiling = np.random.default_rng(seed).uniform([5, 0.3], [6.5, 0.5])
    m.u = pyo.Var(side, side, initialize=0)
    for (i, j), u in m.u.items():
        around = sum(m.u[n] for n in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if n in m.u)
        pair(m, ceiling - u, heat * pyo.exp(u) - (size + 1) ** 2 * (4 * u - around))
    return m


FAMILIES = {name: globals()[name] for name in SIZES}
SMALL = {"kojima_shindo": kojima_shindo, "josephy": josephy, "mathiesen": mathiesen, "watson": watson}
STARTS = (0, 0.1, 1, 3)


def scattered(model: Any, seed: int) -> Any:
    """With each start, or 1 for none, times a factor between 1/10 and 10."""
    rng = np.random.default_rng(seed)
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.set_value((variable.value or 1) * 10 ** rng.uniform(-1, 1), skip_validation=True)
    return model


def violation(model: Any) -> float:
    """The worst absolute violation of a row or a pair."""
    try:
        errors = [abs(pyo.value(row.body) - row.ub) for row in model.rows.values()]
        for condition in model.pairs.values():
            gaps = [float(pyo.value(side.args[1] - side.args[0])) for side in condition._args]
            errors.append(abs(min(gaps)) if all(map(math.isfinite, gaps)) else math.inf)
    except (ArithmeticError, TypeError, ValueError):
        return math.inf
    return max(errors) if all(map(math.isfinite, errors)) else math.inf
