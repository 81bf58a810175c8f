"""A Cournot game: three firms with capacities each choose an output, knowing that it moves the price."""

import pyomo.environ as pyo

from pyomo_recr import Agent

COST = {"hydro": 10, "gas": 20, "oil": 70}
CAPACITY = {"hydro": 25, "gas": 60, "oil": 60}

model = pyo.ConcreteModel()
model.firm = Agent(list(COST))
for name, firm in model.firm.items():
    firm.output = pyo.Var(bounds=(0, CAPACITY[name]))
model.price = pyo.Expression(expr=100 - sum(model.firm[:].output))
for name, firm in model.firm.items():
    firm.profit = pyo.Objective(expr=(model.price - COST[name]) * firm.output, sense=pyo.maximize)

results = pyo.SolverFactory("recr").solve(model)
pyo.assert_optimal_termination(results)

print(f"price {model.price():.2f}")
for name, firm in model.firm.items():
    print(f"{name:<6} makes {firm.output.value:5.2f} of {CAPACITY[name]}")
print(results.agents)
