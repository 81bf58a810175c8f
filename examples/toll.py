"""A bilevel model: a city sets the toll on a bridge, and drivers then take the routes that suit them.

This is Braess's network. With no toll, all take the bridge and need 80 minutes; with no bridge, 65.
"""

import pyomo.environ as pyo

from pyomo_recr import Agent

DRIVERS = 4  # thousands
NARROW, WIDE = 10, 45  # minutes: a narrow road takes 10 for each thousand on it, and a wide one always 45

model = pyo.ConcreteModel()
model.toll = pyo.Var(bounds=(0, 60))  # in minutes' worth

# North is a narrow road and then a wide one, south is the reverse, and the bridge joins the two narrow roads.
model.drivers = drivers = Agent()
drivers.flow = flow = pyo.Var(["north", "south", "bridge"], within=pyo.NonNegativeReals)
drivers.total = pyo.Constraint(expr=sum(flow.values()) == DRIVERS)
narrow = NARROW * ((flow["north"] + flow["bridge"]) ** 2 + (flow["south"] + flow["bridge"]) ** 2)
wide = WIDE * (flow["north"] + flow["south"])

# Where this is least, no driver gains by changing route.
drivers.potential = pyo.Objective(expr=narrow / 2 + wide + model.toll * flow["bridge"])

# An objective outside the agents leads them.
model.minutes = pyo.Objective(expr=(narrow + wide) / DRIVERS)
pyo.assert_optimal_termination(pyo.SolverFactory("recr").solve(model))

print(f"A toll of {model.toll.value:.2f} brings the mean journey to {model.minutes():.2f} minutes.")
for route in flow:
    print(f"  {route:<7} {1000 * flow[route].value:5.0f} drivers")
