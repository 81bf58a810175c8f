"""The bounds at a node. A node holds only its own changes, which are replayed from the last node or from the root."""

from pyomo_recr.problem import Choices, Vector
from pyomo_recr.search.nodes import Node


class Domain:
    def __init__(self, choices: Choices, lower: Vector, upper: Vector) -> None:
        self._choices, self._base = choices, (lower, upper)
        self._latest: tuple[Node | None, Vector, Vector] = None, lower, upper

    def at(self, node: Node) -> tuple[Vector, Vector]:
        """Fresh arrays. They must be changed only by what is then recorded in the node."""
        known, lower, upper = self._latest
        trail: list[Node] = []
        at: Node | None = node
        while at is not None and at is not known:
            trail.append(at)
            at = at.parent
        lower, upper = (ends.copy() for ends in ((lower, upper) if at else self._base))
        for step in trail:
            for bound in (step.added, *step.narrowed) if step.added else step.narrowed:
                bound.impose(lower, upper)
            for forced in step.forced:
                self._choices.impose(forced.choice, forced.case, lower, upper)
        self._latest = node, lower, upper
        return lower, upper
