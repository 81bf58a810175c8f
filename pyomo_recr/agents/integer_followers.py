"""States a follower with integer variables for the search, as a linear problem of its own."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_recr.agents.players import Player, Players
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import Parts, listed, refusal
from pyomo_recr.plugin.reading.games import by_id
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.plugin.reading.stand_ins import StandIn
from pyomo_recr.problem import Follower, Indices, Objective, Problem
from pyomo_recr.reductions.implied_ranges import implied_ranges

UNBOUNDED = 3  # linprog's status


def integer_followers(game: Players, reading: Reading) -> tuple[Follower, ...]:
    """One that is indifferent to all its variables needs nothing but its constraints."""
    players = [player for player in game.players if player.conditions.is_integer]
    if players and (reading.nonlinear or reading.inexact):
        advice = f"Beside the integer follower '{players[0].agent.name}', all conditions must be linear."
        raise ModelError(f"{reading.nonlinear or reading.inexact} {advice}")
    columns = {id(variable): j for j, variable in enumerate(reading.variables)}
    found = (_follower(game, player, reading, columns) for player in players)
    return tuple(follower for follower in found if follower is not None)


def _follower(game: Players, player: Player, whole: Reading, columns: dict[int, int]) -> Follower | None:
    conditions, name = player.conditions, player.agent.name
    held = by_id(whole.fixed)
    own, objective = conditions.variables, conditions.rows[-1].component
    stated = [row.component for row in conditions.rows[:-1]]
    slopes = [StandIn(objective, "{}", slope == 0) for slope in conditions.slopes]
    with game.snapshot.restored([conditions.statements], held, conditions.statements.variables.keys() - held.keys()):
        reading = _linear(Parts(variables=own, constraints=stated, mentioned=own), name)
        costs = _linear(Parts(constraints=slopes), name).problem
    if costs.matrix.nnz or conditions.kinks:
        raise refusal(
            objective,
            f"must be linear in the variables of the integer follower '{name}', with coefficients that no one decides. "
            "Let the leader act through the follower's constraints instead.",
        )
    if not (cost := -costs.upper[costs.n :]).any():
        return None
    problem, variables = _without_unused(reading, len(own))
    given = variables[len(own) :]
    if continuous := [variable for variable in given if not variable.is_integer()]:
        raise ModelError(
            f"The continuous {listed(continuous)} enters the constraints of the integer follower '{name}', so the "
            "optimum may not exist. Make it an integer, or a whole multiple of a step."
        )
    if gone := [variable for variable in variables if id(variable) not in columns]:
        raise ModelError(f"{listed(gone)} of the integer follower '{name}' must not be defined by a quadratic term.")
    at = np.array([columns[id(variable)] for variable in variables], int)
    if (endless := _first_unbounded(whole.problem, at[len(own) :])) is not None:
        raise ModelError(
            f"Var '{whole.variables[endless].name}' enters the constraints of the integer follower '{name}', and "
            "nothing bounds it, so the search might never end. Give it bounds."
        )
    cost /= min(1.0, np.abs(cost).max())  # or the tolerance would hide all differences
    goal = Objective(np.append(cost, np.zeros(len(given))))
    return Follower(replace(problem, objective=goal), at, len(own))


def _without_unused(reading: Reading, size: int) -> tuple[Problem, list[Any]]:
    """Its problem and variables, but for those after the first `size` whose coefficients are all zero."""
    p = reading.problem
    kept = np.union1d(np.arange(size), p.matrix.indices)
    problem = p.restricted(np.append(kept, p.n + np.arange(p.m)), np.zeros(0, int))
    return problem, [reading.variables[j] for j in kept]


def _linear(parts: Parts, follower: str) -> Reading:
    reading: Any = Reader().read_parts(parts)
    if type(reading) is Reading:
        return reading
    culprit = next(
        each for each in parts.constraints if type(Reader().read_parts(Parts(constraints=[each]))) is not Reading
    )
    raise refusal(culprit, f"must be linear, as '{follower}' is a follower with integer variables.")


def _first_unbounded(problem: Problem, columns: Indices) -> int | None:
    """The first that the linear conditions leave without an end."""
    with np.errstate(all="ignore"):
        ranges, (lower, upper), n = implied_ranges(problem), problem.relaxation, problem.n
    rows, ends = sp.vstack([problem.matrix, -problem.matrix], format="csr"), np.append(upper[n:], -lower[n:])
    stated = {"A_ub": rows[np.flatnonzero(ends < inf)], "b_ub": ends[ends < inf], "bounds": ranges.T}
    for end, k in zip(*np.isinf(ranges[:, columns]).nonzero(), strict=True):
        cost = (1 - 2 * end) * (np.arange(n) == columns[k])
        if linprog(cost, **stated, options={"presolve": False}).status == UNBOUNDED:
            return int(columns[k])
    return None
