"""Every Nash equilibrium of a game for two players, and then the best one for both together."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_recr

PLACES = ["opera", "football"]
OTHER = {"Ann": "Bob", "Bob": "Ann"}
# PAYOFF[player][own choice][the other's choice]
PAYOFF = {
    "Ann": {"opera": {"opera": 4, "football": 0}, "football": {"opera": 0, "football": 2}},
    "Bob": {"opera": {"opera": 2, "football": 0}, "football": {"opera": 0, "football": 3}},
}

model = pyo.ConcreteModel()
model.chance = pyo.Var(list(OTHER), PLACES)
model.payoff = pyo.Var(list(OTHER))
model.total = pyo.Constraint(list(OTHER), rule=lambda m, player: sum(m.chance[player, :]) == 1)


def best_reply(m, player, place):
    """No choice earns more than the player's payoff, and one that earns less is never made."""
    earns = sum(PAYOFF[player][place][theirs] * m.chance[OTHER[player], theirs] for theirs in PLACES)
    return complements(m.chance[player, place] >= 0, m.payoff[player] >= earns)


model.best_reply = Complementarity(list(OTHER), PLACES, rule=best_reply)

solutions = pyomo_recr.all_solutions(model)
equilibria = sorted([solution[model.chance[player, "opera"]] for player in OTHER] for solution in solutions)
for ann, bob in equilibria:
    print(f"Chance of the opera: Ann {ann:.3f}, Bob {bob:.3f}")
print("That is all of them." if solutions.complete else "There may be more.")

model.welfare = pyo.Objective(expr=sum(model.payoff.values()), sense=pyo.maximize)
pyo.assert_optimal_termination(pyo.SolverFactory("recr").solve(model))
print(f"The best pays Ann {model.payoff['Ann'].value:.3g} and Bob {model.payoff['Bob'].value:.3g}.")
