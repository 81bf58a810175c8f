"""What the plugin needs of a model's agents. `pyomo_recr.agents` supplies it, through the blocks themselves."""

from collections.abc import Mapping
from typing import Any, Protocol

from pyomo.core.base.block import BlockData

from pyomo_recr.monitor import Log
from pyomo_recr.options import Options
from pyomo_recr.result import Outcome

Values = list[tuple[Any, float]]
Point = dict[int, float]
"""Values by the variables' ids."""


def by_id(solution: Values) -> Point:
    return {id(variable): value for variable, value in solution}


class AgentBlock(BlockData):
    """A block with an objective of its own."""

    @staticmethod
    def _new_deriver() -> Any:
        """An object whose `restated(parts)` puts conditions in place of the agents' problems, at each reading."""
        raise NotImplementedError


class Review(Protocol):
    """The agents' own view of a solution. It is worked out when it is asked for, and keeps no model alive."""

    @property
    def agents(self) -> Mapping[str, Any]: ...

    @property
    def worst_case(self) -> float | None: ...

    def remarks(self, seconds: float | None) -> list[str]:
        """Lines for the log, as far as they can be had in this time."""


class Game(Protocol):
    """The agents of a model as they stood at one reading."""

    cautions: tuple[str, ...]

    @property
    def introduction(self) -> str:
        """A line for the log."""

    @property
    def inexact(self) -> str | None:
        """Why the conditions' solutions may not be the agents' equilibria, as the text of an error."""

    @property
    def is_iterated(self) -> bool:
        """Whether the conditions only give a start, from which `finished` iterates best responses."""

    def posed(self, reading: Any, posed: Any, options: Options) -> Any:
        """The `Posed` with what its conditions cannot state. What these options do not allow raises `ModelError`."""

    def finished(self, reading: Any, outcome: Outcome, options: Options, log: Log) -> Outcome:
        """The outcome for the agents, from that of their conditions. It raises `ModelError` if one is not convex."""

    def suffix(self, name: str, solution: Values) -> Values:
        """The "dual", "rc" or "slack" of the components whose conditions were derived."""

    def review(self, solution: Values, outcome: Outcome, options: Options) -> Review: ...
