"""A model's agents as they stood at one reading."""

from dataclasses import dataclass
from typing import Any

from pyomo_recr.agents.conditions import Conditions
from pyomo_recr.agents.roles import Roles
from pyomo_recr.agents.snapshot import Snapshot
from pyomo_recr.agents.statements import Statements
from pyomo_recr.plugin.reading.active_components import Parts


@dataclass(frozen=True, eq=False)
class Player:
    """An agent that takes all else as given. The convexity of its `undecided` components is not known."""

    agent: Any
    conditions: Conditions
    undecided: list[Any]


@dataclass(frozen=True, eq=False)
class Players:
    """`others` are the statements of `roles.others`, and `responses` the conditions of all `players`.

    `base` has what every reading of the model's components needs beside those components.
    """

    players: list[Player]
    roles: Roles
    others: list[Statements]
    responses: Parts
    base: Parts
    snapshot: Snapshot

    @property
    def statements(self) -> list[Statements]:
        return [player.conditions.statements for player in self.players] + self.others
