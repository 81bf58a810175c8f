"""What the kernel works on. Python allocates all of it. Items are numbered as in `problem.py`."""

from typing import NamedTuple

import numpy as np

from pyomo_recr.problem import Indices, Mask, Vector

OPEN, OFFERED, HARD, BRANCHED, PRUNED, EMPTY, CROSSED = range(7)
"""A node's fate. The first three are open: not visited, its point handed over, and left to the sub-solvers."""

SLOTS = 3  # rows for each product's envelope: it has three variables, so one of them is nearly always idle
STACK_BYTES = 100_000_000  # a subtree that is deeper than its saved bases can be is handed back
DEEPEST = 2000  # branchings
RECORDS = 8192  # nodes in one subtree
ETA_ROOM = 100  # times the matrix: the factors of all the bases on the stack


class Model(NamedTuple):
    """A `Lifted` problem. The kernel never writes to it. Its last rows are the SLOTS of each product, in order."""

    starts: Indices  # the pattern by rows; the entries are `Basis.matrix`
    columns: Indices
    column_starts: Indices  # the matrix by columns, without the slots
    column_rows: Indices
    column_entries: Vector
    cost: Vector
    constant: float
    blur: Vector
    widening: Vector  # the tolerance on each item, which only a leaf needs
    item: Indices  # these three are those of `Choices`
    value: Vector
    direction: Vector
    splittable: Indices  # the integers, and then the factors whose ranges are branched on
    integers: int  # how many
    is_whole: Mask
    products: Indices  # for each, its two factors, its own variable, and its sign
    weights: Vector  # of their misses
    propagates: Mask  # the rows that may bound a variable


AGE, FIRST_ETA, LAST_ETA, LAST_ENTRY, EPOCH, FILL, EXCESS = range(7)
"""A basis's `marks`: its pivots since it was made from the matrix; where its factors are, and when they were put there;
the entries that the pivots have added to them, and the sum of that over the pivots."""

PIVOTS, WORK, PRESENT_EPOCH = range(3)
"""The `meter`, which is not saved with a basis. Work is in products of two entries of a sparse matrix."""


class Basis(NamedTuple):
    """Of the n + m items, m are basic and n are not. Between the functions of `basis.py`, up to rounding:

    1. Each item is a linear function of the nonbasic ones. As items = (v, Av), there is no right side. Row i of the
       `tableau` is that of basic[i]. If there is no tableau, `Factors` give any row or column of it.
    2. cost @ v = costs @ items, and a basic item has no cost. So it is for `ties`, a second cost that only breaks ties.
    3. A nonbasic item rests on the bound that its `side` names, and side * reduced cost >= 0. So the basis is dual
       feasible, and cost @ v is the optimum as soon as every basic item is within its bounds.
    4. order = (basic, nonbasic), and order[place[k]] = k.

    Only speed depends on these: `checks.py` closes a node from the matrix and the bounds alone.
    """

    numbers: Vector  # the memory of all the floats that change, so that one copy saves them
    indices: Indices
    matrix: Vector
    tableau: Vector
    items: Vector
    lower: Vector
    upper: Vector
    low: Vector  # these two are the bounds, and what propagation has made of them
    high: Vector
    side: Vector
    costs: Vector
    ties: Vector
    norms: Vector  # one plus the square of the length of each item's row
    basic: Indices
    nonbasic: Indices
    place: Indices
    is_due: Indices  # the rows that propagation has to look at
    marks: Indices
    meter: Indices


class Factors(NamedTuple):
    """Eta e is the step x[pivot] = scale * (x[pivot] - entries @ x[columns]), with its entries from start to end."""

    heads: Indices  # pivot, start and end
    scales: Vector
    columns: Indices
    entries: Vector
    links: Indices  # this and the next are `sparse_lu.py`'s scratch
    counts: Indices


class Scratch(NamedTuple):
    rates: Vector  # on the nonbasic items, as is the next
    spare: Vector
    picks: Indices
    column: Vector  # on all items, as is the next
    overlaps: Vector
    slacks: Vector  # of each case of each candidate for branching


class Simplex(NamedTuple):
    model: Model
    basis: Basis
    factors: Factors
    scratch: Scratch


class Duals(NamedTuple):
    """Multipliers: `of_columns` on the nonbasic items, and the `weights` (d, y) on all items, with their `terms`."""

    of_columns: Vector
    weights: Vector
    terms: Vector
    errors: Vector


class Records(NamedTuple):
    """The nodes of one subtree. Its root is 1, and the two cases of a branching are numbered 2k and 2k + 1."""

    parent: Indices
    fate: Indices
    candidate: Indices  # the choice or variable that made the node, numbered as in `search/branching.py`
    at: Vector  # where that variable was split
    slack: Vector  # by which the parent's point missed the case
    before: Vector  # the parent's value
    bound: Vector  # safe
    crossed: Indices  # the item, for a leaf of that kind
    y: Vector  # the multipliers of any other leaf, if leaves are kept


class Stack(NamedTuple):
    """The second cases that are open, deepest last, each with its parent's optimal basis."""

    nodes: Indices
    numbers: Vector
    indices: Indices


class Rules(NamedTuple):
    """A node is pruned at the `cutoff`, and a range loses what lies above the `ceiling`.

    If it `needs_leaves`, nothing is propagated, and a contradiction must hold beyond the tolerance. When an optimum is
    being proved, a bound must still reach `weakest` with the tolerance in it. It `probes` at the root.
    """

    cutoff: float
    ceiling: float
    needs_leaves: bool
    weakest: float
    probes: bool


class Clauses(NamedTuple):
    """As in `Responses`, but `links` and `deferred` count among the integers, and a limit is a `Bound` in parts."""

    links: Indices
    low: Vector
    high: Vector
    item: Indices
    value: Vector
    direction: Vector
    deferred: Indices


NODES, DEPTH, RECORDED, NEXT, BEGAN = range(5)


class Workspace(NamedTuple):
    """`counts` are the NODES visited, the stack's DEPTH, the next number to be RECORDED, the NEXT node if it goes on
    from the basis as it is, and the pivots when that node BEGAN.
    """

    duals: Duals
    records: Records
    stack: Stack
    counts: Indices
    clauses: Clauses


def new_simplex(model: Model, entries: Vector, has_tableau: bool) -> Simplex:
    """With the rows as the basis, and nothing factorised."""
    m, n = len(model.starts) - 1, len(model.cost)
    room = 0 if has_tableau else min(ETA_ROOM * (len(entries) + n), 2**22 + 10 * len(entries))
    etas = (room // 4 + 4 * n) * (not has_tableau)
    lists = _zeros(2, len(entries)), _zeros(10, max(m, n) + 1)
    factors = Factors(_zeros(etas, 3), np.zeros(etas), np.zeros(room, np.uint32), np.zeros(room), *lists)
    slacks = np.zeros((len(model.item) + len(model.splittable), 2))
    scratch = Scratch(np.zeros(n), np.zeros(n), _zeros(n), np.zeros(n + m), np.zeros(n + m), slacks)
    return Simplex(model, _new_basis(model, entries, m * has_tableau), factors, scratch)


def _new_basis(model: Model, entries: Vector, rows: int) -> Basis:
    m, n = len(model.starts) - 1, len(model.cost)
    memory, indices = np.append(entries, np.zeros(rows * n + 9 * (n + m))), _zeros(2 * n + 3 * m + EXCESS + 1)
    matrix, tableau, vectors = np.split(memory, np.cumsum([len(entries), rows * n]))
    basic, nonbasic, place, is_due, marks = np.split(indices, np.cumsum([m, n, n + m, m]))
    basic[:], nonbasic[:], is_due[:], marks[EPOCH] = np.arange(n, n + m), np.arange(n), 1, -1
    place[basic], place[nonbasic] = np.arange(m), np.arange(m, m + n)
    items, lower, upper, low, high, side, costs, ties, norms = vectors.reshape(9, n + m)
    norms[:] = 2.0
    floats = matrix, tableau.reshape(rows, n), items, lower, upper, low, high, side, costs, ties, norms
    changing = memory[len(model.column_entries) :]
    return Basis(changing, indices, *floats, basic, nonbasic, place, is_due, marks, _zeros(3))


def new_workspace(lp: Simplex, keeps_leaves: bool) -> Workspace:
    t = lp.basis
    m, n = len(t.basic), len(t.nonbasic)
    depth = int(np.clip(STACK_BYTES // (t.numbers.nbytes + t.indices.nbytes), 2, DEEPEST))
    saved = np.empty((depth, len(t.numbers))), np.empty((depth, len(t.indices)), np.int64)
    duals = Duals(np.zeros(n), np.zeros(n + m), np.zeros(n + m), np.zeros(n))
    parent, fate, candidate, crossed = np.empty((4, RECORDS), np.int64)
    at, slack, before, bound = np.empty((4, RECORDS))
    y = np.empty((RECORDS, m * keeps_leaves))
    records = Records(parent, fate, candidate, at, slack, before, bound, crossed, y)
    no_clauses = Clauses(_zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), _zeros(0), np.zeros(0), np.zeros(0), _zeros(0))
    return Workspace(duals, records, Stack(_zeros(depth), *saved), _zeros(BEGAN + 1), no_clauses)


def _zeros(*shape: int) -> Indices:
    return np.zeros(shape, np.int64)
