"""Finds the plants' costs at which a market's equilibria come nearest to the prices that were observed."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy.optimize import least_squares

import pyomo_recr

CAPACITY = {"coal": 60, "gas": 80}  # MW
DEMAND = {"night": 70, "morning": 110, "noon": 140, "evening": 190}  # MW at a price of zero; each $/MWh takes one off
OBSERVED = {"night": 28.3, "morning": 43.2, "noon": 52.7, "evening": 69.2}  # $/MWh

model = pyo.ConcreteModel()
model.cost = pyo.Param(list(CAPACITY), initialize={"coal": 10, "gas": 25}, mutable=True)
model.slope = pyo.Param(initialize=0.1, mutable=True)  # of each plant's marginal cost
model.output, model.price = pyo.Var(list(CAPACITY), list(DEMAND)), pyo.Var(list(DEMAND))


def supply(model, plant, time):
    output = model.output[plant, time]
    loss = model.cost[plant] + model.slope * output - model.price[time]
    return complements(pyo.inequality(0, output, CAPACITY[plant]), loss)


def clearing(model, time):
    return complements(model.price[time] >= 0, sum(model.output[:, time]) >= DEMAND[time] - model.price[time])


model.supply = Complementarity(list(CAPACITY), list(DEMAND), rule=supply)
model.clearing = Complementarity(list(DEMAND), rule=clearing)
solver, unknowns = pyo.SolverFactory("recr"), [*model.cost.values(), model.slope]


def errors(guess):
    for unknown, value in zip(unknowns, guess, strict=True):
        unknown.value = value
    pyo.assert_optimal_termination(solver.solve(model))
    return np.array([model.price[time].value - OBSERVED[time] for time in DEMAND])


def jacobian(guess):
    errors(guess)
    return pyomo_recr.sensitivity(model, of=model.price, wrt=unknowns).up


fit = least_squares(errors, [unknown.value for unknown in unknowns], jacobian, bounds=(0.01, np.inf))
print(f"The largest error is {np.abs(errors(fit.x)).max():.2f} $/MWh, with")
for unknown in unknowns:
    print(f"  {unknown.name:<11}{unknown.value:7.3f}")
print(pyomo_recr.sensitivity(model, of=model.price, wrt=model.cost["gas"]))
