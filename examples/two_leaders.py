"""Two firms choose their outputs on three buses. Each anticipates the operator's dispatch, and so the prices.

That is an EPEC. The log has each firm's regret by round: what it would gain if it alone deviated.
"""

import pyomo.environ as pyo

from pyomo_recr import Agent

CHOKE = {"north": 60, "south": 70, "city": 120}  # $/MWh; each MW that a bus uses lowers its price by SLOPE
SLOPE = 0.5
COST = {"north": 10, "south": 20}  # $/MWh, of the firm at that bus
LINES = {("north", "south"): 100, ("north", "city"): 35, ("south", "city"): 100}  # MW; all have the same reactance

model = pyo.ConcreteModel()
model.firm, model.operator = Agent(list(COST)), Agent()
for firm in model.firm.values():
    firm.output = pyo.Var(bounds=(0, 200))

operator = model.operator
operator.use, operator.angle = pyo.Var(list(CHOKE), bounds=(0, None)), pyo.Var(list(CHOKE))
surplus = sum((CHOKE[bus] - SLOPE * use / 2) * use for bus, use in operator.use.items())
operator.surplus = pyo.Objective(expr=surplus, sense=pyo.maximize)


@operator.Constraint(list(LINES))
def limit(operator, start, end):
    return pyo.inequality(-LINES[start, end], operator.angle[start] - operator.angle[end], LINES[start, end])


@operator.Constraint(list(CHOKE))
def balance(operator, bus):
    sent = sum(operator.angle[bus] - operator.angle[other] for other in CHOKE)
    return operator.use[bus] + sent - (model.firm[bus].output if bus in COST else 0) == 0


price = operator.multiplier_of(operator.balance)
for bus, firm in model.firm.items():
    firm.profit = pyo.Objective(expr=(price[bus] - COST[bus]) * firm.output, sense=pyo.maximize)
    firm.add_follower(operator)

results = pyo.SolverFactory("recr").solve(model, tee=True)
pyo.assert_optimal_termination(results)
print(results.agents)
for bus in CHOKE:
    print(f"The price in the {bus} is {price[bus].value:.2f}.")
