"""A spatial market: two plants ship one good to three cities. What are the prices, and who supplies whom?"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_recr  # noqa: F401 (registers the solver)

SUPPLY = {"Leeds": 5.0, "Dover": 2.5}  # tonnes made for each pound of the price
DEMAND = {"York": (74, 2), "London": (171, 3), "Bristol": (92, 2)}  # (a, b): a - b * price tonnes are bought
FREIGHT = {"Leeds": {"York": 2, "London": 7, "Bristol": 6}, "Dover": {"York": 8, "London": 3, "Bristol": 6}}


def build():
    m = pyo.ConcreteModel()
    m.tax = pyo.Param(list(SUPPLY), initialize=0.0, mutable=True)
    m.price = pyo.Var([*SUPPLY, *DEMAND])
    m.flow = pyo.Var(list(SUPPLY), list(DEMAND))

    def supply(m, plant):  # a plant ships at most what it makes; with a surplus, its price is 0
        return complements(m.price[plant] >= 0, SUPPLY[plant] * m.price[plant] >= sum(m.flow[plant, :]))

    def demand(m, city):  # a city gets at least what it buys; with a surplus, its price is 0
        a, b = DEMAND[city]
        return complements(m.price[city] >= 0, sum(m.flow[:, city]) >= a - b * m.price[city])

    def trade(m, plant, city):  # no route makes a profit, and one that makes a loss is not used
        delivered = m.price[plant] + m.tax[plant] + FREIGHT[plant][city]
        return complements(m.flow[plant, city] >= 0, delivered >= m.price[city])

    m.supply = Complementarity(list(SUPPLY), rule=supply)
    m.demand = Complementarity(list(DEMAND), rule=demand)
    m.trade = Complementarity(list(SUPPLY), list(DEMAND), rule=trade)
    return m


if __name__ == "__main__":
    model = build()
    results = pyo.SolverFactory("recr").solve(model)
    pyo.assert_optimal_termination(results)
    print("Prices")
    for place, price in model.price.items():
        print(f"  {place:<17} {price.value:6.2f}")
    print("Flows")
    for (plant, city), flow in model.flow.items():
        print(f"  {plant} to {city:<8} {flow.value:6.2f}")
