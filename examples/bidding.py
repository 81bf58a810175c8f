"""A producer chooses its offers, and a market on three buses then sets outputs and prices. Draws bidding.png.

The profit is price times quantity, and both come from the market. It is written just so.
"""

import pyomo.environ as pyo
from matplotlib import pyplot

from pyomo_recr import Agent

BUSES = ["north", "south", "city"]
UNITS = {  # bus, cost in $/MWh, and capacity in MW
    "ours": ("south", 20, 200),
    "hydro": ("north", 10, 200),
    "coal": ("north", 30, 150),
    "gas": ("city", 50, 150),
    "oil": ("city", 90, 600),
}
LINES = {("north", "south"): 200, ("north", "city"): 180, ("south", "city"): 200}  # MW; all have the same reactance
LOAD = {0: 220, 4: 180, 8: 340, 12: 410, 16: 470, 20: 300}  # MW in the city, by hour
OUR_BUS, OUR_COST, _ = UNITS["ours"]

model = pyo.ConcreteModel()
model.offer = pyo.Var(LOAD, bounds=(0, 100))

model.market = market = Agent()
market.output = pyo.Var(UNITS, LOAD, bounds=lambda market, unit, hour: (0, UNITS[unit][2]))
market.angle = pyo.Var(BUSES, LOAD)


def flow(start, end, hour):
    return market.angle[start, hour] - market.angle[end, hour]


@market.Constraint(LINES, LOAD)
def limit(market, start, end, hour):
    return pyo.inequality(-LINES[start, end], flow(start, end, hour), LINES[start, end])


@market.Constraint(BUSES, LOAD)
def balance(market, bus, hour):
    made = sum(market.output[unit, hour] for unit in UNITS if UNITS[unit][0] == bus)
    received = sum(flow(other, bus, hour) for other in BUSES if other != bus)
    return made + received == (LOAD[hour] if bus == "city" else 0)


offers = {(unit, hour): model.offer[hour] if unit == "ours" else UNITS[unit][1] for unit, hour in market.output}
market.cost = pyo.Objective(expr=sum(offers[key] * market.output[key] for key in offers))

price = {hour: market.multiplier_of(market.balance[OUR_BUS, hour]) for hour in LOAD}
margins = ((price[hour] - OUR_COST) * market.output["ours", hour] for hour in LOAD)
model.profit = pyo.Objective(expr=4 * sum(margins), sense=pyo.maximize)  # each period lasts four hours

figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
profits = {}
for strategy in "best offers", "offers at cost":
    if strategy == "offers at cost":
        model.offer.fix(OUR_COST)
    pyo.assert_optimal_termination(pyo.SolverFactory("recr").solve(model))
    profits[strategy] = model.profit()
    print(f"With {strategy}, the day's profit is ${model.profit():,.0f}.")
    left.stairs([price[hour].value for hour in LOAD], [*LOAD, 24], baseline=None, label=strategy)
    right.stairs([market.output["ours", hour].value for hour in LOAD], [*LOAD, 24], baseline=None)
left.set(xlabel="hour", ylabel="price at our bus, $/MWh")
right.set(xlabel="hour", ylabel="our output, MW")
left.legend()
figure.savefig("bidding.png", dpi=90)
