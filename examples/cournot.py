"""A Cournot game: three firms with capacities each choose an output, knowing that it moves the price."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_recr  # noqa: F401 (registers the solver)

COST = {"hydro": 10, "gas": 20, "oil": 70}
CAPACITY = {"hydro": 25, "gas": 60, "oil": 60}

model = pyo.ConcreteModel()
model.output = pyo.Var(list(COST))
model.price = pyo.Expression(expr=100 - sum(model.output.values()))


def best_reply(m, firm):
    """The loss on one more unit is 0 inside the range, at least 0 for an idle firm, and at most 0 at capacity."""
    marginal_loss = COST[firm] - (m.price - m.output[firm])
    return complements(pyo.inequality(0, m.output[firm], CAPACITY[firm]), marginal_loss)


model.best_reply = Complementarity(list(COST), rule=best_reply)
pyo.assert_optimal_termination(pyo.SolverFactory("recr").solve(model))

print(f"price {model.price():.2f}")
for firm, output in model.output.items():
    print(f"{firm:<6} makes {output.value:5.2f} of {CAPACITY[firm]}")
