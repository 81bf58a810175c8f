"""What the plugin may ask about a model's agents."""

from dataclasses import replace
from math import inf
from time import perf_counter
from typing import Any

from pyomo_recr.agents.best_response import best_response
from pyomo_recr.agents.convexity import not_convex
from pyomo_recr.agents.diagonalisation import Diagonalisation, Regret
from pyomo_recr.agents.integer_followers import integer_followers
from pyomo_recr.agents.players import Players
from pyomo_recr.agents.review import Review
from pyomo_recr.agents.roles import Role
from pyomo_recr.agents.stake import Stake
from pyomo_recr.agents.subproblem import for_a_part
from pyomo_recr.agents.supported import beyond_conditions, check_options
from pyomo_recr.certificates.text import count, listing
from pyomo_recr.monitor import Log
from pyomo_recr.options import Options
from pyomo_recr.plugin.posed import Posed
from pyomo_recr.plugin.reading.active_components import listed
from pyomo_recr.plugin.reading.games import Point, Values, by_id
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.result import Outcome

CHECKED_AGENTS, CHECKED_VARIABLES = 10, 100  # in all: a check takes a few solves for each, and must not dwarf the solve
CLEAR_GAIN = 1e-4  # of an objective's size: far more than a solution within the tolerance can leave


class Game:
    """`names` are those of all agents, in the model's order."""

    def __init__(self, players: Players, names: list[str]) -> None:
        self._players, self._names = players, names
        self._regrets: dict[Role, Regret] = {}  # of several leaders
        self.cautions: tuple[str, ...] = ()
        if undecided := [component for player in players.players for component in player.undecided]:
            self.cautions = (
                f"The convexity of {listed(undecided)} could not be decided, so the optimality conditions are only "
                "necessary. results.agents looks for a better response, by local solves.",
            )

    @property
    def introduction(self) -> str:
        roles, players = self._players.roles, self._players.players
        names = [f"'{player.agent.name}'" for player in players if not player.conditions.is_integer]
        lines = [f"Derived the optimality conditions of {count(len(names), 'agent')}: {listing(names)}."] * bool(names)
        if roles.leader is not None:
            leader = "The model itself" if roles.leader.agent is None else f"'{roles.leader.agent.name}'"
            lines.append(f"{leader} leads, with the objective {listed(roles.leader.parts.objectives)}.")
        return " ".join([*lines, *filter(None, [self.inexact])])

    @property
    def inexact(self) -> str | None:
        return beyond_conditions(self._players)

    @property
    def is_iterated(self) -> bool:
        return len(self._players.roles.leaders) > 1

    def posed(self, reading: Reading, posed: Posed, options: Options) -> Posed:
        game, leader = self._players, self._players.roles.leader
        check_options(game, options)
        if game.has_integer_followers:
            return replace(posed, problem=replace(posed.problem, followers=integer_followers(game, reading)))
        if options.followers == "pessimistic" and leader is not None and leader.anticipates:
            return replace(posed, stakes=Stake(game, leader).in_problem(reading))
        return posed

    def finished(self, reading: Reading, outcome: Outcome, options: Options, log: Log) -> Outcome:
        began = perf_counter()
        if self.is_iterated:
            rounds = Diagonalisation(self._players, reading, outcome, replace(options, followers="optimistic"), log)
            outcome = rounds.run()
            self._regrets = {} if rounds.best is None else rounds.best.regrets
        if self.cautions and outcome.point is not None:
            self._check(by_id(reading.solution(outcome.point)), for_a_part(options).less(perf_counter() - began))
        return outcome

    def _check(self, values: Point, options: Options) -> None:
        """An agent that gains by leaving a point that meets its conditions is not convex."""
        began, agents, variables = perf_counter(), CHECKED_AGENTS, CHECKED_VARIABLES
        for player in (player for player in self._players.players if player.undecided):
            if not agents or (size := len(player.conditions.variables)) > variables:
                continue
            agents, variables = agents - 1, variables - size
            found = best_response(self._players, player, values, options.less(perf_counter() - began))
            if found.gain > max(CLEAR_GAIN, 100 * options.tolerance) * (1 + abs(found.value)):
                evidence = f" (it gains {found.gain:.3g} by leaving a point that meets its conditions)"
                is_objective = player.undecided[-1] is player.conditions.rows[-1].component
                sense = player.conditions.sense if is_objective else 1
                raise not_convex(player.undecided[-1], player.agent.name, sense, evidence)

    def suffix(self, name: str, solution: Values) -> Values:
        found, values, snapshot = list[tuple[Any, float]](), by_id(solution), self._players.snapshot
        for conditions in (player.conditions for player in self._players.players if not player.conditions.is_integer):
            constraints, sense = conditions.statements.parts.constraints, conditions.sense
            if name == "dual":
                priced = (pair for pair in zip(constraints, conditions.prices, strict=True) if pair[1].states)
                found += [(constraint, values.get(id(price.variable), 0.0)) for constraint, price in priced]
                continue
            with snapshot.restored([conditions.statements], values, (), (variable for variable, _ in solution)):
                if name == "slack":
                    found += [(constraint, _slack(constraint)) for constraint in constraints]
                else:
                    slopes = zip(conditions.variables, conditions.slopes, strict=True)
                    found += [(variable, sense * value_or_nan(slope) + 0.0) for variable, slope in slopes]
        return found

    def review(self, solution: Values, outcome: Outcome, options: Options) -> Review:
        return Review(self._players, self._names, solution, outcome, options, self._regrets)


def _slack(constraint: Any) -> float:
    """The bound less the body; of a range, the farther bound."""
    body = value_or_nan(constraint.body)
    slacks = [end - body for end in (constraint.lb, constraint.ub) if end is not None]
    return float(max(slacks, key=abs, default=inf))
