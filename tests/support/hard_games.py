"""Random small games that optimality conditions cannot describe, each with a judge by enumeration."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo

from pyomo_recr import Agent
from tests.support.games import dot

EXACT = 1e-9


def grid_of(ranges):
    return np.array(list(product(*(range(low, high + 1) for low, high in ranges))), float)


def add_rows(block, A, b, v, equal=()):
    block.rows = pyo.ConstraintList()
    for i, (row, end) in enumerate(zip(A, b, strict=True)):
        if row.any():
            block.rows.add(dot(row, v) == float(end) if i in equal else dot(row, v) <= float(end))


def add_aim(block, cost, rng):
    sense = int(rng.choice([1, -1]))
    block.aim = pyo.Objective(expr=sense * cost, sense=sense)


def cost_of(block):
    return int(block.aim.sense) * block.aim()


def holds(points, A, b, equal=()):
    slack = b - points @ A.T
    return ((slack >= -EXACT) | ~A.any(axis=1)).all(axis=1) & all_tight(slack, A, equal)


def all_tight(slack, A, equal):
    return (slack[:, [i for i in equal if A[i].any()]] <= EXACT).all(axis=1)


def least_alone(points, cost, is_feasible, own):
    """For each point, the least cost among the feasible ones that differ from it only in these columns."""
    group = np.unique(points[:, ~own], axis=0, return_inverse=True)[1].ravel()
    least = np.full(len(points), np.inf)
    np.minimum.at(least, group[is_feasible], cost[is_feasible])
    return least[group]


class IntegerFollowers:
    """A leader, and one or two followers. The last variable is the first follower's, and may be continuous. Its
    coefficients are then 1 or 2 and all others whole, so a grid of halves holds every vertex.
    """

    def __init__(self, seed):
        rng = np.random.default_rng([28, seed])
        is_interdiction, is_mixed = seed % 5 == 0, seed % 5 in (1, 2)
        owner = [0] * rng.integers(1, 3) + [2] * rng.choice([0, 0, 1, 2]) + [1] * rng.integers(1 + is_mixed, 4)
        self.owner = owner = np.array([0] * 4 + [1] * 4 if is_interdiction else owner)
        n, kinds = len(owner), [(0, 1), (0, 3), (-2, 1)]
        ranges = [kinds[0 if is_interdiction else rng.integers(3)] for _ in range(n)]
        self.points = grid_of([*ranges[:-1], np.multiply(ranges[-1], 1 + is_mixed)]) / [*[1] * (n - 1), 1 + is_mixed]
        self.agents = [self._agent(k, is_mixed, rng) for k in range(owner.max() + 1)]
        if is_interdiction:
            self._interdict(rng)

        self.model = m = pyo.ConcreteModel()
        m.follower = Agent(range(1, len(self.agents)))
        self.v, blocks = [], [m, *m.follower.values()]
        for j, k in enumerate(owner):
            domain = pyo.Reals if is_mixed and j == n - 1 else pyo.Integers
            blocks[k].add_component(f"v{j}", variable := pyo.Var(within=domain, bounds=ranges[j]))
            self.v.append(variable)
        for block, (A, b, equal, cost) in zip(blocks, self.agents, strict=True):
            add_rows(block, A, b, self.v, equal)
            add_aim(block, dot(cost, self.v), rng)

    def _agent(self, k, is_mixed, rng):
        n, count = len(self.owner), rng.integers(0, 3) if k == 0 else rng.integers(1, 4)
        A = rng.integers(-4, 5, (count, n)) * (rng.random((count, n)) < 0.8) * 1.0
        if is_mixed:
            A[:, -1] = rng.integers(-2, 3, count) * (k < 2)
        else:
            A *= rng.choice([1, 1, 1, 0.1, 2**0.5], A.shape) * rng.choice([1, 1, 0.25, 300], (count, 1))
        equal = [i for i in range(count) if rng.random() < 0.1]
        room = rng.integers(0, 5, count) * ~np.isin(range(count), equal)
        b = A @ np.floor(self.points[rng.integers(len(self.points))]) + room
        return A, b, equal, rng.integers(-4, 5, n) * rng.choice([1, 1, 0.37, 1000])

    def _interdict(self, rng):
        worth, sign = rng.integers(-1, 9, 4), rng.choice([1, -1])
        A = np.vstack([np.hstack([sign * np.eye(4), np.eye(4)]), np.append(np.zeros(4), rng.integers(0, 6, 4))])
        follower = A, np.append(np.full(4, sign > 0), rng.integers(3, 12)), [], np.append(np.zeros(4), -worth)
        goal = np.append(np.zeros(4), worth) if rng.random() < 0.5 else rng.integers(-3, 6, 8)
        budget = np.append(sign * rng.integers(1, 5, 4), np.zeros(4))[None, :]
        self.agents = [(budget, np.array([4 + (sign < 0) * budget.sum()]), [], goal), follower]

    def optimum(self):
        """Infinite if there is no solution."""
        A, b, equal, goal = self.agents[0]
        is_solution = holds(self.points, A, b, equal)
        for k, (A, b, equal, cost) in enumerate(self.agents[1:], 1):
            is_feasible, cost = holds(self.points, A, b, equal), self.points @ cost
            is_solution &= is_feasible & (cost <= least_alone(self.points, cost, is_feasible, self.owner == k) + EXACT)
        return (self.points @ goal)[is_solution].min(initial=np.inf)


class Pessimist:
    """The follower minimises (c + C x)'y over B y <= b - A x, with many ties. The leader has y in its cost, and in one
    constraint or none. Its decision x is two integers, or else one or two numbers.
    """

    def __init__(self, seed):
        rng = np.random.default_rng([29, seed])
        self.is_whole, size, rows = seed % 3 == 0, rng.integers(2, 4), rng.integers(1, 3)
        n = 2 if self.is_whole or seed % 4 == 0 else 1
        A, B, b = rng.integers(-2, 3, (rows, n)), rng.integers(-1, 3, (rows, size)), rng.integers(0, 6, rows)
        self.c = rng.integers(-1, 2, size) if rng.random() < 0.5 else -B[0]
        self.C = rng.integers(-1, 2, (size, n)) * (rng.random((size, n)) < 0.3)
        self.goal, self.cross = rng.integers(-3, 4, n + size), rng.integers(-1, 2, (size, n)) * (rng.random() < 0.25)
        self.limit, self.most = rng.integers(-2, 3, (int(rng.random() < 0.35), n + size)), rng.integers(0, 5, 1)
        self.A, self.B = np.vstack([A, np.zeros((2 * size, n))]), np.vstack([B, np.eye(size), -np.eye(size)])
        self.b = np.concatenate([b, np.full(size, 3), np.zeros(size)])
        steps = 1 if self.is_whole else 60 if n == 1 else 6
        self.decisions = grid_of([(-steps, 2 * steps)] * n) / steps

        self.model = m = pyo.ConcreteModel()
        m.x, m.follower = (
            pyo.Var(range(n), bounds=(-1, 2), within=pyo.Integers if self.is_whole else pyo.Reals),
            Agent(),
        )
        m.follower.y = pyo.Var(range(size), bounds=(0, 3))
        x, y = list(m.x.values()), list(m.follower.y.values())
        add_rows(m.follower, np.hstack([A, B]), b, x + y)
        add_aim(m.follower, dot(self.c, y) + sum(dot(row, x) * own for row, own in zip(self.C, y, strict=True)), rng)
        add_rows(m, self.limit, self.most[: len(self.limit)], x + y)
        add_aim(m, dot(self.goal, x + y) + sum(dot(row, x) * own for row, own in zip(self.cross, y, strict=True)), rng)
        bases = np.array(list(combinations(range(len(self.b)), size)))
        self._bases = bases[np.abs(np.linalg.det(self.B[bases])) > 0.5]
        self._inverses = np.linalg.inv(self.B[self._bases])

    def worst(self, x, tolerance=EXACT):
        """The leader's cost at the worst optimal vertex; infinite if there is none, or one breaks its constraint."""
        ends = self.b - self.A @ x
        y = np.einsum("kij,kj->ki", self._inverses, ends[self._bases])
        if not len(y := y[(y @ self.B.T <= ends + tolerance).all(axis=1)]):
            return np.inf
        cost = y @ (self.c + self.C @ x)
        y = y[cost <= cost.min() + tolerance]
        v = np.hstack([np.tile(x, (len(y), 1)), y])
        return (
            np.inf
            if (v @ self.limit.T > self.most + 10 * tolerance).any()
            else (v @ self.goal + y @ self.cross @ x).max()
        )


class IntegerGame:
    """Two or three agents with quadratic costs, rows of their own, and at times a constraint that they share."""

    def __init__(self, seed):
        rng = np.random.default_rng([30, seed])
        self.owner = np.repeat(range(count := rng.integers(2, 4)), rng.integers(1, 3, count))
        n, self.model = len(self.owner), pyo.ConcreteModel()
        ranges, m = [[(0, 1), (0, 3), (-1, 1)][k] for k in rng.integers(0, 3, n)], self.model
        m.agent, self.points, self.v = Agent(range(count)), grid_of(ranges), []
        for j, k in enumerate(self.owner):
            m.agent[k].add_component(f"v{j}", variable := pyo.Var(within=pyo.Integers, bounds=ranges[j]))
            self.v.append(variable)
        shared = rng.integers(1, 3, (int(rng.random() < 0.3), n))
        add_rows(m, shared, [3] * len(shared), self.v)
        self.regrets = []
        for k, agent in m.agent.items():
            own = self.owner == k
            Q, c = rng.integers(-3, 4, (n, n)) * own[:, None], rng.choice([-5, -3, -1, 1, 2], n) * own
            A = rng.integers(-1, 3, (rng.integers(0, 2), n)) * own
            add_rows(agent, A, [2] * len(A), self.v)
            agent.add_shared_constraint(m.rows)
            add_aim(agent, dot(c, self.v) + sum(dot(Q[j], self.v) * self.v[j] for j in np.flatnonzero(own)), rng)
            cost = self.points @ c + np.einsum("pi,ij,pj->p", self.points, Q, self.points)
            is_feasible = holds(self.points, A, 2) & holds(self.points, shared, 3)
            self.regrets.append(np.where(is_feasible, cost - least_alone(self.points, cost, is_feasible, own), np.inf))
        self.has_equilibrium = np.max(self.regrets, axis=0).min() == 0

    def true_regrets(self):
        point = np.round([variable.value for variable in self.v])
        return np.transpose(self.regrets)[(self.points == point).all(axis=1)][0]


class TwoLeaders:
    """Each decides one number, which may be whole. Their follower's response is a linear function, clipped."""

    def __init__(self, seed):
        rng = np.random.default_rng([31, seed])
        self._rates, self._is_whole = rng.integers(-2, 3, 3), rng.random(2) < 0.25
        self._terms = np.column_stack([rng.integers(0, 3, 2), rng.integers(-3, 4, (2, 4))])
        self.model = m = pyo.ConcreteModel()
        m.agent, m.follower = Agent([0, 1]), Agent()
        for k, agent in m.agent.items():
            agent.x = pyo.Var(bounds=(-2, 2), within=pyo.Integers if self._is_whole[k] else pyo.Reals)
            agent.add_follower(m.follower)
        self.v, m.follower.y = list(m.agent[:].x), pyo.Var(bounds=(0, 2))
        add_aim(m.follower, (m.follower.y - dot(self._rates, [*self.v, 1])) ** 2, rng)
        for k, agent in m.agent.items():
            x, y = agent.x, m.follower.y
            add_aim(agent, dot(self._terms[k], [x * x, x * self.v[1 - k], x * y, x, y]), rng)

    def true_regrets(self):
        """On a grid that holds the kinks, and is so fine that the curvature hides under 1e-6."""
        point, regrets = np.array([variable.value for variable in self.v]), []
        for k in 0, 1:
            rate, rest = self._rates[k], self._rates[1 - k] * point[1 - k] + self._rates[2]
            kinks = np.clip((np.array([0, 2]) - rest) / (rate or 1), -2, 2)
            x = np.append(np.arange(-2, 3) if self._is_whole[k] else [*np.linspace(-2, 2, 8001), *kinks], point[k])
            y = np.clip(rate * x + rest, 0, 2)
            cost = self._terms[k] @ [x * x, x * point[1 - k], x * y, x, y]
            regrets.append(cost[-1] - cost.min())
        return np.array(regrets)
