"""The complete search, which decides whatever the other stages leave. It prunes by an incumbent of its own."""

import math
from collections.abc import Callable, Iterator
from itertools import repeat
from operator import is_not

import numpy as np

from pyomo_recr.driver.findings import Candidate, Exhausted, LowerBound, Refutation, Steps
from pyomo_recr.driver.new_search import new_goal, new_search
from pyomo_recr.driver.spread_search import spread
from pyomo_recr.driver.task import Task
from pyomo_recr.methods.douglas_rachford import strides_per_node
from pyomo_recr.monitor import Stop
from pyomo_recr.reductions.pair_sum.identity import Quadratics
from pyomo_recr.search.branch_and_prune import Search


CUTS_AFTER = 60  # nodes: a search that ends within these would not repay the work of finding cuts
CUTS_GAIN = 0.1  # of the root's gap: cuts that close less of it only slow the nodes


def search(task: Task) -> Steps:
    """Once it has shown itself to be long, it starts again with the duality gap as a cut, if that helps."""
    engine = new_search(task, task.forms.tree(), task.sums.rewriting)
    steps = _run(task, engine, None)
    if task.forms.problem.objective is not None:
        yield from _until(steps, lambda: not engine.done and (engine.nodes >= CUTS_AFTER or engine.nodes > 0 and engine.bound == -math.inf))
        if not engine.done and (cuts := _useful_cuts(task, engine)):
            task.monitor.say(f"The search starts again with the duality gap as a cut, in {len(cuts)} rows.")
            best, engine = engine.incumbent, new_search(task, task.forms.tree(), task.sums.rewriting, cuts)
            if best.point is not None:
                engine.incumbent.offer(best.point, best.weights)
            steps = _run(task, engine, cuts)
    yield from steps


def _until(steps: Steps, condition: Callable[[], bool]) -> Steps:
    for finding in steps:
        yield finding
        if finding is None and condition():
            return


def _useful_cuts(task: Task, engine: Search) -> Quadratics | None:
    """All the cuts if they raise the root's bound, and otherwise those that will bind once integers are fixed."""
    if not (cuts := task.sums.cuts):
        return None
    root = task.forms.root.lower, task.forms.root.upper
    before, after = (goal.estimate(*root).value for goal in (engine.goal, new_goal(task, task.sums.rewriting, cuts)))
    gap = engine.incumbent.value - before if engine.incumbent.point is not None else abs(before)
    if after > before and (before == -math.inf or after - before > CUTS_GAIN * gap):
        return cuts
    integers, is_product = task.forms.problem.integers, cuts.right < task.forms.problem.n
    has_integer = is_product & (np.isin(cuts.left, integers) | np.isin(cuts.right, integers))
    return cuts.take(np.unique(cuts.function[has_integer])) or None


def _run(task: Task, engine: Search, cuts: Quadratics | None) -> Steps:
    forms, own, nodes, weight = task.forms, engine.incumbent, _nodes(task, engine, cuts), task.forms.scaling.weight
    while not engine.done:
        before = own.point, own.weights, own.ray
        try:
            next(nodes, None)
        except (Stop, MemoryError):  # a limit may fall in the middle of a node, just after it has found a point
            yield from () if own.point is None else [Candidate(own.point, own.weights, own.ray)]
            raise
        if own.point is not None and any(map(is_not, before, (own.point, own.weights, own.ray))):
            engine.tree.forget_proof()
            yield Candidate(own.point, own.weights, own.ray)
        if forms.problem.objective is not None:
            yield LowerBound(engine.bound / weight, engine.level / weight)
        if not engine.done:
            yield from repeat(None, strides_per_node(forms.problem.m))
    if own.point is None:
        yield Refutation(forms.unscaled(engine.tree.outline()))
    yield Exhausted()


def _nodes(task: Task, engine: Search, cuts: Quadratics | None) -> Iterator[None]:
    """One node at a time, or one round on the executor for as long as that works."""
    executor = task.options.executor
    if task.start is not None:
        engine.goal.start(task.start)
    while not engine.done:
        best, own = task.best(), engine.incumbent.point
        if best is not None and (own is None or (best != own).any()):  # another stage has found it
            engine.incumbent.offer(best)
            engine.goal.start(best)
        if executor is None:
            engine.step()
        elif not spread(engine, executor, task.sums.rewriting, cuts):
            executor = None
        yield
