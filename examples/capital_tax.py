"""General equilibrium with a tax on capital in one of two industries. The figures are Shoven and Whalley's (1984)."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_recr  # noqa: F401 (registers the solver)

GOODS, FACTORS, PEOPLE = ["manufactures", "services"], ["labour", "capital"], ["rich", "poor"]
TECHNOLOGY = {"manufactures": (1.5, 0.6, 2.0), "services": (2.0, 0.7, 0.5)}  # scale, labour's weight, elasticity
TASTE = {"rich": ({"manufactures": 0.5, "services": 0.5}, 1.5), "poor": ({"manufactures": 0.3, "services": 0.7}, 0.75)}
OWNED = {"rich": {"labour": 0, "capital": 25}, "poor": {"labour": 60, "capital": 0}}
REFUND = {"rich": 0.4, "poor": 0.6}

model = m = pyo.ConcreteModel()
m.tax = pyo.Param(GOODS, FACTORS, default=0.0, mutable=True)
m.price, m.output, m.income = pyo.Var(GOODS + FACTORS), pyo.Var(GOODS), pyo.Var(PEOPLE)
m.price["labour"].fix(1)


def paid(good, factor):
    return (1 + m.tax[good, factor]) * m.price[factor]


def weight(good, factor):
    _, labour, sigma = TECHNOLOGY[good]
    return (labour if factor == "labour" else 1 - labour) ** sigma


@m.Expression(GOODS)
def cost(m, good):
    scale, _, sigma = TECHNOLOGY[good]
    return sum(weight(good, f) * paid(good, f) ** (1 - sigma) for f in FACTORS) ** (1 / (1 - sigma)) / scale


@m.Expression(GOODS, FACTORS)
def use(m, good, factor):
    scale, _, sigma = TECHNOLOGY[good]
    return m.output[good] / scale * weight(good, factor) * (scale * m.cost[good] / paid(good, factor)) ** sigma


@m.Expression(PEOPLE, GOODS)
def demand(m, person, good):
    shares, sigma = TASTE[person]
    level = sum(shares[g] * m.price[g] ** (1 - sigma) for g in GOODS)
    return shares[good] * m.income[person] / (m.price[good] ** sigma * level)


@m.Constraint(PEOPLE)
def budget(m, person):
    revenue = sum(m.tax[g, f] * m.price[f] * m.use[g, f] for g in GOODS for f in FACTORS)
    return m.income[person] == sum(OWNED[person][f] * m.price[f] for f in FACTORS) + REFUND[person] * revenue


def clearing(m, item):
    if item in GOODS:
        return complements(m.price[item] >= 0, m.output[item] >= sum(m.demand[:, item]))
    return complements(m.price[item] >= 0, sum(OWNED[person][item] for person in PEOPLE) >= sum(m.use[:, item]))


m.no_profit = Complementarity(GOODS, rule=lambda m, g: complements(m.output[g] >= 0, m.cost[g] >= m.price[g]))
m.clearing = Complementarity(GOODS + FACTORS, rule=clearing)

solver, prices = pyo.SolverFactory("recr"), {}
for rate in 0.0, 0.5:
    m.tax["manufactures", "capital"] = rate
    pyo.assert_optimal_termination(solver.solve(m))
    prices[rate] = m.price.extract_values()
    print(f"tax {rate:4.0%}:", ", ".join(f"{item} {price:.3f}" for item, price in prices[rate].items()))
