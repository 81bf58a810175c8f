"""Applied models, written as their users write them in pyomo.mpec: KKT conditions by hand, no bounds on multipliers.

Power is in MW, energy in MWh, prices in $/MWh. A bilevel model keeps its follower's equations in `primal`, its
inequalities in `pairs`, and the cost that it minimises in `follower_cost`, so that the follower can be solved alone.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, ComplementarityList, complements
from scipy.sparse.csgraph import connected_components

SIX_BUS = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 5), (3, 4), (3, 5), (4, 5)]


def start(name: str) -> Any:
    m = pyo.ConcreteModel(name)
    m.leader, m.primal, m.stationarity = pyo.ConstraintList(), pyo.ConstraintList(), pyo.ConstraintList()
    m.multiplier, m.pairs = pyo.VarList(), ComplementarityList()
    return m


def pair(m: Any, variable: Any, slack: Any) -> None:
    m.pairs.add(complements(variable >= 0, slack >= 0))


def multiplier(m: Any, slack: Any) -> Any:
    """The multiplier of slack >= 0."""
    mu = m.multiplier.add()
    pair(m, mu, slack)
    return mu


def between(m: Any, low: Any, body: Any, high: Any) -> tuple[Any, Any]:
    """For low <= body <= high: the term that it adds to stationarity, and the rent that its bounds earn."""
    below, above = multiplier(m, body - low), multiplier(m, high - body)
    return above - below, high * above - low * below


def load_shape(rng: np.random.Generator, hours: int) -> np.ndarray:
    """Load as a share of its peak. A horizon shorter than a day samples the whole day."""
    clock = np.arange(hours) * max(1, 24 / hours)
    return 0.75 - 0.2 * np.cos(2 * np.pi * (clock - 4) / 24) + rng.uniform(-0.05, 0.05, hours)


def clear_market(m: Any, hours: int, units: list[Any], bids: list[Any], lines: list[Any]) -> tuple[list[Any], Any]:
    """KKT conditions of a DC-OPF. Returns the rent of each unit's bounds, and that of all other bounds.

    units: (bus, offer by hour, capacity, ramp or None); bids: (bus, value, MW by hour); lines: (bus, bus, MW/rad, MW).
    """
    T, buses = range(hours), range(1 + max(max(line[:2]) for line in lines))
    m.output, m.served = pyo.Var(range(len(units)), T), pyo.Var(range(len(bids)), T)
    m.price, m.angle = pyo.Var(buses, T), pyo.Var(buses, T)
    net, pull = dict.fromkeys(m.price, 0), dict.fromkeys(m.price, 0)
    unit_rent, other_rent, cost = [0] * len(units), 0, 0
    for i, (bus, offer, capacity, ramp) in enumerate(units):
        ramping = [0] * (hours + 1)
        for t in T[1:] if ramp else ():
            ramping[t], rent = between(m, -ramp, m.output[i, t] - m.output[i, t - 1], ramp)
            unit_rent[i] += rent
        for t in T:
            term, rent = between(m, 0, m.output[i, t], capacity)
            m.stationarity.add(offer[t] - m.price[bus, t] + term + ramping[t] - ramping[t + 1] == 0)
            net[bus, t] += m.output[i, t]
            unit_rent[i] += rent
            cost += offer[t] * m.output[i, t]
    for t in T:
        for d, (bus, value, quantity) in enumerate(bids):
            term, rent = between(m, 0, m.served[d, t], quantity[t])
            m.stationarity.add(m.price[bus, t] - value + term == 0)
            net[bus, t] -= m.served[d, t]
            other_rent += rent
            cost -= value * m.served[d, t]
        for a, b, susceptance, limit in lines:
            flow = susceptance * (m.angle[a, t] - m.angle[b, t])
            term, rent = between(m, -limit, flow, limit)
            other_rent += rent
            for bus, sign in (a, 1), (b, -1):
                net[bus, t] -= sign * flow
                pull[bus, t] += sign * susceptance * (m.price[a, t] - m.price[b, t] + term)
        m.angle[0, t].fix(0)
        for bus in buses:
            m.primal.add(net[bus, t] == 0)
            if bus:
                m.stationarity.add(pull[bus, t] == 0)
    m.follower_cost = pyo.Expression(expr=cost)
    m.rent = pyo.Expression(expr=sum(unit_rent) + other_rent)
    return unit_rent, other_rent


def _bidding(name: str, size: int, seed: int, linear: bool) -> Any:
    rng, m, T = np.random.default_rng(seed), start(name), range(size)
    cost = (np.array([14, 32, 11, 22, 38, 60]) * rng.uniform(0.85, 1.15, 6)).tolist()
    capacity, own, rivals = rng.uniform(150, 260, 6).round().tolist(), (0, 1), range(2, 6)
    m.offer = pyo.Var(own, T, bounds=(0, 1000))
    offers = [[m.offer[i, t] if i in own else cost[i] for t in T] for i in range(6)]
    units = [(bus, offers[i], capacity[i], 0.3 * capacity[i]) for i, bus in enumerate((0, 2, 1, 0, 5, 4))]
    shape, blocks = load_shape(rng, size), ((150, 250), (45, 60))
    bids = [(n, v * rng.uniform(0.8, 1.2), (q * shape).tolist()) for n in (2, 3, 4) for v, q in blocks]
    lines = [(a, b, rng.uniform(700, 1300), rng.uniform(180, 320)) for a, b in SIX_BUS]
    unit_rent, other_rent = clear_market(m, size, units, bids, lines)
    if linear:
        revenue = sum(bids[d][1] * m.served[d, t] for d, t in m.served) - other_rent
        revenue -= sum(unit_rent[i] + cost[i] * sum(m.output[i, t] for t in T) for i in rivals)
    else:
        revenue = sum(m.price[units[i][0], t] * m.output[i, t] for i, t in m.offer)
    m.profit = pyo.Objective(expr=revenue - sum(cost[i] * m.output[i, t] for i, t in m.offer), sense=pyo.maximize)
    return m


def bidding(size: int, seed: int) -> Any:
    """A producer's offers in a DC-OPF market with ramping over `size` hours (Ruiz and Conejo 2009)."""
    return _bidding("bidding", size, seed, linear=False)


def bidding_linear(size: int, seed: int) -> Any:
    """`bidding` with price times quantity made linear by strong duality: the same optimum (Ruiz and Conejo 2009)."""
    return _bidding("bidding_linear", size, seed, linear=True)


def storage(size: int, seed: int) -> Any:
    """A price-making battery's schedule over `size` hours against a merit order (Mohsenian-Rad 2016)."""
    rng, m, T = np.random.default_rng(seed), start("storage"), range(size)
    cost = [*(np.array([8, 15, 24, 33, 45, 62, 90]) * rng.uniform(0.9, 1.1, 7)).tolist(), 1000]
    capacity = [*(np.array([900, 300, 250, 250, 200, 200, 200]) * rng.uniform(0.9, 1.1, 7)).tolist(), 3000]
    load, units = (2200 * load_shape(rng, size)).tolist(), range(8)
    m.charge, m.discharge = pyo.Var(T, bounds=(0, 300)), pyo.Var(T, bounds=(0, 300))
    m.level, m.output, m.price = pyo.Var(T, bounds=(0, 1200)), pyo.Var(units, T), pyo.Var(T)
    for t in T:
        m.leader.add(m.level[t] == m.level[(t - 1) % size] + 0.92 * m.charge[t] - m.discharge[t] / 0.92)
        m.primal.add(sum(m.output[i, t] for i in units) + m.discharge[t] - m.charge[t] == load[t])
        for i in units:
            m.stationarity.add(cost[i] - m.price[t] + between(m, 0, m.output[i, t], capacity[i])[0] == 0)
    m.follower_cost = pyo.Expression(expr=sum(cost[i] * m.output[i, t] for i, t in m.output))
    m.profit = pyo.Objective(expr=sum(m.price[t] * (m.discharge[t] - m.charge[t]) for t in T), sense=pyo.maximize)
    return m


def _grid(rows: int, columns: int) -> list[tuple[int, int]]:
    arcs = [(n, n + 1) for n in range(rows * columns) if (n + 1) % columns]
    arcs += [(n, n + columns) for n in range((rows - 1) * columns)]
    return arcs + [(b, a) for a, b in arcs]


def tolls(size: int, seed: int) -> Any:
    """Tolls on a fifth of a road grid's arcs, for `size` groups of drivers (Labbe, Marcotte and Savard 1998)."""
    rng, m, arcs, nodes = np.random.default_rng(seed), start("tolls"), _grid(5, 6), range(30)
    free, tolled = np.zeros((30, 30)), list[tuple[int, int]]()
    free[tuple(zip(*arcs, strict=True))] = 1
    for arc in (arcs[k] for k in rng.permutation(len(arcs))):  # a toll-free route must remain
        free[arc] = 0
        if len(tolled) < len(arcs) // 5 and connected_components(free, connection="strong")[0] == 1:
            tolled.append(arc)
        else:
            free[arc] = 1
    cost = {arc: int(rng.integers(5, 36)) / (2 if arc in tolled else 1) for arc in arcs}
    m.toll = pyo.Var(tolled, bounds=(0, None))
    m.flow, m.distance = pyo.Var(range(size), arcs), pyo.Var(range(size), nodes)
    fare, revenue = {arc: cost[arc] + (m.toll[arc] if arc in tolled else 0) for arc in arcs}, 0
    for k in range(size):
        origin, destination = (6 * rng.integers(5, size=2) + [0, 5]).tolist()[:: rng.choice([1, -1])]
        m.distance[k, origin].fix(0)
        for n in nodes:
            inflow = sum(m.flow[k, a, b] * (1 if b == n else -1) for a, b in arcs if n in (a, b))
            m.primal.add(inflow == (n == destination) - (n == origin))
        for a, b in arcs:
            pair(m, m.flow[k, a, b], fare[a, b] + m.distance[k, a] - m.distance[k, b])
        revenue += int(rng.integers(10, 100)) * sum(m.toll[arc] * m.flow[k, arc] for arc in tolled)
    m.follower_cost = pyo.Expression(expr=sum(fare[a, b] * m.flow[k, a, b] for k, a, b in m.flow))
    m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


def interdiction(size: int, seed: int) -> Any:
    """Which arcs of a `size` by `size` grid to cut, within a budget, to leave the least maximum flow (Wood 1993)."""
    rng, m, arcs, nodes = np.random.default_rng(seed), start("interdiction"), _grid(size, size), range(size * size)
    side = {n: 1 for n in nodes[::size]} | {n: 0 for n in nodes[size - 1 :: size]}  # sources and sinks
    arcs = [(a, b) for a, b in arcs if side.get(b) != 1 and side.get(a) != 0]
    m.cut, m.flow, m.potential = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(arcs), pyo.Var(nodes)
    m.leader.add(sum(int(rng.integers(1, 4)) * m.cut[arc] for arc in arcs) <= size - 1)
    for n in nodes:
        if n in side:
            m.potential[n].fix(side[n])
        else:
            m.primal.add(sum(m.flow[a, b] * (1 if b == n else -1) for a, b in arcs if n in (a, b)) == 0)
    m.capacity = pyo.Param(arcs, initialize={arc: int(rng.integers(10, 100)) for arc in arcs})
    m.scarcity = pyo.Var(arcs)
    for a, b in arcs:
        pair(m, m.scarcity[a, b], m.capacity[a, b] * (1 - m.cut[a, b]) - m.flow[a, b])
        pair(m, m.flow[a, b], m.scarcity[a, b] - m.potential[a] + m.potential[b])
    m.follower_cost = pyo.Expression(expr=-sum(m.flow[a, b] for a, b in arcs if side.get(a) == 1))
    m.throughput = pyo.Objective(expr=-m.follower_cost)
    return m


def expansion(size: int, seed: int) -> Any:
    """Line upgrades and plants that minimise investment plus payments in `size` load periods (Garces et al. 2009)."""
    rng, m, T = np.random.default_rng(seed), start("expansion"), range(size)
    m.upgrade, m.build = pyo.Var(range(8), domain=pyo.Binary), pyo.Var(range(4), domain=pyo.Binary)
    plants = [(0, 12, 350), (1, 24, 300), (5, 48, 250), (4, 95, 200)]
    plants += [(bus, 30, 120 * m.build[k]) for k, bus in enumerate((2, 3, 4, 5))]
    units = [(bus, [cost * rng.uniform(0.8, 1.2)] * size, capacity, None) for bus, cost, capacity in plants]
    shape = load_shape(rng, size)
    bids = [(bus, 1000, (rng.uniform(260, 340) * shape).tolist()) for bus in (2, 3, 4)]
    limits = [rng.uniform(120, 200) + 100 * m.upgrade[k] for k in range(8)]
    lines = [(a, b, rng.uniform(700, 1300), limit) for (a, b), limit in zip(SIX_BUS, limits, strict=True)]
    clear_market(m, size, units, bids, lines)
    investment = sum(rng.uniform(2e6, 5e6) * x for x in m.upgrade.values())
    investment += sum(rng.uniform(10e6, 16e6) * x for x in m.build.values())
    payments = sum(8760 / size * load[t] * m.price[bus, t] for bus, _, load in bids for t in T)
    m.cost = pyo.Objective(expr=investment + payments)  # $ a year
    return m


def stackelberg(size: int, seed: int) -> Any:
    """A leader's output against `size` Cournot followers with capacities (Sherali, Soyster and Murphy 1983)."""
    rng, m, firms = np.random.default_rng(seed), start("stackelberg"), range(size)
    cost, curve = rng.uniform(15, 70, size).tolist(), (rng.uniform(0.002, 0.01, size) * size).tolist()
    capacity, slope = (rng.uniform(0.5, 1.5, size) * 5000 / size).tolist(), 0.02
    m.own, m.output, m.price = pyo.Var(bounds=(0, 4000)), pyo.Var(firms), pyo.Var()
    total = m.own + sum(m.output.values())
    m.leader.add(m.price == 150 - slope * total)
    for i in firms:
        scarcity = multiplier(m, capacity[i] - m.output[i])
        pair(m, m.output[i], cost[i] + (curve[i] + slope) * m.output[i] + scarcity - m.price)
    private = sum(cost[i] * m.output[i] + (curve[i] + slope) / 2 * m.output[i] ** 2 for i in firms)
    m.follower_cost = pyo.Expression(expr=private - 150 * total + slope / 2 * total**2)  # the game's potential
    m.profit = pyo.Objective(expr=(m.price - 20) * m.own - 0.002 * m.own**2, sense=pyo.maximize)
    return m


def _dispatch(name: str, size: int, seed: int, subsidised: bool = False) -> tuple[Any, float]:
    """Five plants, wind, a battery and elastic demand. Also returns a mean price that no equilibrium goes below."""
    rng, m, T, units = np.random.default_rng(seed), start(name), range(size), range(6)
    cost = np.array([0, 10, 24, 38, 55, 90]) * rng.uniform(0.9, 1.1, 6)
    curve = np.array([0, 0.002, 0.01, 0.02, 0.04, 0.08])
    capacity = np.tile([600.0, 500, 500, 450, 400, 600], (size, 1))
    capacity[:, 0] *= np.clip(0.4 + 0.3 * np.sin(np.arange(size) / 9) + rng.normal(0, 0.1, size), 0.02, 1)
    demand, elasticity, power = 2400 * load_shape(rng, size), 4, 100
    m.output, m.price, m.water = pyo.Var(units, T), pyo.Var(T), pyo.Var(T)
    m.charge, m.discharge, m.level = pyo.Var(T), pyo.Var(T), pyo.Var(T)
    if subsidised:
        m.subsidy = pyo.Var()
    for t in T:
        for i in units:
            margin = cost[i] + curve[i] * m.output[i, t] - m.price[t] - (m.subsidy if subsidised and i else 0)
            pair(m, m.output[i, t], margin + multiplier(m, capacity[t, i] - m.output[i, t]))
        pair(m, m.charge[t], m.price[t] - 0.9 * m.water[t] + multiplier(m, power - m.charge[t]))
        pair(m, m.discharge[t], m.water[t] / 0.9 - m.price[t] + multiplier(m, power - m.discharge[t]))
        pair(m, m.level[t], m.water[t] - m.water[(t + 1) % size] + multiplier(m, 4 * power - m.level[t]))
        m.primal.add(m.level[t] == m.level[(t - 1) % size] + 0.9 * m.charge[t] - m.discharge[t] / 0.9)
        supply = sum(m.output[i, t] for i in units) + m.discharge[t] - m.charge[t]
        pair(m, m.price[t], supply - demand[t] + elasticity * m.price[t])
    low, high = np.zeros(size), np.full(size, 1000.0)
    for _ in range(40):  # each hour's price if the battery discharged in full
        price = (low + high) / 2
        supply = np.clip((price[:, None] - cost) / np.maximum(curve, 1e-12), 0, capacity).sum(axis=1) + power
        short = supply < demand - elasticity * price
        low, high = np.where(short, price, low), np.where(short, high, price)
    return m, float(low.mean())


def capped_market(size: int, seed: int) -> Any:
    """A dispatch with a cap on the mean price: infeasible, though its relaxation is not (Gabriel et al. 2013)."""
    m, floor = _dispatch("capped_market", size, seed)
    m.cap = pyo.Constraint(expr=sum(m.price.values()) / size <= 0.99 * floor)
    return m


def target_market(size: int, seed: int) -> Any:
    """`capped_market` with a free subsidy on the plants' output: feasible, and not square (Gabriel et al. 2013)."""
    m, floor = _dispatch("target_market", size, seed, subsidised=True)
    m.cap = pyo.Constraint(expr=sum(m.price.values()) / size <= 0.99 * floor)
    return m


def violation(model: Any) -> float:
    """The worst absolute violation of a bound, constraint, integrality or pair of inequalities; inf if unsolved."""
    worst = [0.0]
    for v in model.component_data_objects(pyo.Var):
        if v.value is not None:
            worst += [v.lb - v.value if v.has_lb() else 0, v.value - v.ub if v.has_ub() else 0]
            worst.append(abs(v.value - round(v.value)) if v.is_integer() else 0)
    try:
        worst += [-row.slack() for row in model.component_data_objects(pyo.Constraint, active=True)]
        for condition in model.component_data_objects(Complementarity, active=True):
            sides = (side.args for side in condition._args)
            worst.append(abs(np.min([pyo.value(high) - pyo.value(low) for low, high in sides])))
    except ValueError:
        return np.inf
    return np.inf if np.isnan(worst).any() else float(max(worst))
