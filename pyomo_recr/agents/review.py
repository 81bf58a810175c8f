"""`results.agents` and `results.worst_case`. Each figure is worked out when it is first asked for."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import isfinite
from typing import Any

from pyomo_recr.agents.best_response import SETTLED, best_response
from pyomo_recr.agents.diagonalisation import Regret
from pyomo_recr.agents.players import Player, Players
from pyomo_recr.agents.roles import Role
from pyomo_recr.agents.stake import Stake
from pyomo_recr.agents.subproblem import for_a_part
from pyomo_recr.agents.worst_case import WorstCase, worst_case
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.games import Values, by_id
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.result import Outcome, Status

logger = logging.getLogger("pyomo.recr")

LOGGED_NODES = 200  # for the log's worst case: a few ties take a few nodes, and the log must not hold up a solve
SAME = 1e-5  # of an objective's size: a difference that the gaps and the tolerance of two solves may leave


@dataclass(frozen=True)
class Standing:
    """An agent's objective, the best it can reach by deviating alone, and the gain. `note` qualifies those two."""

    value: float
    best_response: float
    regret: float
    note: str = ""


class Standings(Mapping[Any, Standing]):
    """By the agents, or their names."""

    def __init__(self, entries: dict[str, Standing | Callable[[], Standing]]) -> None:
        self._entries = entries

    def __getitem__(self, agent: Any) -> Standing:
        entry = self._entries[name := getattr(agent, "name", agent)]
        self._entries[name] = standing = entry if isinstance(entry, Standing) else entry()
        return standing

    def __contains__(self, agent: Any) -> bool:
        return getattr(agent, "name", agent) in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        width = max(map(len, ["agent", *self]))
        lines = [f"{'agent':<{width}}  {'value':>14}  {'best response':>14}  {'regret':>9}"]
        for name, own in self.items():
            lines.append(
                f"{name:<{width}}  {own.value:14.8g}  {own.best_response:14.8g}  {own.regret:9.3g}  {own.note}"
            )
        return "\n".join(line.rstrip() for line in lines)

    def __getstate__(self) -> dict[str, Any]:
        return {"_entries": dict(self)}


class Review:
    """`names` are those of all agents, in the model's order. A pickle holds the figures, and nothing of the model."""

    def __init__(
        self,
        game: Players,
        names: list[str],
        solution: Values,
        outcome: Outcome,
        options: Options,
        regrets: dict[Role, Regret],
    ) -> None:
        self._judge = judge = _Judge(game, solution, outcome.status, outcome.bound, for_a_part(options))
        self._is_guarded = options.followers == "pessimistic"
        entries: dict[str, Any] = {player.agent.name: partial(judge.of_player, player) for player in game.players}
        entries |= {role.agent.name: _of_rival(regret) for role, regret in regrets.items()}
        self.agents = Standings({name: entries.get(name, judge.of_leader) for name in names})

    @cached_property
    def worst_case(self) -> float | None:
        if self._judge.game.roles.leader is None:
            return None
        found = self._judge.worst_case()
        if not self._is_guarded and (caveat := self._judge.stake.caveat):
            logger.warning(caveat)
        if found.status not in (*SETTLED, Status.UNBOUNDED):
            logger.warning(f"The worst case is the worst that was found, and is not proved ({_words(found.status)}).")
        return found.worst

    def remarks(self, seconds: float | None) -> list[str]:
        judge = self._judge
        if judge.game.roles.leader is None or self._is_guarded:
            return []
        found, lines = WorstCase(0.0, 0.0, Status.TIME_LIMIT), []
        if seconds is None or seconds > 0:
            found = judge.worst_case(time_limit=seconds, node_limit=LOGGED_NODES)
        is_settled = found.status in (*SETTLED, Status.UNBOUNDED)
        if abs(found.worst - found.value) > SAME * (1 + abs(found.value)):
            figure = f"{found.worst + 0.0:.10g}{'' if is_settled else ' or worse'}"
            lines.append(
                f"This is optimistic. In the worst case, where ties go against the leader, its objective is {figure}."
            )
        elif not is_settled:
            lines.append("Ties were not looked into to the end; results.worst_case does that.")
        return lines + ([judge.stake.caveat] if judge.stake.caveat else [])

    def __getstate__(self) -> dict[str, Any]:
        return {"agents": self.agents, "worst_case": self.worst_case}


@dataclass(eq=False)
class _Judge:
    """`status` and `bound` are those of the solve, which was the leader's own problem."""

    game: Players
    solution: Values
    status: Status
    bound: float
    options: Options
    _worst: WorstCase | None = None

    @cached_property
    def values(self) -> dict[int, float]:
        return by_id(self.solution)

    @cached_property
    def stake(self) -> Stake:
        return Stake(self.game, self.game.roles.leaders[0])

    def worst_case(self, **limits: Any) -> WorstCase:
        found = self._worst or worst_case(self.game, self.stake, self.solution, replace(self.options, **limits))
        self._worst = found if found.status in SETTLED else None
        return found

    def of_player(self, player: Player) -> Standing:
        found = best_response(self.game, player, self.values, self.options)
        is_global = found.status in (Status.SOLVED, Status.UNBOUNDED) or (
            found.status in SETTLED and not player.undecided
        )
        return Standing(found.value + 0.0, found.best + 0.0, found.gain, "" if is_global else _words(found.status))

    def of_leader(self) -> Standing:
        statements = self.game.others[-1]
        with self.game.snapshot.restored([statements], self.values, ()):
            value, sense = value_or_nan(statements.parts.objectives[0]), int(statements.parts.objectives[0].sense)
        if self.status is Status.SOLVED or not isfinite(self.bound):
            return Standing(value, value, 0.0, "" if self.status is Status.SOLVED else _words(self.status))
        regret = max(0.0, sense * value - self.bound)
        return Standing(value, value - sense * regret, regret, f"at most ({_words(self.status)})")


def _of_rival(regret: Regret) -> Standing:
    """From the last round's own solve."""
    status, value = regret.answer.outcome.status, regret.value + 0.0
    note = "" if status in (Status.SOLVED, Status.UNBOUNDED) else _words(status)
    note = f"at most ({note})" if regret.most > regret.gain else note
    return Standing(value, value - regret.sense * regret.most, regret.most, note)


def _words(status: Status) -> str:
    known = {Status.LOCALLY_OPTIMAL: "local", Status.FEASIBLE: "not proved"}
    return known.get(status, str(status).replace("_", " "))
