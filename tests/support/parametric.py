"""Random models with parameters, for the questions after a solve."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

from pyomo_recr import Agent
from tests.support.games import dot

KINDS = "linear", "degenerate", "singular", "nonlinear", "optimum", "bilevel", "agents"


def parametric(kind, seed):
    """`x` solves it, and `p` moves a constant, a coefficient, a bound and another constant. `p[3]` may be a fixed Var.

    Small whole numbers make kinks common. Only a singular model may have several solutions, or an optimum.
    """
    rng, m = np.random.default_rng([KINDS.index(kind), seed]), pyo.ConcreteModel()
    n = rng.integers(2, 6)
    m.rate, m.given = pyo.Param(range(3), initialize=dict(enumerate([1.0, 1.0, 2.0])), mutable=True), pyo.Var()
    m.given.fix(1)
    p = [*m.rate.values(), m.given]
    root, skew = rng.integers(-1, 2, (1 if kind == "singular" else n, n)), np.triu(rng.integers(-1, 2, (n, n)), 1)
    square = root.T @ root + (kind != "singular") * np.eye(n)
    M, pushes = square + skew - skew.T, rng.integers(-1, 2, (2, n))
    at = rng.integers(0, 3, n)
    q = rng.integers(0, 2, n) * (1 - at) - M @ at if kind != "linear" else 3 * rng.normal(size=n)

    def rows(matrix, x):
        found = [dot(matrix[i], x) + float(q[i]) + dot(pushes[:, i], [p[0] - 1, p[3] - 1]) for i in range(n)]
        found[0] += (p[1] ** 2 - 1) * x[0] * int(kind != "singular")
        return found

    if kind == "agents":
        m.agent = Agent(range(n))
        for agent in m.agent.values():
            agent.x = pyo.Var(bounds=(0, p[2]))
        x = list(m.agent[:].x)
        for i, cost in enumerate(rows(M - np.diag(np.diag(M)) / 2, x)):
            m.agent[i].cost = pyo.Objective(expr=cost * x[i] + p[1] * abs(x[i] - 1) * int(i == 1))
        return m, x, p

    m.x, m.pairs = pyo.Var(range(n)), ComplementarityList()
    x = list(m.x.values())
    if kind == "optimum":
        for variable in x:
            variable.bounds = 0, p[2]
        m.limit = pyo.Constraint(expr=p[1] * x[0] + sum(x[1:]) <= float(at.sum()) + p[0])
        m.goal = pyo.Objective(
            expr=sum(row * own for row, own in zip(rows(square * (seed % 2) / 2, x), x, strict=True))
        )
        return m, x, p
    sides = rows(M, x)
    if kind == "nonlinear":
        sides = [
            f + p[0] * (pyo.exp(v / 2 - a / 2) - 1) + (v - a) ** 3 * p[1]
            for f, v, a in zip(sides, x, at.tolist(), strict=True)
        ]
    if kind == "bilevel":
        m.lead = pyo.Var(bounds=(-2, p[2]))
        sides = [f + float(rate) * m.lead for f, rate in zip(sides, rng.integers(-2, 3, n), strict=True)]
        m.goal = pyo.Objective(expr=dot(rng.normal(size=n), x) + (m.lead - rng.normal() * p[0]) ** 2)
    for i, side in enumerate(sides):
        is_ranged = i % 2 or kind == "singular"
        m.pairs.add(
            complements(pyo.inequality(0, x[i], p[2]), side) if is_ranged else complements(x[i] >= 0, side >= 0)
        )
    return m, x, p


def with_several_solutions(seed):
    """An LCP in a box, which is neither monotone nor regular."""
    rng, m = np.random.default_rng([99, seed]), pyo.ConcreteModel()
    n = rng.integers(2, 5)
    m.x, m.pairs = pyo.Var(range(n)), ComplementarityList()
    x = list(m.x.values())
    for variable in x:
        side = dot(rng.integers(-3, 4, n), x) + int(rng.integers(-3, 4))
        m.pairs.add(complements(pyo.inequality(0, variable, 2), side))
    return m, x, rng
