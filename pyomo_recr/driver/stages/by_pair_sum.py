"""Decides a monotone system by the sum of its pairs, after a few branches if only those make it monotone."""

from collections.abc import Generator, Iterator
from functools import partial
from itertools import product, repeat

import numpy as np

from pyomo_recr.driver.findings import Finding, Refutation, Steps, found_by
from pyomo_recr.driver.new_search import finisher
from pyomo_recr.driver.small_search import node_steps
from pyomo_recr.driver.stages.by_first_lo import on_all_rows
from pyomo_recr.driver.strengthening import minimiser
from pyomo_recr.driver.task import Task
from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.problem import Vector
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.reductions.pair_sum.as_terms import Setting
from pyomo_recr.reductions.pair_sum.monotone import Weighing, alike, as_written, by_probing, by_semidefinite_path
from pyomo_recr.reductions.pair_sum.rewriting import MOST_PRODUCTS
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.goals.monotone_system import MOST, Monotone
from pyomo_recr.search.tree import Node, Tree

FEW_NODES = 12  # a tree gets these to start with, and as many again for each node that a sum has refuted
NODE_COST, LARGE_NODE_COST = 25, 8  # steps, for finding a sum and minimising it; other steps grow more with size
MANY_ROWS = 500  # from here a round of the other stages costs more than a sum
SPARSE = 20  # terms in a pair's product, on average, that cost little beside a node
MOST_NARROW = 100  # leaders with both bounds: each costs a linear system, and loosens the sum
SLOW_PATH = 100  # steps, for a node that follows the semidefinite path


def fits(task: Task) -> bool:
    return 0 < task.forms.factors.products <= MOST_PRODUCTS


def refute(task: Task) -> Steps:
    """A dense system that is not plainly monotone first waits for as many nodes of the search as it would cost."""
    forms, factors = task.forms, task.forms.factors
    density = max(0.0, factors.products / len(factors.widths) - SPARSE)
    is_plain = density == 0 or is_semidefinite(factors.hessian(alike(forms.problem.pairs, forms.widening)))
    yield from node_steps(task, 0 if is_plain else min(density, len(factors.held) or density))
    is_monotone = yield from _tree(task, [as_written], 1)
    if is_monotone or density == 0:  # probing leaves only single squares, which a dense system seldom has
        cost = NODE_COST if forms.problem.m < MANY_ROWS else LARGE_NODE_COST
        is_monotone = yield from _tree(task, [as_written, by_probing], FEW_NODES, cost)
    if not is_monotone:
        yield from repeat(None, SLOW_PATH)
        yield from _tree(task, [as_written, by_semidefinite_path], FEW_NODES, SLOW_PATH)


def refute_at_once(task: Task) -> Steps:
    """For an equilibrium that misses a side condition. A small problem waits, as a short tree may name fewer causes.

    The linear conditions are tried alone first, as that proof is simpler and far cheaper.
    """
    if task.forms.problem.m >= MANY_ROWS and fits(task):
        yield from on_all_rows(task)
        yield from _tree(task, [as_written], 1)


def _tree(task: Task, weighings: list[Weighing], nodes: int, cost: int = 0) -> Generator[Finding | None, None, bool]:
    """Each node counts as `cost` steps. Returns whether the sum at the root has every pair."""
    forms, own = task.forms, task.new_incumbent()
    goal = Monotone(task.new_relaxation(), own, finisher(task), partial(_sums, task, weighings))
    engine = Search(goal, Tree(forms.problem, Node(), *forms.problem.relaxation), forms.propagator, task.monitor)
    yield from found_by(engine.step, own)
    is_monotone = goal.share == 1
    while not engine.done and engine.nodes < nodes * (1 + goal.closed):
        yield from repeat(None, cost)
        yield from found_by(engine.step, own)
    if engine.done and own.point is None:
        yield Refutation(forms.unscaled(engine.tree.outline()), "pair sum")
    return is_monotone


def _sums(task: Task, weighings: list[Weighing], lower: Vector, upper: Vector) -> Iterator[tuple[Expansion, float]]:
    forms, lo, n = task.forms, partial(minimiser, task), task.forms.problem.n
    settings = [(Setting.within(forms.halves, forms.widening, lower, upper, lo), 1.0)]
    narrow = np.flatnonzero(forms.leaders & (lower < upper)[:n] & np.isfinite(upper - lower)[:n])
    if 0 < len(narrow) <= MOST_NARROW:
        settings.append((settings[0][0].with_narrow(narrow), MOST))
    for weigh, (setting, worth) in product(weighings, settings):
        for weights, rest in weigh(setting, lo, task.monitor) if len(setting.open) else ():
            yield setting.expansion(weights, rest, False, task.monitor), worth * float((weights > 0).mean())
