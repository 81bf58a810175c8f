"""Decides a monotone system by the sum of its pairs, after a few branches if only those make it monotone."""

from collections.abc import Generator, Iterator
from functools import partial
from itertools import product

import numpy as np

from pyomo_recr.driver.findings import Finding, Refutation, Steps
from pyomo_recr.driver.stages.root import on_all_rows
from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.linalg.work import CALL, charge
from pyomo_recr.problem import Vector
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.reductions.pair_sum.as_terms import Setting
from pyomo_recr.reductions.pair_sum.monotone import Weighing, alike, as_written, by_semidefinite_path, by_sketch
from pyomo_recr.reductions.pair_sum.rewriting import MOST_PRODUCTS
from pyomo_recr.search.engine import Search
from pyomo_recr.search.policies import FindSolution
from pyomo_recr.search.relaxations.pair_sum import MOST, PairSumNodes
from pyomo_recr.search.task import DIVE, Task

SHARE = 2  # of the work
FEW_NODES = 12  # a tree gets these to start with, and as many again for each node that a sum has refuted
MANY_ROWS = 500  # from here a round of the other stages costs more than a sum
SUM = 150  # calls, to set up a sum and multiply it out
SPARSE = 20  # terms in a pair's product, on average, that cost little beside a node
MOST_NARROW = 100  # leaders with both bounds: each costs a linear system, and loosens the sum
SLOW_PATH = 3  # dives, for a node that follows the semidefinite path


def _fits(task: Task) -> bool:
    return 0 < task.forms.factors.products <= MOST_PRODUCTS


def refute(task: Task) -> Steps:
    """It follows the search's first dive, as a short tree names fewer causes. A dense system that is not plainly
    monotone waits for as many nodes as it would cost.
    """
    yield (wait := SHARE * (task.wait_for_lp + task.dive_work / 2))
    if not _fits(task):
        return
    forms, factors = task.forms, task.forms.factors
    density = max(0.0, factors.products / len(factors.widths) - SPARSE)
    if density > 0 and not is_semidefinite(factors.hessian(alike(task.problem.pairs, forms.widening))):
        yield wait + SHARE * task.dive_work * min(density, len(factors.held) or density) / DIVE
    is_monotone = yield from _tree(task, [as_written], 1)
    if is_monotone or density == 0:  # the sketch leaves only single squares, which a dense system seldom has
        is_monotone = yield from _tree(task, [as_written, by_sketch], FEW_NODES)
    if not is_monotone:
        yield wait + SLOW_PATH * task.dive_work
        yield from _tree(task, [as_written, by_semidefinite_path], FEW_NODES)


def refute_at_once(task: Task) -> Steps:
    """For an equilibrium that misses a side condition. A small problem waits, as a short tree may name fewer causes.

    The linear conditions are tried alone first, as that proof is simpler and far cheaper.
    """
    if task.problem.m >= MANY_ROWS and _fits(task):
        yield from on_all_rows(task)
        yield from _tree(task, [as_written], 1)


def _tree(task: Task, weighings: list[Weighing], nodes: int) -> Generator[Finding | None, None, bool]:
    """Returns whether the sum at the root has every pair."""
    relaxation = PairSumNodes(task, partial(_sums, task, weighings))
    engine = Search(task, relaxation, FindSolution(task))
    engine.step()
    is_monotone = relaxation.share == 1
    while not engine.done and engine.visits < nodes * (1 + relaxation.closed):
        yield None
        engine.step()
    is_refuted = engine.done and task.incumbent.point is None
    yield Refutation.of(task, engine.outline(), "pair sum") if is_refuted else None
    return is_monotone


def _sums(task: Task, weighings: list[Weighing], lower: Vector, upper: Vector) -> Iterator[tuple[Expansion, float]]:
    forms, lo, n = task.forms, task.minimiser, task.problem.n
    settings = [(Setting.within(forms.halves, forms.widening, lower, upper, lo), 1.0)]
    narrow = np.flatnonzero(forms.leaders & (lower < upper)[:n] & np.isfinite(upper - lower)[:n])
    if 0 < len(narrow) <= MOST_NARROW:
        settings.append((settings[0][0].with_narrow(narrow), MOST))
    for weigh, (setting, worth) in product(weighings, settings):
        charge(SUM * CALL + setting.factors.products)
        for weights, rest in weigh(setting, lo, task.monitor) if len(setting.open) else ():
            yield setting.expansion(weights, rest, False, task.monitor), worth * float((weights > 0).mean())
