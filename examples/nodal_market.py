"""A day's nodal market on four buses. Draws nodal_market.png.

Producers, a battery and the network's operator each maximise profit at given prices, and a price clears each bus.
"""

import math

import pyomo.environ as pyo
from matplotlib import pyplot

from pyomo_recr import Agent

HOURS, BUSES = range(24), ["coast", "hills", "town", "city"]
UNITS = {  # bus, cost in $/MWh, and capacity in MW
    "wind": ("coast", 0, 260),
    "coal": ("hills", 28, 300),
    "gas": ("town", 55, 180),
    "oil": ("city", 110, 400),
}
LINES = {  # MW; all have the same reactance
    ("coast", "hills"): 200,
    ("coast", "town"): 200,
    ("hills", "town"): 200,
    ("hills", "city"): 190,
    ("town", "city"): 200,
}
PEAKS = {"coast": 0, "hills": 0, "town": 190, "city": 430}  # MW, at 18:00
LOAD = {(bus, t): PEAKS[bus] * (0.68 + 0.32 * math.cos(math.pi * (t - 18) / 12)) for bus in BUSES for t in HOURS}

model = pyo.ConcreteModel()
model.price = price = pyo.Var(BUSES, HOURS)

model.producers = producers = Agent()
producers.output = output = pyo.Var(UNITS, HOURS, bounds=lambda _, unit, t: (0, UNITS[unit][2]))
margins = ((price[UNITS[unit][0], t] - UNITS[unit][1]) * output[unit, t] for unit, t in output)
producers.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)

model.battery = battery = Agent()  # in the city
battery.sold, battery.level = pyo.Var(HOURS, bounds=(-40, 40)), pyo.Var(HOURS, bounds=(0, 120))
battery.keep = pyo.Constraint(HOURS, rule=lambda b, t: b.level[t] == b.level[(t - 1) % 24] - b.sold[t])
battery.profit = pyo.Objective(expr=sum(price["city", t] * battery.sold[t] for t in HOURS), sense=pyo.maximize)

model.operator = operator = Agent()
operator.angle = pyo.Var(BUSES, HOURS)
flow = {(a, b, t): operator.angle[a, t] - operator.angle[b, t] for a, b in LINES for t in HOURS}
operator.limit = pyo.Constraint(flow, rule=lambda _, a, b, t: (-LINES[a, b], flow[a, b, t], LINES[a, b]))
rents = ((price[b, t] - price[a, t]) * flow[a, b, t] for a, b, t in flow)
operator.profit = pyo.Objective(expr=sum(rents), sense=pyo.maximize)


@model.Constraint(BUSES, HOURS)
def clearing(model, bus, t):
    made = sum(output[unit, t] for unit in UNITS if UNITS[unit][0] == bus)
    received = sum(((b == bus) - (a == bus)) * flow[a, b, t] for a, b in LINES if bus in (a, b))
    return made + received + (battery.sold[t] if bus == "city" else 0) == LOAD[bus, t]


pyo.assert_optimal_termination(pyo.SolverFactory("recr").solve(model))

figure, axes = pyplot.subplots(figsize=(7, 3), layout="constrained")
for bus in BUSES:
    prices = [price[bus, t].value for t in HOURS]
    print(f"{bus:<6} from {min(prices):6.2f} to {max(prices):6.2f} $/MWh")
    axes.stairs(prices, range(25), baseline=None, label=bus)
axes.set(xlabel="hour", ylabel="price, $/MWh")
axes.legend()
figure.savefig("nodal_market.png", dpi=90)
