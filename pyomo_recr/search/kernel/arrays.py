"""What the kernel works on. Python allocates all of it. Items are numbered as in `problem.py`."""

from typing import NamedTuple

import numpy as np

from pyomo_recr.problem import Indices, Vector

OPEN, OFFERED, HARD, BRANCHED, PRUNED, EMPTY, CROSSED = range(7)
"""A node's fate. The first three are open: not visited, its point handed over, and left to the sub-solvers."""

STACK_BYTES = 50_000_000  # a subtree that is deeper than its saved tableaus can be is handed back
DEEPEST_RANGE = 8  # branchings on one integer variable that a stack allows for, on average
RECORDS = 8192  # nodes in one subtree


class Model(NamedTuple):
    """The scaled problem, with any cuts as further rows. The kernel never writes to it."""

    matrix: Vector
    cost: Vector
    constant: float
    widening: Vector  # the tolerance, on each item
    item: Indices  # these three are those of `Choices`
    value: Vector
    direction: Vector
    integers: Indices


class Tableau(NamedTuple):
    """Of the n + m items, m are basic and n are not. Between the functions of `tableau.py`, up to rounding:

    1. items[basic[i]] = entries[i] @ items[nonbasic], for i < m. As items = (v, Av), there is no right side.
    2. cost @ v = entries[m] @ items[nonbasic], so that row holds the reduced costs. Row m + 1 holds those of a second
       cost, which only breaks ties and may be changed at will.
    3. A nonbasic item rests on the bound that its `side` names, and side * reduced cost >= 0. So the tableau is dual
       feasible, and cost @ v is the optimum as soon as every basic item is within its bounds.
    4. order = (basic, nonbasic), and order[place[k]] = k.

    Only speed depends on these: `checks.py` closes a node from the model and the bounds alone.
    """

    numbers: Vector  # the memory of all the floats, so that one copy saves them
    indices: Indices
    entries: Vector
    items: Vector
    lower: Vector
    upper: Vector
    side: Vector
    basic: Indices
    nonbasic: Indices
    place: Indices
    age: Indices  # one number: the pivots since it was last made from the matrix
    pivots: Indices  # one number, which is not saved: all of them


class Duals(NamedTuple):
    """Multipliers: `of_columns` as the tableau has them, and the `weights` (d, y) on the items, with their `terms`."""

    of_columns: Vector
    weights: Vector
    terms: Vector
    errors: Vector


class Records(NamedTuple):
    """The nodes of one subtree. Its root is 1, and the two cases of a branching are numbered 2k and 2k + 1."""

    parent: Indices
    fate: Indices
    candidate: Indices  # the choice or integer that made the node, numbered as in `branching.py`
    floor: Vector  # of that integer
    slack: Vector  # by which the parent's point missed the case
    before: Vector  # the parent's value
    bound: Vector  # safe
    crossed: Indices  # the item, for a leaf of that kind
    y: Vector  # the multipliers of any other leaf, if leaves are kept


class Stack(NamedTuple):
    """The open nodes, deepest last, each with its bounds and its parent's optimal tableau."""

    nodes: Indices
    numbers: Vector
    indices: Indices


class Rules(NamedTuple):
    """A node is pruned at the `cutoff`. While `needs_leaves`, a contradiction must hold beyond the tolerance.

    When an optimum is being proved, a bound must still reach `weakest` with the tolerance in it.
    """

    cutoff: float
    needs_leaves: bool
    weakest: float


NODES, DEPTH, RECORDED = range(3)


class Workspace(NamedTuple):
    """`counts` are the NODES visited, the stack's DEPTH, and the next number to be RECORDED."""

    tableau: Tableau
    duals: Duals
    records: Records
    stack: Stack
    counts: Indices


def _new_tableau(m: int, n: int) -> Tableau:
    numbers, indices = np.zeros((m + 2) * n + 4 * (n + m)), np.zeros(2 * (n + m) + 1, np.int64)
    entries, vectors = numbers[: (m + 2) * n].reshape(m + 2, n), numbers[(m + 2) * n :].reshape(4, n + m)
    items, lower, upper, side = vectors
    basic, nonbasic, place, age = indices[:m], indices[m : n + m], indices[n + m : -1], indices[-1:]
    return Tableau(numbers, indices, entries, items, lower, upper, side, basic, nonbasic, place, age, _zeros(1))


def new_workspace(model: Model) -> Workspace:
    """With the rows as the basis."""
    m, n = model.matrix.shape
    tableau = _new_tableau(m, n)
    tableau.entries[:m], tableau.entries[m] = model.matrix, model.cost
    tableau.basic[:], tableau.nonbasic[:] = np.arange(n, n + m), np.arange(n)
    tableau.place[tableau.basic], tableau.place[tableau.nonbasic] = np.arange(m), np.arange(m, m + n)
    depth = min(2 + len(model.item) + DEEPEST_RANGE * len(model.integers), STACK_BYTES // tableau.numbers.nbytes)
    saved = np.empty((depth, len(tableau.numbers))), np.empty((depth, len(tableau.indices)), np.int64)
    duals = Duals(np.zeros(n), np.zeros(n + m), np.zeros(n + m), np.zeros(n))
    parent, fate, candidate, crossed = np.empty((4, RECORDS), np.int64)
    floor, slack, before, bound = np.empty((4, RECORDS))
    records = Records(parent, fate, candidate, floor, slack, before, bound, crossed, np.empty((RECORDS, m)))
    return Workspace(tableau, duals, records, Stack(_zeros(depth), *saved), _zeros(3))


def _zeros(count: int) -> Indices:
    return np.zeros(count, np.int64)
