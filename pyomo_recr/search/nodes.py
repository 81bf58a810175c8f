"""The nodes of the tree: which are open, which is selected next, and the dual bound that they give together."""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyomo_recr.problem import Problem
from pyomo_recr.proof import Bound, Leaf, Split
from pyomo_recr.reductions.propagation import Forced

BEST_FIRST_NODES = 200_000  # with more nodes open the search goes depth first, which opens few more


@dataclass(frozen=True, slots=True)
class RangeSplit:
    """Case 0 is v[variable] <= value; case 1 is v[variable] >= value. It narrows envelopes, and is in no proof."""

    variable: int
    value: float

    def case(self, problem: Problem, case: int) -> Bound:
        return Bound(self.variable, self.value, 1.0 - 2.0 * case)


Branch = Split | RangeSplit


@dataclass(eq=False, slots=True)
class Node:
    """One case of its parent's split, then what propagation has `forced`. No point in it beats `bound`.

    A `loose` node has no exact solution, but may have one within the tolerance.
    """

    parent: "Node | None" = None
    split: Branch | None = None
    case: int = 0
    added: Bound | None = None
    bound: float = -math.inf
    depth: int = 0
    loose: bool = False
    level: float = -math.inf  # the bound, or more where an ancestor was solved exactly: see `Relaxed.level`
    forced: Sequence[Forced] = ()
    narrowed: Sequence[Bound] = ()  # these hold for the points that can beat the incumbent
    visits: int = 0
    is_hard: bool = False  # the kernel could not confirm its answer here
    reason: Leaf | None = None  # for the proof of an optimum: what gives the bound
    branched: tuple[int, float, float] | None = None  # for the pseudo-costs: the candidate, its slack, the bound then

    def child(self, problem: Problem, split: Branch, case: int) -> "Node":
        inherited = self.bound, self.depth + 1, self.loose, self.level
        return Node(self, split, case, split.case(problem, case), *inherited, reason=self.reason)


class NodeQueue:
    """Best-bound selection with dives. A dive works on the `stack`, which goes into a heap when the dive ends."""

    def __init__(self, root: Node) -> None:
        self.stack = [root]
        self.doubtful: list[Node] = []  # infeasible, but by less than the tolerance: they come last, if at all
        self.away: list[Node] = []  # with the workers
        self.floor = math.inf  # the least bound of the nodes that were pruned
        self.floor_level = math.inf  # the same, with the rounding of exact optima given back
        self._heap: list[tuple[float, int, int, Node]] = []
        self._order = itertools.count()

    def __len__(self) -> int:
        return len(self.stack) + len(self._heap)

    @property
    def bound(self) -> float:
        """That of the open nodes."""
        return min([node.bound for node in self.stack + self.away] + [self._heap[0][0] if self._heap else math.inf])

    @property
    def open(self) -> list[Node]:
        return [*self.stack, *self.doubtful, *(node for *_, node in self._heap)]

    def select(self) -> Node:
        if not self:
            self.stack, self.doubtful = self.doubtful, []
        return self.stack.pop() if self.stack else heapq.heappop(self._heap)[-1]

    def end_dive(self) -> None:
        while self.stack and len(self._heap) < BEST_FIRST_NODES:
            self.postpone(self.stack.pop())

    def postpone(self, node: Node, penalty: int = 0) -> None:
        """Among equal bounds, the least depth plus penalty comes first."""
        heapq.heappush(self._heap, (node.bound, node.depth + penalty, next(self._order), node))

    def note_pruned(self, bound: float, level: float) -> None:
        self.floor, self.floor_level = min(self.floor, bound), min(self.floor_level, level)
