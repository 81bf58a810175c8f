"""Random meshed networks with the degeneracies of real ones: a nodal market and a traffic equilibrium on each."""

from types import SimpleNamespace

import numpy as np
import piqp
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.mpec import Complementarity, complements
from pyomo.repn import generate_standard_repn
from pyomo.util.vars_from_expressions import get_vars_from_components
from scipy.sparse.csgraph import dijkstra

KKT = pyo.TransformationFactory("core.kkt")


def meshed(nodes, rng, parts=1):
    """A ring with chords in each part."""
    edges = []
    for part in np.array_split(np.arange(nodes), parts):
        edges += zip(part.tolist(), np.roll(part, 1).tolist(), strict=True)
        edges += [tuple(rng.choice(part, 2, replace=False).tolist()) for _ in range(len(part) // 2)]
    return edges


def grid(buses, hours, seed):
    """Costs tie, a third of the buses have no load, and some seeds have twin units, islands or no reference bus."""
    rng = np.random.default_rng([buses, hours, seed])
    lines = [(i, j, 10 ** rng.uniform(2, 4), rng.choice([40.0, 90, 500])) for i, j in meshed(buses, rng, 1 + seed % 2)]
    costs = [(rng.choice([0.0, 20, 20, 45]), rng.choice([0, 0, 0.05])) for _ in range(max(3, buses // 2))]
    units = [(int(rng.integers(buses)), rng.choice([60.0, 150]), *cost) for cost in costs] * (1 + (seed % 3 == 0))
    load = np.outer(rng.uniform(20, 90, buses) * (np.arange(buses) % 3 > 0), rng.uniform(0.6, 1, hours))
    return SimpleNamespace(lines=lines, units=units, load=load, has_reference=seed % 4 < 2)


def follow(block):
    own = set(map(id, block.component_data_objects(pyo.Var)))
    used = get_vars_from_components(block, (pyo.Constraint, pyo.Objective), active=True)
    KKT.apply_to(block, parameterize_wrt=[v for v in used if id(v) not in own])


def nodal_market(d, planner=False):
    """Firms, consumers and the operator each maximise profit at the prices. The `planner` minimises `cost` instead."""
    m, (buses, hours) = pyo.ConcreteModel(), map(range, d.load.shape)
    m.price, m.tax, m.firms, m.users, m.operator = pyo.Var(buses, hours), pyo.Var(), *(pyo.Block() for _ in range(3))
    m.tax.fix(0)
    firms, users, operator, units = m.firms, m.users, m.operator, range(len(d.units))
    firms.p = pyo.Var(units, hours, bounds=lambda _, g, t: (0, d.units[g][1]))
    firms.ramp = pyo.Constraint(units, hours[1:], rule=lambda b, g, t: (-20, b.p[g, t] - b.p[g, t - 1], 20))
    users.q = pyo.Var([(n, t) for n in buses for t in hours if d.load[n, t]], bounds=lambda _, *k: (0, d.load[k]))
    operator.angle, operator.rows = pyo.Var(buses, hours), pyo.ConstraintList()
    operator.flow = pyo.Var(range(len(d.lines)), hours, bounds=lambda _, k, t: (-d.lines[k][3], d.lines[k][3]))
    sales = {firms: [((d.units[g][0], t), p) for (g, t), p in firms.p.items()], operator: []}
    sales[users] = [(k, -q) for k, q in users.q.items()]
    for (k, t), flow in operator.flow.items():
        i, j, susceptance, _ = d.lines[k]
        operator.rows.add(flow == susceptance * (operator.angle[i, t] - operator.angle[j, t]))
        sales[operator] += [((i, t), -flow), ((j, t), flow)]
    for t in hours if d.has_reference else ():
        operator.rows.add(operator.angle[0, t] == 0)
    costs = {users: -1000 * sum(users.q.values()), operator: 0}
    costs[firms] = sum((d.units[g][2] + m.tax * (g % 2) + d.units[g][3] * p) * p for (g, _), p in firms.p.items())
    net = dict.fromkeys(m.price, 0)
    for place, amount in (sale for own in sales.values() for sale in own):
        net[place] += amount
    m.clearing, m.cost = pyo.Constraint(net, rule=lambda _, *k: net[k] == 0), pyo.Expression(expr=sum(costs.values()))
    if planner:
        m.goal = pyo.Objective(expr=m.cost)
    for agent in () if planner else sales:
        agent.loss = pyo.Objective(expr=costs[agent] - sum(m.price[k] * amount for k, amount in sales[agent]))
        follow(agent)
    return m


def offers(d, scenarios):
    """Unit 0 makes one offer, and an operator then clears the first hour at each of several levels of load."""
    m, buses, units, lines = pyo.ConcreteModel(), range(len(d.load)), range(len(d.units)), range(len(d.lines))
    m.offer, m.market, profit = pyo.Var(bounds=(0, 200)), pyo.Block(range(scenarios)), 0
    for s, b in m.market.items():
        load = d.load[:, 0] * (1 + s / 7)
        b.p, b.shed = pyo.Var(units, bounds=lambda _, g: (0, d.units[g][1])), pyo.Var(buses, bounds=(0, None))
        b.angle, b.flow = pyo.Var(buses), pyo.Var(lines, bounds=lambda _, k: (-d.lines[k][3], d.lines[k][3]))
        net, b.ohm = (
            {n: b.shed[n] + sum(b.p[g] for g in units if d.units[g][0] == n) for n in buses},
            pyo.ConstraintList(),
        )
        for k, (i, j, susceptance, _) in enumerate(d.lines):
            b.ohm.add(b.flow[k] == susceptance * (b.angle[i] - b.angle[j]))
            net[i], net[j] = net[i] - b.flow[k], net[j] + b.flow[k]
        b.balance = pyo.Constraint(buses, rule=lambda _, n, net=net, load=load: net[n] == float(load[n]))
        bids = m.offer * b.p[0] + sum(d.units[g][2] * b.p[g] for g in units[1:])
        b.cost = pyo.Objective(expr=bids + 200 * sum(b.shed.values()))
        follow(b)
        profit += KKT.get_multiplier_from_object(b, b.balance[d.units[0][0]]) * b.p[0]
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def least_cost(d):
    """The planner's QP, put to PIQP with nothing of the solver between."""
    m = nodal_market(d, planner=True)
    variables = [v for v in m.component_data_objects(pyo.Var) if v.parent_block() is not m]
    place, n = {id(v): j for j, v in enumerate(variables)}, len(variables)

    def row(expression):
        form, entries = generate_standard_repn(expression), np.zeros(n)
        entries[[place[id(v)] for v in form.linear_vars]] = form.linear_coefs
        return entries

    goal, squares = generate_standard_repn(m.cost), np.zeros(n)
    squares[[place[id(v)] for v, _ in goal.quadratic_vars]] = goal.quadratic_coefs
    rows = list(m.component_data_objects(pyo.Constraint))
    A, G = (np.reshape([row(c.body) for c in rows if c.equality == kind], (-1, n)) for kind in (True, False))
    low, high = np.array([v.bounds for v in variables], float).T
    solver, limit = piqp.SparseSolver(), np.full(len(G), 20.0)
    solver.settings.iterative_refinement_always_enabled = True
    P, A, G = (sp.csc_matrix(part) for part in (sp.diags(2 * squares), A, G))
    ends = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
    solver.setup(P, row(m.cost), A, np.zeros(A.shape[0]), G, -limit, limit, *ends)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.info.primal_obj


def roads(nodes, seed):
    """Links are (tail, head, free time, capacity), with flows in thousands as in real data."""
    rng = np.random.default_rng([nodes, seed])
    ends = sorted({pair for i, j in meshed(nodes, rng) for pair in ((i, j), (j, i))})
    links = [(i, j, float(rng.integers(2, 7)), rng.uniform(2e3, 2e4)) for i, j in ends]
    return SimpleNamespace(links=links, trips=100.0 * rng.integers(0, 30, (nodes // 2, nodes)))


def traffic(d, beckmann=False, tolled=()):
    """Wardrop's equilibrium with a quartic delay, as pairs or through Beckmann's program."""
    m, (origins, nodes), links = pyo.ConcreteModel(), map(range, d.trips.shape), range(len(d.links))
    m.toll, m.drivers = pyo.Var(tolled, bounds=(0, 20), initialize=0), pyo.Block()
    b, tolls = m.drivers, [m.toll[a] if a in tolled else 0 for a in links]
    b.x, b.flow = pyo.Var(origins, links, bounds=(0 if beckmann else None, None)), pyo.Var(links)
    b.total = pyo.Constraint(links, rule=lambda b, a: b.flow[a] == sum(b.x[:, a]))

    @b.Constraint([(o, n) for o in origins for n in nodes if o != n])
    def arrive(b, o, n):
        return (
            sum(((j == n) - (i == n)) * b.x[o, a] for a, (i, j, *_) in enumerate(d.links) if n in (i, j))
            == d.trips[o, n]
        )

    def time(a, share=1.0):
        return d.links[a][2] * (1 + share * 0.15 * (b.flow[a] / d.links[a][3]) ** 4)

    m.spent = pyo.Expression(expr=sum(time(a) * b.flow[a] for a in links))
    if beckmann:
        b.potential = pyo.Objective(expr=sum((time(a, 1 / 5) + tolls[a]) * b.flow[a] for a in links))
        follow(b)
        return m
    b.label, b.route = pyo.Var(origins, nodes), Complementarity(origins, links)
    for o, a in b.x:
        b.label[o, o].fix(0)
        b.route[o, a] = complements(
            b.x[o, a] >= 0, b.label[o, d.links[a][0]] + time(a) + tolls[a] >= b.label[o, d.links[a][1]]
        )
    return m


def excess_cost(d, m):
    """The share by which drivers pay more than on their cheapest routes, by Dijkstra's method."""
    tail, head, free, size = np.array(d.links).T
    flow = np.array([v.value for v in m.drivers.flow.values()])
    cost = free * (1 + 0.15 * (flow / size) ** 4) + [m.toll[a].value if a in m.toll else 0 for a in range(len(flow))]
    cheapest = dijkstra(sp.csr_matrix((cost, (tail.astype(int), head.astype(int)))), indices=range(len(d.trips)))
    return cost @ flow / (d.trips * cheapest).sum() - 1
