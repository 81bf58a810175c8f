"""The leaves that have closed nodes, and the tree that they make: a proof, or a subtree on its way to another tree."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_recr.problem import Problem
from pyomo_recr.proof import Crossed, Farkas, Leaf, PairSplit, Tangent, combine
from pyomo_recr.reductions.propagation import Forced
from pyomo_recr.search.nodes import Branch, Node

NODE_BYTES = 500

Outline = list[Branch | Leaf | Node | None]
"""A tree in preorder, like a `Proof`, but a branch may also end in an open node, or in None if it was pruned."""


class Subtree(NamedTuple):
    """What the kernel or a worker has made of a node. The floors are those of a `NodeQueue`."""

    outline: Outline
    floor: float = math.inf
    floor_level: float = math.inf


class ProofLog:
    def __init__(self) -> None:
        self.leaves: dict[Node, Leaf] = {}
        self.bytes = 0

    def record(self, node: Node, leaf: Leaf) -> None:
        self.leaves[node] = leaf
        self.bytes += 2 * NODE_BYTES + (16 * len(leaf.rows) if isinstance(leaf, Farkas) else 0)
        self.bytes += 24 * len(leaf.plane.slope) if isinstance(leaf, Tangent) else 0


def outline(problem: Problem, root: Node, ends: Mapping[Node, Leaf | Node]) -> Outline:
    """The tree whose branches end so. Any other branch was pruned."""
    children: dict[Node, dict[int, Node]] = {}
    for node in ends:
        while node.parent and node.case not in children.setdefault(node.parent, {}):
            children[node.parent][node.case] = node
            node = node.parent
    parts: Outline = []
    pending: list[Node | Leaf | None] = [root]
    while pending:
        if not isinstance(top := pending.pop(), Node):
            parts.append(top)
            continue
        for split, case, leaf in _deductions(problem, top.forced, ends.get(top)):
            parts.append(split)
            (parts if case else pending).append(leaf)
        if cases := children.get(top):
            parts.append(next(iter(cases.values())).split)
            pending += cases.get(1), cases.get(0)
        else:
            parts.append(ends.get(top))
    return parts


def _deductions(problem: Problem, steps: Sequence[Forced], end: object) -> Iterator[tuple[PairSplit, int, Leaf]]:
    """Each forced case with the leaf that closes the other. Before a leaf, only those that it can depend on."""
    used, kept = np.full(problem.n + problem.m if steps else 0, not isinstance(end, Leaf)), []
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
