"""The leader's objective at its decision, if the followers and the market break every tie against it."""

from dataclasses import replace
from math import copysign, inf
from typing import Any, NamedTuple

from pyomo.core import Constraint

from pyomo_recr.agents.players import Players
from pyomo_recr.agents.roles import joined
from pyomo_recr.agents.snapshot import changed
from pyomo_recr.options import Options
from pyomo_recr.plugin.one_solve import solve_parts
from pyomo_recr.plugin.reading.active_components import listed
from pyomo_recr.plugin.reading.games import Values
from pyomo_recr.plugin.reading.linear_terms import EQUATION
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.result import Status


class WorstCase(NamedTuple):
    """The leader's objective at the solution, the `worst` that was found, and how that solve ended."""

    value: float
    worst: float
    status: Status


class Ties:
    """The followers do not see the leader's constraints, so those are `left_out`. But an equation that alone gives
    one of the leader's variables, as in revenue == price * output, stays, and that variable follows it.
    """

    def __init__(self, game: Players) -> None:
        assert game.roles.leader is not None
        self._game, self._leader, own = game, game.roles.leader, game.others[-1]
        seen = {key for statements in game.statements if statements is not own for key in statements.variables}
        open_ones = [v for v in game.snapshot.variables if len(set(game.snapshot.bounds(v))) > 1]
        declared = set(map(id, self._leader.parts.variables))
        self._held = {id(v) for v in open_ones if id(v) in declared}
        self._responding = {id(v) for v in open_ones} - self._held
        self._following, self._definitions = list[Any](), list[Any]()
        equations = zip(own.parts.constraints, own.forms, strict=False)
        waiting = [(c, f) for c, f in equations if f.kind == EQUATION and id(c) not in game.base.scopes]
        while self._follow(waiting, seen):
            pass
        kept = set(map(id, self._definitions))
        coupled = (own.parts.owner(k) for k, form in enumerate(own.forms[:-1]) if self._responds(form))
        self.left_out = list({id(each): each for each in coupled if id(each) not in kept}.values())

    @property
    def caveat(self) -> str | None:
        if not self.left_out:
            return None
        text = f"The worst case holds the leader's variables fixed, so a tie may break {listed(self.left_out)}."
        may_be_market = any(each.ctype is not Constraint or each.equality for each in self.left_out)
        if self._leader.agent is not None or not may_be_market:
            return text
        return f"{text} If that is a market, which should respond, make the leader an Agent and call add_follower."

    def worst(self, solution: Values, options: Options) -> WorstCase:
        game, objective = self._game, self._leader.parts.objectives[0]
        written = joined([role for role in game.roles.others if role is not self._leader])
        written["constraints"] += game.responses.constraints + self._definitions
        written["pairs"] += game.responses.pairs
        parts = replace(game.base, **written | {"objectives": [objective]}, mentioned=[])  # type: ignore[arg-type]
        values = {id(variable): value for variable, value in solution}
        unbounded = ((variable, end, None) for variable in self._following for end in ("_lb", "_ub"))
        free = values.keys() - self._held
        with game.snapshot.restored(game.statements, values, free, (variable for variable, _ in solution)):
            value, sense = value_or_nan(objective), int(objective.sense)
            with changed([(objective, "sense", -sense), *unbounded]):
                reading, outcome = solve_parts(parts, options, warmstart=True)
        worst = value if outcome.point is None else reading.objective_value(outcome.point)
        worst = copysign(inf, sense) if outcome.status is Status.UNBOUNDED else worst
        return WorstCase(value, worst if sense * worst > sense * value else value, outcome.status)

    def _responds(self, form: Any) -> bool:
        return not self._responding.isdisjoint(map(id, form.variables))

    def _follow(self, waiting: list[tuple[Any, Any]], seen: set[int]) -> bool:
        """One pass over the equations. Returns whether it has taken any."""
        count = len(self._definitions)
        for constraint, form in waiting:
            unseen = {id(v): v for v in form.variables if id(v) in self._held and id(v) not in seen}
            linear = set(map(id, form.variables[: len(form.coefficients)]))
            if len(unseen) == 1 and self._responds(form) and linear >= unseen.keys():
                ((key, variable),) = unseen.items()
                self._held.remove(key)
                self._responding.add(key)
                self._following.append(variable)
                self._definitions.append(constraint)
        return len(self._definitions) > count
