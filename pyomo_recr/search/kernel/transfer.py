"""Takes a problem and a node into the kernel's arrays, and the subtree that it has made back out of them."""

import math
from functools import partial

import numpy as np

from pyomo_recr.problem import Mask, Problem, Vector
from pyomo_recr.proof import Crossed, Farkas, IntegerSplit, Leaf, PairSplit
from pyomo_recr.search.kernel.arrays import (
    BEGAN,
    CROSSED,
    DEPTH,
    HARD,
    NEXT,
    NODES,
    OPEN,
    PIVOTS,
    PRUNED,
    RECORDED,
    SLOTS,
    WORK,
    Basis,
    Clauses,
    Model,
    Records,
    Simplex,
    Workspace,
    new_simplex,
)
from pyomo_recr.search.kernel.lifting import Lifted
from pyomo_recr.search.kernel.subtree import ROOT
from pyomo_recr.search.nodes import Branch, Node, RangeSplit
from pyomo_recr.search.proof_log import Outline, Subtree
from pyomo_recr.search.relaxations.protocol import LinearNodes
from pyomo_recr.search.responses import Responses

LARGEST_TABLEAU = 500_000  # entries
SPARSE = 12  # times the entries of the matrix and the items: sparse factors beat a tableau that is larger
SHORT_ROW = 12  # entries: a longer row is propagated only if its variables have bounds


def simplex_of(lifted: Lifted, constant: float, widening: Vector, integers: int) -> Simplex:
    """The arrays are copies, as the kernel is compiled for one type and layout of each."""
    rows, columns, choices = lifted.matrix.sorted_indices(), lifted.matrix.tocsc(), lifted.choices
    (m, n), slots = rows.shape, np.repeat(lifted.products[:, :3], SLOTS, axis=0)
    items = n + m + len(slots)
    has_endless_term = abs(rows) @ np.isinf(lifted.upper - lifted.lower)[:n].astype(float) > 0
    floats, whole = partial(np.array, dtype=float, order="C"), partial(np.array, dtype=np.int64, order="C")
    pattern = partial(np.array, dtype=np.uint32)  # unsigned, so that Numba need not wrap an index around
    model = Model(
        starts=pattern(np.append(rows.indptr, rows.nnz + 3 * np.arange(1, len(slots) + 1))),
        columns=pattern(np.append(rows.indices, slots)),
        column_starts=pattern(columns.indptr),
        column_rows=pattern(columns.indices),
        column_entries=floats(columns.data),
        cost=floats(lifted.cost),
        constant=float(constant),
        blur=floats(lifted.blur),
        widening=floats(widening) if len(widening) == items else np.zeros(items),
        item=whole(choices.item),
        value=floats(choices.value),
        direction=floats(choices.direction),
        splittable=whole(lifted.splittable),
        integers=integers,
        is_whole=np.isin(np.arange(n), lifted.splittable[:integers]),
        products=whole(lifted.products),
        weights=floats(lifted.weights),
        propagates=(np.diff(rows.indptr) <= SHORT_ROW) | ~has_endless_term,
    )
    size = (m + len(slots)) * n
    has_tableau = 0 < size <= min(LARGEST_TABLEAU, SPARSE * (rows.nnz + n + m + len(slots)))
    lp = new_simplex(model, np.append(rows.data, np.zeros(slots.size)), has_tableau)
    lp.basis.lower[:], lp.basis.upper[:], lp.basis.low[:], lp.basis.high[:] = -np.inf, np.inf, -np.inf, np.inf
    return lp


def clauses_of(responses: Responses, problem: Problem, lifted: Lifted) -> Clauses:
    values = responses.values
    limits, direction = (responses.limits - lifted.shift[values]) / lifted.ratio[values], np.sign(lifted.ratio[values])
    links, deferred = (np.searchsorted(problem.integers, each) for each in (responses.links, responses.deferred))
    links, deferred, items = (each.astype(np.int64) for each in (links, deferred, lifted.target[values]))
    return Clauses(links, responses.low, responses.high, items, limits, direction, deferred)


def take_basis(t: Basis, is_held: Mask | None) -> None:
    """With these items nonbasic, and the slots basic."""
    if is_held is not None and np.count_nonzero(is_held) == len(t.nonbasic):
        t.nonbasic[:] = np.flatnonzero(is_held)
        t.basic[:] = np.delete(np.arange(len(t.items)), t.nonbasic)
        t.place[t.indices[: len(t.items)]] = np.arange(len(t.items))


def begin(t: Basis, space: Workspace, lower: Vector, upper: Vector, bound: float) -> None:
    """One node, within the bounds that the basis has."""
    size = len(lower)
    for ends in t.lower, t.low:
        np.maximum(ends[:size], lower, out=ends[:size])
    for ends in t.upper, t.high:
        np.minimum(ends[:size], upper, out=ends[:size])
    t.is_due[:], t.meter[[PIVOTS, WORK]] = 1, 0
    space.records.fate[ROOT], space.records.bound[ROOT] = OPEN, bound
    space.counts[[NODES, DEPTH, RECORDED, NEXT, BEGAN]] = 0, 0, ROOT + 1, ROOT, 0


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
            outline.append(_split(problem, linear, int(records.candidate[child]), float(records.at[child])))
            pending += child + 1, child
        elif fates[number] <= HARD:
            bound = float(records.bound[number]) if gives_bounds else -math.inf
            outline.append(Node(bound=bound, is_hard=bool(fates[number] != OPEN)))
        else:
            outline.append(_leaf(records, number, linear) if needs_leaves else None)
    floor = float(records.bound[ROOT:count][fates[ROOT:] == PRUNED].min(initial=math.inf))
    return Subtree(outline, floor, floor)


def _ancestors(records: Records, nodes: list[int]) -> set[int]:
    found: set[int] = set()
    for node in nodes:
        while node != ROOT and (node := int(records.parent[node])) not in found:
            found.add(node)
    return found


def _split(problem: Problem, linear: LinearNodes, candidate: int, at: float) -> Branch:
    if (number := candidate - len(problem.choices)) < 0:
        return PairSplit(candidate)
    if number < len(problem.integers):
        return IntegerSplit(int(problem.integers[number]), int(at))
    return RangeSplit(int(linear.ranged[number - len(problem.integers)]), at)


def _leaf(records: Records, number: int, linear: LinearNodes) -> Leaf | None:
    fate, y = records.fate[number], records.y[number]
    if fate == CROSSED:
        return Crossed(int(records.crossed[number]))
    if fate == PRUNED:
        return linear.reason(y) if linear.reason else None
    return Farkas(y.nonzero()[0], y[y != 0])
