"""The kernel's loop: depth first through a subtree, until it is closed, a budget is spent, or there is a point."""

import math

from pyomo_recr.problem import Vector
from pyomo_recr.search.branching import learn
from pyomo_recr.search.kernel.arrays import (
    BRANCHED,
    CROSSED,
    DEPTH,
    EMPTY,
    HARD,
    NODES,
    OFFERED,
    OPEN,
    PRUNED,
    RECORDED,
    Model,
    Rules,
    Workspace,
)
from pyomo_recr.search.kernel.branching import case_of, choose, floor_of, slack_of
from pyomo_recr.search.kernel.checks import crossing, margin, safe_bound
from pyomo_recr.search.kernel.dual_simplex import CUT_OFF, OPTIMAL, STALLED, optimise, value_of
from pyomo_recr.search.kernel.read_duals import read_duals
from pyomo_recr.search.kernel.tableau import STALE, refactorise, rest_on_bounds
from pyomo_recr.search.kernel.vectors import copy

PIVOTS_PER_NODE = 5  # the checks and the branching of a node take about as long as this many
SOLVED = -1  # not a fate: the node's relaxation is solved, and does not close it


def explore(model: Model, space: Workspace, costs: Vector, rules: Rules, most_work: int, most_nodes: int) -> bool:
    """Returns whether it has paused at a point, which is in the workspace with its duals. A further call goes on."""
    counts, records = space.counts, space.records
    while counts[DEPTH] > 0 and counts[NODES] < most_nodes and counts[RECORDED] + 2 <= len(records.fate):
        if work_of(space) >= most_work:
            break
        node = _pop(space)
        records.fate[node] = _visit(model, space, costs, rules, node)
        if records.fate[node] == OFFERED:  # it is closed by its bound, once the point has passed and lowered the cutoff
            _push(space, node)
            return True
        if rules.needs_leaves and (records.fate[node] == EMPTY or records.fate[node] == PRUNED):
            copy(records.y[node], space.duals.weights[len(model.cost) :])
    return False


def work_of(space: Workspace) -> int:
    return space.tableau.pivots[0] + PIVOTS_PER_NODE * space.counts[NODES]


def _visit(model: Model, space: Workspace, costs: Vector, rules: Rules, node: int) -> int:
    """Returns the node's fate."""
    t, records = space.tableau, space.records
    if records.bound[node] >= rules.cutoff and not rules.needs_leaves:
        return PRUNED
    is_new = records.fate[node] == OPEN
    space.counts[NODES] += is_new
    for k in range(len(t.items)):
        if t.lower[k] > t.upper[k]:
            records.crossed[node] = k
            return CROSSED if crossing(model, t, k, rules.needs_leaves) > 0 else HARD
    rest_on_bounds(t)
    fate, candidate, first = HARD, -1, 0
    for is_last_try in False, True:
        fate = _relax(model, space, rules, node)
        if fate == SOLVED:
            candidate, first = choose(model, t, costs, rules.cutoff - value_of(model, t))
        is_in_doubt = fate == HARD or (fate == SOLVED and (candidate < 0 or t.age[0] > STALE))
        if is_last_try or not is_in_doubt:
            break
        refactorise(model, t)
    if is_new and node > 1 and fate != HARD:
        _learn(model, space, costs, rules, node, fate)
    if fate != SOLVED:
        return fate
    if candidate < 0:
        return OFFERED if is_new else HARD
    return _branch(model, space, node, candidate, first)


def _relax(model: Model, space: Workspace, rules: Rules, node: int) -> int:
    """Solve the node's relaxation, and check the claim. Nothing else closes a node, except bounds that cross."""
    t, duals, bound = space.tableau, space.duals, space.records.bound
    claim = optimise(model, t, rules.cutoff)
    if claim == STALLED:
        return HARD
    read_duals(model, t, duals, len(t.basic) if claim in (OPTIMAL, CUT_OFF) else claim)
    if claim >= 0:
        return EMPTY if margin(model, t, duals, rules.needs_leaves) > 0 else HARD
    own = safe_bound(model, t, duals)
    bound[node] = max(bound[node], own)
    if own >= rules.cutoff:
        is_strong = rules.weakest == -math.inf or model.constant + margin(model, t, duals, True) >= rules.weakest
        return PRUNED if is_strong else HARD
    return SOLVED if claim == OPTIMAL and own > -math.inf else HARD


def _learn(model: Model, space: Workspace, costs: Vector, rules: Rules, node: int, fate: int) -> None:
    """A case that is closed counts as one that rises to the cutoff."""
    records = space.records
    before = records.before[node]
    if fate == SOLVED:
        rise = value_of(model, space.tableau) - before
    else:
        rise = rules.cutoff - before if rules.cutoff < math.inf else 0.1 * abs(before) + 1e-3
    learn(costs, records.candidate[node], node % 2, records.slack[node], rise)


def _branch(model: Model, space: Workspace, node: int, candidate: int, first: int) -> int:
    t, records, counts = space.tableau, space.records, space.counts
    if counts[DEPTH] + 2 > len(space.stack.nodes):
        return HARD
    floor, value = floor_of(model, t, candidate), value_of(model, t)
    for case in 1 - first, first:
        child, bound = counts[RECORDED] + case, case_of(model, candidate, floor, case)
        records.parent[child], records.fate[child], records.bound[child] = node, OPEN, records.bound[node]
        records.candidate[child], records.floor[child] = candidate, floor
        records.slack[child], records.before[child] = slack_of(t, bound), value
        k, limit, direction = bound
        ends = t.upper if direction > 0 else t.lower
        wider, ends[k] = ends[k], limit
        _push(space, child)
        ends[k] = wider
    counts[RECORDED] += 2
    return BRANCHED


def _push(space: Workspace, node: int) -> None:
    depth = space.counts[DEPTH]
    space.stack.nodes[depth] = node
    copy(space.stack.numbers[depth], space.tableau.numbers)
    copy(space.stack.indices[depth], space.tableau.indices)
    space.counts[DEPTH] += 1


def _pop(space: Workspace) -> int:
    space.counts[DEPTH] -= 1
    depth = space.counts[DEPTH]
    copy(space.tableau.numbers, space.stack.numbers[depth])
    copy(space.tableau.indices, space.stack.indices[depth])
    return space.stack.nodes[depth]
