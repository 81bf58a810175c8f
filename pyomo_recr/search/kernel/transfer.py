"""Takes a problem and a node into the kernel's arrays, and the subtree that it has made back out of them."""

import math

import numpy as np

from pyomo_recr.problem import Problem, Vector
from pyomo_recr.proof import Crossed, Farkas, IntegerSplit, Leaf, PairSplit, Split
from pyomo_recr.search.kernel.arrays import (
    CROSSED,
    DEPTH,
    HARD,
    NODES,
    OPEN,
    PRUNED,
    RECORDED,
    Model,
    Records,
    Workspace,
)
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.proof_log import Outline, Subtree
from pyomo_recr.search.relaxations.cut_pool import Rows
from pyomo_recr.search.relaxations.extended import SLACK
from pyomo_recr.search.relaxations.protocol import LinearNodes

ROOT = 1


def model_of(problem: Problem, widening: Vector, linear: LinearNodes, cuts: Rows | None) -> Model:
    """The arrays are copies, as the kernel is compiled for one type and layout of each."""
    choices, matrix = problem.choices, problem.matrix.toarray()
    if cuts:
        matrix, widening = np.vstack([matrix, cuts.matrix.toarray()]), np.append(widening, np.full(len(cuts), SLACK))
    floats = matrix, linear.cost, widening, choices.value, choices.direction
    matrix, cost, widening, value, direction = (np.array(part, float, order="C") for part in floats)
    item, integers = (np.array(part, np.int64, order="C") for part in (choices.item, problem.integers))
    return Model(matrix, cost, float(linear.constant), widening, item, value, direction, integers)


def begin(space: Workspace, lower: Vector, upper: Vector, bound: float) -> None:
    """Put one node on the stack, with the tableau as it is. Rows of cuts keep the bounds that they have."""
    t = space.tableau
    t.lower[: len(lower)], t.upper[: len(upper)], t.pivots[:] = lower, upper, 0
    space.stack.nodes[0], space.stack.numbers[0], space.stack.indices[0] = ROOT, t.numbers, t.indices
    space.records.fate[ROOT], space.records.bound[ROOT] = OPEN, bound
    space.counts[NODES], space.counts[DEPTH], space.counts[RECORDED] = 0, 1, ROOT + 1


def subtree_of(space: Workspace, problem: Problem, linear: LinearNodes, needs_leaves: bool) -> Subtree:
    """Unless leaves are needed, it has only the paths to the open nodes."""
    records, count = space.records, space.counts[RECORDED]
    fates, parents = records.fate[:count], records.parent[2:count:2]
    first_child = np.zeros(count, int)
    first_child[parents] = np.arange(2, count, 2)
    still_open = np.flatnonzero(fates[ROOT:] <= HARD) + ROOT
    expanded = set(parents.tolist()) if needs_leaves else _ancestors(records, still_open.tolist())
    gives_bounds = problem.objective is not None and linear.reason is None  # in a proof, a bound would need a leaf
    outline: Outline = []
    pending = [ROOT]
    while pending:
        if (number := pending.pop()) in expanded:
            child = int(first_child[number])
            outline.append(_split(problem, int(records.candidate[child]), records.floor[child]))
            pending += child + 1, child
        elif fates[number] <= HARD:
            bound = float(records.bound[number]) if gives_bounds else -math.inf
            outline.append(Node(bound=bound, is_hard=bool(fates[number] != OPEN)))
        else:
            outline.append(_leaf(records, number, problem.m, linear) if needs_leaves else None)
    floor = float(records.bound[ROOT:count][fates[ROOT:] == PRUNED].min(initial=math.inf))
    return Subtree(outline, floor, floor)


def _ancestors(records: Records, nodes: list[int]) -> set[int]:
    found: set[int] = set()
    for node in nodes:
        while node != ROOT and (node := int(records.parent[node])) not in found:
            found.add(node)
    return found


def _split(problem: Problem, candidate: int, floor: float) -> Split:
    count = len(problem.choices)
    return (
        PairSplit(candidate)
        if candidate < count
        else IntegerSplit(int(problem.integers[candidate - count]), int(floor))
    )


def _leaf(records: Records, number: int, m: int, linear: LinearNodes) -> Leaf | None:
    """A contradiction that needs a cut is no leaf of a proof."""
    fate, y = records.fate[number], records.y[number]
    if fate == CROSSED:
        return Crossed(int(records.crossed[number]))
    if fate == PRUNED:
        return linear.reason(y) if linear.reason else None
    rows = y.nonzero()[0]
    return None if y[m:].any() else Farkas(rows, y[rows])
