"""Games for the tests of agents: small ones with known answers, and random convex ones with a judge on PIQP."""

from types import SimpleNamespace

import numpy as np
import piqp
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, ComplementarityList, complements

from pyomo_recr import Agent


def seeds(quick, count, first=0):
    return [pytest.param(first + k, marks=[pytest.mark.long] * (k >= quick)) for k in range(count)]


def solved(m, condition="optimal", solver=None, **keywords):
    results = (solver or pyo.SolverFactory("recr")).solve(m, timelimit=120, **keywords)
    assert str(results.solver.termination_condition) == condition, results.solver.message
    return results


def cournot(*costs):
    """The price is 100 less the firms' output."""
    m = pyo.ConcreteModel()
    m.firm, m.cost = Agent(range(len(costs))), pyo.Param(range(len(costs)), initialize=costs, mutable=True)
    for firm in m.firm.values():
        firm.q = pyo.Var(bounds=(0, None))
    m.price = pyo.Expression(expr=100 - sum(m.firm[:].q))
    for k, firm in m.firm.items():
        firm.profit = pyo.Objective(expr=(m.price - m.cost[k]) * firm.q, sense=pyo.maximize)
    return m


def outputs(m):
    return [q.value for q in m.firm[:].q]


def offer():
    """At an offer of 50 the market may take 30 from the leader, which then makes 1,200, or as well nothing."""
    m = pyo.ConcreteModel()
    m.offer, m.market = pyo.Var(bounds=(0, 100)), Agent()
    b = m.market
    b.p = pyo.Var(range(3), bounds=lambda _, unit: (0, (60, 70, 100)[unit]))
    b.balance = pyo.Constraint(expr=sum(b.p.values()) == 100)
    b.cost = pyo.Objective(expr=m.offer * b.p[0] + 20 * b.p[1] + 50 * b.p[2])
    m.profit = pyo.Objective(expr=(b.multiplier_of(b.balance) - 10) * b.p[0], sense=pyo.maximize)
    return m


def price_takers():
    """Supply is the price less 2, and demand 10 less the price."""
    m = pyo.ConcreteModel()
    m.p, m.seller, m.buyer = pyo.Var(), Agent(), Agent()
    m.seller.q, m.buyer.q = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.seller.profit = pyo.Objective(expr=(m.p - 2 - m.seller.q / 2) * m.seller.q, sense=pyo.maximize)
    m.buyer.loss = pyo.Objective(expr=(m.p - 10 + m.buyer.q / 2) * m.buyer.q)
    m.clearing = Complementarity(expr=complements(m.p >= 0, m.seller.q >= m.buyer.q))
    return m


def moore_bard():
    """Their example of 1990. The optimum is -22; with a continuous follower it is -18."""
    m = pyo.ConcreteModel()
    m.x, m.follower = pyo.Var(within=pyo.NonNegativeIntegers), Agent()
    m.follower.y = y = pyo.Var(within=pyo.NonNegativeIntegers)
    m.follower.rows = pyo.ConstraintList()
    for a, b, most in (-25, 20, 30), (1, 2, 10), (2, -1, 15), (-2, -10, -15):
        m.follower.rows.add(a * m.x + b * y <= most)
    m.goal, m.follower.aim = pyo.Objective(expr=-m.x - 10 * y), pyo.Objective(expr=y)
    return m


def two_leaders():
    """They make 30 each, and their follower 15."""
    m = cournot(10, 10, 10)
    for k in 0, 1:
        m.firm[k].add_follower(m.firm[2])
    return m


def entry_game(payoffs=((3, -5), (3, -5))):
    """Each firm's payoff from entering alone, and its change if the other enters too."""
    m = pyo.ConcreteModel()
    m.firm = Agent([0, 1])
    for firm in m.firm.values():
        firm.q = pyo.Var(within=pyo.Binary)
    for (k, firm), (own, change) in zip(m.firm.items(), payoffs, strict=True):
        firm.profit = pyo.Objective(expr=(own + change * m.firm[1 - k].q) * firm.q, sense=pyo.maximize)
    return m


def alone(objective, *bounds, sense=pyo.minimize):
    """One agent `a`, with a variable x[j] for each pair of bounds."""
    m = pyo.ConcreteModel()
    m.a = Agent()
    m.a.x = pyo.Var(range(len(bounds)), bounds=lambda _, j: bounds[j])
    m.a.aim = pyo.Objective(expr=objective(*m.a.x.values()), sense=sense)
    return m


def random_game(seed, leaders=0):
    """Player i minimises x_i'(Q x_i / 2 + C v + c) over its rows and bounds. v has all variables, the leader's last.

    Zero is feasible, and a variable without two bounds has curvature, so there is an equilibrium for every leader.
    """
    rng = np.random.default_rng([seed, leaders])
    sizes = rng.integers(1, 3 if leaders else 5, rng.integers(1, 4))
    n, players = sizes.sum() + leaders, []
    for own in np.split(np.arange(sizes.sum()), sizes.cumsum()[:-1]):
        kinds = [(-2, 3), (0, 4), (0, np.inf), (-np.inf, 1), (-np.inf, np.inf), (0, 0)]
        bounds = np.array(kinds)[rng.choice(6, len(own), p=[0.3, 0.3, 0.15, 0.1, 0.1, 0.05])]
        root = rng.integers(-2, 3, (rng.integers(0, len(own) + 1), len(own)))
        Q = root.T @ root + np.diag(30.0 * np.isinf(bounds).any(axis=1))
        C = rng.integers(-2, 3, (len(own), n)) * ~np.isin(np.arange(n), own)
        A = rng.integers(-2, 3, (rng.integers(0, 4), n)) * np.isin(np.arange(n), own)
        ends = np.array([(-np.inf, 2), (-1, np.inf), (-1, 1), (0, 0), (0, np.inf)])[rng.integers(0, 5, len(A))]
        c, sense = rng.integers(-20, 21, len(own)), int(rng.choice([1, -1]))
        players.append(SimpleNamespace(own=own, bounds=bounds, Q=Q, C=C, c=c, A=A, ends=ends, sense=sense))
    shared = rng.integers(0, 3, (rng.integers(0, 2), n)) * (np.arange(n) < sizes.sum())
    return SimpleNamespace(players=players, n=n, leaders=leaders, shared=shared, goal=rng.integers(-3, 4, n))


def dot(numbers, variables):
    return sum(float(a) * v for a, v in zip(numbers, variables, strict=True))


def _finite(ends):
    return [float(end) if np.isfinite(end) else None for end in ends]


def _skeleton(game, kind):
    m = pyo.ConcreteModel()
    m.player, m.lead = kind(range(len(game.players))), pyo.Var(range(game.leaders), bounds=(-3, 3))
    for block, p in zip(m.player.values(), game.players, strict=True):
        block.x = pyo.Var(range(len(p.own)), bounds=dict(enumerate(map(tuple, map(_finite, p.bounds)))))
    v = [*m.player[:].x[:], *m.lead.values()]
    if game.leaders:
        m.goal = pyo.Objective(expr=dot(game.goal, v))
    return m, v


def with_agents(game):
    m, v = _skeleton(game, Agent)
    m.shared = pyo.Constraint(range(len(game.shared)), rule=lambda _, i: dot(game.shared[i], v) + 0 * v[0] <= 2)
    for agent, p in zip(m.player.values(), game.players, strict=True):
        x = list(agent.x.values())
        agent.rows = pyo.ConstraintList()
        for row, (lower, upper) in zip(p.A[:, p.own], map(_finite, p.ends), strict=True):
            body = dot(row, x) + 0 * x[0]
            agent.rows.add(body == lower if lower == upper else (lower, body, upper))
        cost = sum((dot(p.Q[j], x) / 2 + dot(p.C[j], v) + float(p.c[j])) * x[j] for j in range(len(x)))
        agent.aim = pyo.Objective(expr=p.sense * cost, sense=p.sense)
        agent.add_shared_constraint(m.shared)
    return m, v


def by_hand(game):
    """With one nonnegative multiplier, and one pair, for each finite end."""
    m, v = _skeleton(game, pyo.Block)
    m.u, m.pairs, m.stationary = pyo.VarList(), ComplementarityList(), pyo.ConstraintList()
    slopes = [
        dot(p.Q[j], [v[k] for k in p.own]) + dot(p.C[j], v) + float(p.c[j])
        for p in game.players
        for j in range(len(p.own))
    ]
    rows = [(row, (-np.inf, 2)) for row in game.shared]
    for p in game.players:
        rows += [*zip(p.A, p.ends, strict=True), *zip(np.eye(game.n)[p.own], p.bounds, strict=True)]
    for row, ends in rows:
        for sign, end in zip((1, -1), ends, strict=True):
            if np.isfinite(end) and row.any():
                u = m.u.add()
                m.pairs.add(complements(u >= 0, sign * (dot(row, v) - float(end)) >= 0))
                slopes = [slope - sign * float(a) * u for slope, a in zip(slopes, row, strict=False)]
    for slope in slopes:
        m.stationary.add(slope + 0 * v[0] == 0)
    return m, v


def least_cost(game, p, v):
    """The player's own QP, and its cost at v. Its rows are widened by what rounding may have taken."""
    others = np.where(np.isin(np.arange(game.n), p.own), 0, v)
    rows, costs = np.vstack([p.A, game.shared, np.eye(game.n)[p.own]]).astype(float), p.C @ v + p.c
    ends = np.vstack([p.ends, *[(-np.inf, 2)] * len(game.shared), p.bounds]) - (rows @ others)[:, None]
    assert (ends[:, 0] - 1e-6 <= rows[:, p.own] @ v[p.own]).all() and (
        rows[:, p.own] @ v[p.own] <= ends[:, 1] + 1e-6
    ).all()
    solver, stated = piqp.DenseSolver(), np.isfinite(ends).any(axis=1)
    P, G = (np.asfortranarray(matrix, float) for matrix in (p.Q, rows[stated][:, p.own]))
    solver.setup(P, costs, None, None, *((G, *(ends[stated] + [-1e-8, 1e-8]).T.copy()) if len(G) else ()))
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.info.primal_obj, v[p.own] @ (p.Q @ v[p.own] / 2 + costs)
