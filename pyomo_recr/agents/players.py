"""A model's agents as they stood at one reading."""

from dataclasses import dataclass, replace
from typing import Any

from pyomo_recr.agents.conditions import Conditions
from pyomo_recr.agents.roles import Role, Roles, joined
from pyomo_recr.agents.snapshot import Snapshot
from pyomo_recr.agents.statements import Statements
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.stand_ins import StandIn


@dataclass(frozen=True, eq=False)
class Player:
    """An agent that takes all else as given. The convexity of its `undecided` components is not known."""

    role: Role
    conditions: Conditions
    undecided: list[Any]

    @property
    def agent(self) -> Any:
        return self.role.agent


@dataclass(frozen=True, eq=False)
class Players:
    """`others` are the statements of `roles.others`, and `links` the equations on multipliers that no player states.

    `base` has what every reading of the model's components needs beside those components.
    """

    players: list[Player]
    roles: Roles
    others: list[Statements]
    links: list[StandIn]
    base: Parts
    snapshot: Snapshot

    @property
    def statements(self) -> list[Statements]:
        return [player.conditions.statements for player in self.players] + self.others

    @property
    def has_integer_followers(self) -> bool:
        return any(player.conditions.is_integer for player in self.players)

    def responses(self, more: list[Any], objectives: list[Any]) -> Parts:
        """The conditions of the market and of all players, with some more constraints."""
        parts = self.parts([] if self.roles.market is None else [self.roles.market], self.players, objectives)
        return replace(parts, constraints=parts.constraints + more)

    def statements_of(self, role: Role) -> Statements:
        return self.others[self.roles.others.index(role)]

    def parts(self, written: list[Role], players: list[Player], objectives: list[Any]) -> Parts:
        """The components of some roles as they are, and the conditions of some players."""
        found: dict[str, Any] = joined(written) | {"objectives": objectives}
        derived = [each for player in players for each in player.conditions.derived] + self.links * bool(players)
        kept = [each for player in players for each in player.conditions.kept]
        constraints = [*found["constraints"], *kept, *(each for each in derived if not each.is_pair)]
        found["constraints"] = list({id(each): each for each in constraints}.values())
        found["pairs"] += [each for each in derived if each.is_pair]
        return replace(self.base, **found, mentioned=[])
