"""The branching tree: which nodes are open, the bounds at each, and the proof that the closed ones make."""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_recr.monitor import Stop
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.proof import Bound, Crossed, Farkas, Leaf, PairSplit, Split, Tangent, combine
from pyomo_recr.reductions.propagation import Forced
from pyomo_recr.result import Status

BEST_FIRST_NODES = 200_000  # with more nodes open the search goes depth first, which opens few more
MEMORY = 1_000_000_000  # bytes, roughly, that the open nodes and a proof in the making may take
NODE_BYTES = 500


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
    lesson: tuple[int, float, float] | None = None  # for the pseudo-costs: the candidate, its gap, the parent's value

    def child(self, problem: Problem, split: Branch, case: int) -> "Node":
        inherited = self.bound, self.depth + 1, self.loose, self.level
        return Node(self, split, case, split.case(problem, case), *inherited, reason=self.reason)


Outline = list[Branch | Leaf | Node | None]
"""A tree in preorder, like a `Proof`, but a branch may also end in an open node, or in None if it was pruned."""


class Tree:
    """A dive works on a stack. When it ends, the stack goes into a heap, and the best node starts the next."""

    def __init__(self, problem: Problem, root: Node, lower: Vector, upper: Vector) -> None:
        self.problem, self.root, self._base = problem, root, (lower, upper)
        self.stack = [root]
        self.ends: list[tuple[Node, Leaf | None]] | None = []  # None once no proof is wanted
        self._heap: list[tuple[float, int, int, Node]] = []
        self._order, self._bytes = itertools.count(), 0
        self._latest: tuple[Node | None, Vector, Vector] = None, lower, upper

    def __len__(self) -> int:
        return len(self.stack) + len(self._heap)

    @property
    def bound(self) -> float:
        return min([node.bound for node in self.stack] + [self._heap[0][0] if self._heap else math.inf])

    @property
    def next(self) -> Node:
        return self.stack[-1] if self.stack else self._heap[0][-1]

    @property
    def is_crowded(self) -> bool:
        """Whether the kernel should stop adding to it, so that the sub-solvers can go on for long."""
        return self._bytes > MEMORY / 4

    def pop(self) -> Node:
        if self._bytes + NODE_BYTES * len(self) > MEMORY:
            raise Stop(Status.MEMORY_LIMIT)
        return self.stack.pop() if self.stack else heapq.heappop(self._heap)[-1]

    def end_dive(self) -> None:
        while self.stack and len(self._heap) < BEST_FIRST_NODES:
            self.postpone(self.stack.pop())

    def postpone(self, node: Node, penalty: int = 0) -> None:
        """Among equal bounds, the least depth plus penalty comes first."""
        heapq.heappush(self._heap, (node.bound, node.depth + penalty, next(self._order), node))

    def close(self, node: Node, leaf: Leaf | None) -> None:
        if self.ends is not None:
            self.ends.append((node, leaf))
            self._bytes += 2 * NODE_BYTES + (16 * len(leaf.rows) if isinstance(leaf, Farkas) else 0)
            self._bytes += 24 * len(leaf.plane.slope) if isinstance(leaf, Tangent) else 0

    def forget_proof(self) -> None:
        self.ends, self._bytes = None, 0

    def bounds(self, node: Node) -> tuple[Vector, Vector]:
        """Fresh arrays. They must be changed only by what is then recorded in the node."""
        known, lower, upper = self._latest
        path: list[Node] = []
        at: Node | None = node
        while at is not None and at is not known:
            path.append(at)
            at = at.parent
        lower, upper = (ends.copy() for ends in ((lower, upper) if at else self._base))
        for step in path:
            if step.added:
                step.added.impose(lower, upper)
            for bound in step.narrowed:
                bound.impose(lower, upper)
            for forced in step.forced:
                self.problem.choices.impose(forced.choice, forced.case, lower, upper)
        self._latest = node, lower, upper
        return lower, upper

    def outline(self, waiting: Sequence[Node] = ()) -> Outline:
        """The whole tree. `waiting` are open nodes that are kept elsewhere."""
        ends: dict[Node, Leaf | Node | None] = {node: node for node in (*self.stack, *waiting)}
        ends |= {node: node for *_, node in self._heap} | dict(self.ends or ())
        children: dict[Node, dict[int, Node]] = {}
        for node in ends:
            while node.parent and node.case not in children.setdefault(node.parent, {}):
                children[node.parent][node.case] = node
                node = node.parent
        outline: Outline = []
        pending: list[Node | Leaf] = [self.root]
        while pending:
            if not isinstance(top := pending.pop(), Node):
                outline.append(top)
                continue
            for split, case, leaf in self._deductions(top.forced, ends.get(top)):
                outline.append(split)
                (outline if case else pending).append(leaf)
            if top in ends:
                outline.append(ends[top])
            else:
                outline.append(children[top][0].split)
                pending += children[top][1], children[top][0]
        return outline

    def graft(self, node: Node, outline: Outline) -> list[Node]:
        """Grow the outline's tree from this node. Returns the nodes that it leaves open."""
        pending, waiting = [node], []
        for part in outline:
            node = pending.pop()
            if isinstance(part, Branch):
                pending += node.child(self.problem, part, 1), node.child(self.problem, part, 0)
            elif isinstance(part, Node):
                node.bound, node.loose = part.bound, part.loose
                waiting.append(node)
            else:
                self.close(node, part)
        return waiting

    def _deductions(self, steps: Sequence[Forced], end: object) -> Iterator[tuple[PairSplit, int, Leaf]]:
        """Each forced case with the leaf that closes the other. Before a leaf, only those that it can depend on."""
        problem, kept = self.problem, []
        used = np.full(problem.n + problem.m if steps else 0, not isinstance(end, Leaf))
        leaves = [end] if isinstance(end, Leaf) else []
        for forced in reversed(steps):
            for leaf in leaves:
                if isinstance(leaf, Crossed):
                    used[leaf.item] = True
                else:
                    columns, _, sizes = combine(problem, leaf)
                    used[columns[sizes > 0]] = used[problem.n + leaf.rows] = True
                if isinstance(leaf, Tangent):
                    used[leaf.assumed(problem)[0]] = True
            needed = used[problem.choices.item[forced.choice, forced.case]].nonzero()[0]
            leaves = [forced.leaf(problem, k) for k in needed.tolist()]
            splits = map(PairSplit, forced.choice[needed].tolist())
            kept.append(zip(splits, forced.case[needed].tolist(), leaves, strict=True))
        return itertools.chain(*reversed(kept))
