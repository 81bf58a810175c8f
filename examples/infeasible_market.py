"""A power market with a typing mistake in its data. The proof of infeasibility shows where to look."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_recr  # noqa: F401 (registers the solver)

CAPACITY = {"wind": 30, "coal": 50, "gas": 40}
PLANTS = list(CAPACITY)

model = pyo.ConcreteModel()
model.cost = pyo.Param(PLANTS, initialize={"wind": 0, "coal": 35, "gas": 600}, mutable=True)
model.price = pyo.Var()
model.output = pyo.Var(PLANTS)
model.rent = pyo.Var(PLANTS)

model.price_cap = pyo.Constraint(expr=model.price <= 150)
model.demand = Complementarity(expr=complements(model.price >= 0, sum(model.output.values()) >= 100))
model.capacity = Complementarity(PLANTS, rule=lambda m, p: complements(m.rent[p] >= 0, m.output[p] <= CAPACITY[p]))
model.no_profit = Complementarity(
    PLANTS, rule=lambda m, p: complements(m.output[p] >= 0, m.cost[p] + m.rent[p] >= m.price)
)

solver = pyo.SolverFactory("recr")
results = solver.solve(model)
certificate = results.certificate
certificate.minimize()
print(certificate)
certificate.save("proof.json")  # for `recr verify proof.json`
conflict = sorted(component.name for component in model.recr_conflict)

# Gas never runs, because it costs more than the cap. Its cost should have been 60.
model.cost["gas"] = 60
pyo.assert_optimal_termination(solver.solve(model))
print(f"\nWith the cost of gas mended, the price is {model.price.value:.2f}.")
