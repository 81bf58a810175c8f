"""The kernel's loop: depth first through a subtree, until it is closed, a budget is spent, or there is a point."""

import math

from pyomo_recr.problem import Vector
from pyomo_recr.search.branching import learn
from pyomo_recr.search.kernel.arrays import (
    AGE,
    BEGAN,
    BRANCHED,
    CROSSED,
    DEPTH,
    EMPTY,
    HARD,
    NEXT,
    NODES,
    OFFERED,
    OPEN,
    PIVOTS,
    PRUNED,
    RECORDED,
    WORK,
    Rules,
    Simplex,
    Workspace,
)
from pyomo_recr.search.kernel.basis import mark_stale, rest_on_bounds, restore, save
from pyomo_recr.search.kernel.branching import choose
from pyomo_recr.search.kernel.candidates import case_of, measure, split_point
from pyomo_recr.search.kernel.checks import crossing, margin, safe_bound
from pyomo_recr.search.kernel.clauses import broken, defer, way_out
from pyomo_recr.search.kernel.dual_simplex import OPTIMAL, PAUSED, STALLED, leaving_item, value_of
from pyomo_recr.search.kernel.envelopes import refresh
from pyomo_recr.search.kernel.node_lp import CROSSES, REFUTED, crossed_item, relax
from pyomo_recr.search.kernel.probing import probe
from pyomo_recr.search.kernel.propagation import by_reduced_costs, impose
from pyomo_recr.search.kernel.read_duals import read_duals
from pyomo_recr.search.kernel.vectors import copy

ROOT = 1
TRIES = 4
NEARLY = 1e-5  # a point that misses no more is worth handing over: the slack in a duality gap leaves so much
PIVOTS_PER_ITEM = 5  # a node that takes more is cycling
SOLVED, UNBOUNDED = -1, -2  # not fates: the node's relaxation is solved, with a safe bound or without, and it is open


def explore(lp: Simplex, space: Workspace, costs: Vector, rules: Rules, most_work: int, most_nodes: int) -> bool:
    """Returns whether it has paused at a point, which is in the basis. A further call goes on."""
    t, (duals, records, stack, counts, _) = lp.basis, space
    if rules.probes and t.meter[WORK] == 0:
        probe(lp, stack)
        t.meter[WORK] += 1
    while (counts[NEXT] or counts[DEPTH]) and t.meter[WORK] < most_work:
        if counts[RECORDED] + 2 > len(records.fate) or counts[DEPTH] == len(stack.nodes):
            break
        if counts[NODES] >= most_nodes and not (counts[NEXT] and records.fate[counts[NEXT]] == OFFERED):
            break
        if not counts[NEXT]:
            counts[DEPTH] -= 1
            restore(t, stack, counts[DEPTH])
            _enter(lp, space, stack.nodes[counts[DEPTH]])
        node = counts[NEXT]
        fate = _visit(lp, space, costs, rules, node, most_work)
        if fate == OPEN:  # in the middle of its LP
            break
        counts[NODES] += records.fate[node] == OPEN
        records.fate[node] = fate
        if fate == OFFERED:  # it is closed by its bound, once the point has passed and lowered the cutoff
            return True
        if fate != BRANCHED:
            counts[NEXT] = 0
        if rules.needs_leaves and fate in (EMPTY, PRUNED):
            copy(records.y[node], duals.weights[len(t.nonbasic) :])
    return False


def _enter(lp: Simplex, space: Workspace, node: int) -> None:
    k, value, direction = case_of(lp.model, space.records.candidate[node], space.records.at[node], node % 2)
    impose(lp.model, lp.basis, k, value, direction)
    space.counts[NEXT], space.counts[BEGAN] = node, lp.basis.meter[PIVOTS]


def _visit(lp: Simplex, space: Workspace, costs: Vector, rules: Rules, node: int, most_work: int) -> int:
    """Returns the node's fate. It is solved again if its reduced costs have given it better envelopes, and a failure or
    a point gets a second try, on new factors and to the end.
    """
    model, t, records = lp.model, lp.basis, space.records
    if records.bound[node] >= rules.cutoff and not rules.needs_leaves:
        return PRUNED
    is_new, fate, is_better, may_doubt = records.fate[node] == OPEN, HARD, False, True
    clause = -1
    for tries_left in range(TRIES - 1, -1, -1):
        (fate, clause), is_better = _relax_with_limits(lp, space, rules, node, most_work, may_doubt), False
        if fate == SOLVED and tries_left and _gains_envelopes(lp):
            continue
        if fate < 0:
            violation, hidden = measure(lp)
            is_solution = violation <= (0.0 if rules.needs_leaves else NEARLY)
            is_better = is_new and is_solution and clause < 0 and value_of(model, t) + hidden < rules.cutoff
        if not (may_doubt and tries_left and (fate == HARD or (is_better and t.marks[AGE] > 0))):
            break
        may_doubt = False
        mark_stale(t)
    is_telling = fate not in (OPEN, HARD, UNBOUNDED) and records.before[node] > -math.inf and records.slack[node] > 0
    if is_new and node != ROOT and is_telling:
        _learn(lp, space, costs, rules, node, fate)
    if fate >= 0:
        return fate
    if is_better and fate == SOLVED:
        return OFFERED
    return _branch(lp, space, costs, rules, node, fate == SOLVED, clause)


def _relax_with_limits(
    lp: Simplex, space: Workspace, rules: Rules, node: int, most_work: int, may_cut_off: bool
) -> tuple[int, int]:
    """The fate, with each limit imposed whose box holds the node; and a clause that is still broken, or -1."""
    clauses = space.clauses
    while True:
        fate = _relax(lp, space, rules, node, most_work, may_cut_off)
        if fate >= 0:
            return fate, -1
        r, ways = broken(lp, clauses)
        if r < 0 or ways:
            return fate, r
        impose(lp.model, lp.basis, clauses.item[r], clauses.value[r], clauses.direction[r])


def _gains_envelopes(lp: Simplex) -> bool:
    """From the ranges that the reduced costs have narrowed: whether the point misses one."""
    if not refresh(lp):
        return False
    rest_on_bounds(lp)
    return leaving_item(lp.basis) >= 0


def _relax(lp: Simplex, space: Workspace, rules: Rules, node: int, most_work: int, may_cut_off: bool) -> int:
    """Solve the node's relaxation, and check the claim. Nothing else closes a node."""
    model, t, duals, bound = lp.model, lp.basis, space.duals, space.records.bound
    last_pivot = space.counts[BEGAN] + PIVOTS_PER_ITEM * len(t.items) + 20
    claim = relax(lp, rules, rules.cutoff if may_cut_off else math.inf, last_pivot, most_work)
    if claim == CROSSES:
        k = space.records.crossed[node] = crossed_item(lp)
        return CROSSED if crossing(model, t, k, rules.needs_leaves) > 0 else HARD
    if claim in (REFUTED, STALLED, PAUSED):
        return EMPTY if claim == REFUTED else HARD if claim == STALLED else OPEN
    read_duals(lp, duals, claim)
    if claim >= 0:
        return EMPTY if margin(model, t, duals, rules.needs_leaves) > 0 else HARD
    own = safe_bound(model, t, duals)
    bound[node] = max(bound[node], own)
    if own >= rules.cutoff:
        is_strong = rules.weakest == -math.inf or model.constant + margin(model, t, duals, True) >= rules.weakest
        return PRUNED if is_strong else HARD
    if claim != OPTIMAL:
        return HARD
    if own > -math.inf and rules.ceiling < math.inf and not rules.needs_leaves:
        by_reduced_costs(model, t, duals, rules.ceiling - own)
    return SOLVED if own > -math.inf else UNBOUNDED


def _learn(lp: Simplex, space: Workspace, costs: Vector, rules: Rules, node: int, fate: int) -> None:
    """A case that is closed counts as one that rises to the cutoff."""
    records = space.records
    before = records.before[node]
    if fate == SOLVED:
        rise = value_of(lp.model, lp.basis) - before
    else:
        rise = rules.cutoff - before if rules.cutoff < math.inf else 0.1 * abs(before) + 1e-3
    learn(costs, records.candidate[node], node % 2, records.slack[node], rise)


def _branch(
    lp: Simplex, space: Workspace, costs: Vector, rules: Rules, node: int, is_bounded: bool, clause: int
) -> int:
    model, t, (_, records, stack, counts, clauses) = lp.model, lp.basis, space
    if clause >= 0:
        candidate, at, first = way_out(lp, clauses, costs, clause)
    else:
        defer(lp, clauses)
        candidate, first = choose(lp, costs, rules.cutoff - value_of(model, t) if is_bounded else math.inf)
        at = split_point(model, t, candidate)
    if candidate < 0:
        return HARD
    for case in 0, 1:
        child = counts[RECORDED] + case
        records.parent[child], records.fate[child], records.bound[child] = node, OPEN, records.bound[node]
        records.candidate[child], records.at[child] = candidate, at
        records.slack[child] = lp.scratch.slacks[candidate, case]
        records.before[child] = value_of(model, t) if is_bounded else -math.inf
    save(t, stack, counts[DEPTH])
    stack.nodes[counts[DEPTH]] = counts[RECORDED] + 1 - first
    _enter(lp, space, counts[RECORDED] + first)
    counts[DEPTH] += 1
    counts[RECORDED] += 2
    return BRANCHED
