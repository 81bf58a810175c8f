"""The leader's objective at its decision, if the followers and the market break every tie against it."""

from dataclasses import replace
from typing import NamedTuple

from pyomo_recr.agents.players import Players
from pyomo_recr.agents.stake import Stake
from pyomo_recr.agents.subproblem import Subproblem, minimising
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.games import Values, by_id
from pyomo_recr.result import Status


class WorstCase(NamedTuple):
    """The leader's objective at the solution, the `worst` that was found, and how that solve ended."""

    value: float
    worst: float
    status: Status


def worst_case(game: Players, stake: Stake, solution: Values, options: Options) -> WorstCase:
    statements, point = game.others[-1], by_id(solution)
    with game.snapshot.restored([statements], point, ()):
        objective = statements.parts.objectives[0]
        sense = int(objective.sense)
        gain = minimising(-sense * objective.expr, "the leader's gain")
    parts = replace(game.responses(stake.definitions, [gain]), mentioned=game.snapshot.variables)
    problem = Subproblem(game, parts, [variable for variable, _ in solution], stake.held, stake.following)
    own, found = problem.value(point), problem.solve(point, options)
    return WorstCase(-sense * own, -sense * (found.value if found.value < own else own), found.outcome.status)
