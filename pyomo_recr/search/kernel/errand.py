"""One open node goes to the kernel. Its points are checked as they come, and then its subtree joins the tree."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_recr.problem import ROUNDING, Indices, Vector
from pyomo_recr.proof import Crossed, Farkas, IntegerSplit, Leaf, PairSplit
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.kernel import arrays
from pyomo_recr.search.kernel.arrays import CROSSED, DEPTH, HARD, NODES, PRUNED, RECORDED, Workspace
from pyomo_recr.search.tree import Node, Tree

ROOT = 1


def begin(space: Workspace, start: arrays.Tableau, lower: Vector, upper: Vector, bound: float) -> None:
    """Put one node on the stack, with a tableau to start from. Rows of cuts keep the bounds that they have there."""
    t = space.tableau
    t.numbers[:], t.indices[:], t.pivots[:] = start.numbers, start.indices, 0
    t.lower[: len(lower)], t.upper[: len(upper)] = lower, upper
    space.stack.nodes[0], space.stack.numbers[0], space.stack.indices[0] = ROOT, t.numbers, t.indices
    space.records.fate[ROOT], space.records.bound[ROOT] = arrays.OPEN, bound
    space.counts[NODES], space.counts[DEPTH], space.counts[RECORDED] = 0, 1, ROOT + 1


def offer(space: Workspace, goal: Goal) -> None:
    """A point that is not exact to rounding could win by the tolerance. It is dropped, and its node ends as hard."""
    problem, weights = goal.problem, space.duals.weights
    v, size = space.tableau.items[: problem.n].copy(), problem.n + problem.m
    if goal.keeps_reasons or problem.residual(v) > ROUNDING:
        return
    if problem.objective is None:
        goal.incumbent.offer(v)
    elif weights[size:].any():  # the multipliers rest on cuts, so the piece is solved for its own
        goal.incumbent.offer(v)
        goal.start(v)
    else:
        goal.incumbent.offer(v, weights[:size].copy())


@dataclass(frozen=True)
class Grafted:
    """The nodes that are still `open`, those that are `hard`, and the least bound of those that were pruned."""

    open: list[Node]
    hard: list[Node]
    floor: float


def graft(space: Workspace, root: Node, tree: Tree, goal: Goal) -> Grafted:
    """Unless leaves are needed, only the paths to the open nodes become nodes of the tree."""
    records, count, needs_leaves = space.records, space.counts[RECORDED], goal.needs_leaves
    fates, parents = records.fate[:count], records.parent[2:count:2]
    first_child = np.zeros(count, int)
    first_child[parents] = np.arange(2, count, 2)
    still_open = np.flatnonzero(fates[ROOT:] <= HARD) + ROOT
    expanded = set(parents.tolist()) if needs_leaves else _ancestors(records, still_open)
    takes_bounds = goal.problem.objective is not None and not goal.keeps_reasons  # those would need a leaf
    pruned = records.bound[ROOT:count][fates[ROOT:] == PRUNED]
    grafted, pending = Grafted([], [], float(pruned.min(initial=math.inf))), [(ROOT, root)]
    while pending:
        number, node = pending.pop()
        fate = fates[number]
        if takes_bounds:
            node.bound = float(records.bound[number])
        if number in expanded:
            child = int(first_child[number])
            split = _split(goal, int(records.candidate[child]), records.floor[child])
            pending += (child, node.child(goal.problem, split, 0)), (child + 1, node.child(goal.problem, split, 1))
        elif fate <= HARD:
            node.is_hard, node.lesson = bool(fate != arrays.OPEN), None
            (grafted.hard if node.is_hard else grafted.open).append(node)
        else:
            tree.close(node, _leaf(records, number, goal) if needs_leaves else None)
    return grafted


def _ancestors(records: arrays.Records, nodes: Indices) -> set[int]:
    found: set[int] = set()
    for node in nodes.tolist():
        while node != ROOT and (node := int(records.parent[node])) not in found:
            found.add(node)
    return found


def _split(goal: Goal, candidate: int, floor: float) -> PairSplit | IntegerSplit:
    count = len(goal.problem.choices)
    if candidate < count:
        return PairSplit(candidate)
    return IntegerSplit(int(goal.problem.integers[candidate - count]), int(floor))


def _leaf(records: arrays.Records, number: int, goal: Goal) -> Leaf | None:
    """A contradiction that needs a cut is no leaf of a proof."""
    fate, y, m = records.fate[number], records.y[number], goal.problem.m
    if fate == CROSSED:
        return Crossed(int(records.crossed[number]))
    if fate == PRUNED:
        return goal.reason(y)
    rows = y.nonzero()[0]
    return None if y[m:].any() else Farkas(rows, y[rows])
