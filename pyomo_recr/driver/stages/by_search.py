"""The complete search, which decides whatever the other stages leave. It prunes by an incumbent of its own."""

import math
from collections.abc import Iterator
from functools import partial

from pyomo_recr.driver.findings import Exhausted, LowerBound, Refutation, Steps, found_by
from pyomo_recr.driver.new_search import new_search
from pyomo_recr.driver.patience import ENDLESS, STALLED, Patience
from pyomo_recr.driver.small_search import node_steps
from pyomo_recr.driver.spread_search import spread
from pyomo_recr.driver.stages.by_common_face import face
from pyomo_recr.driver.strengthening import LONG_SEARCH, minimand, rewriting, useful_cuts
from pyomo_recr.driver.task import Task
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.lifting.cuts import Cuts
from pyomo_recr.search.tree import Node, Tree


def search(task: Task) -> Steps:
    """With an objective, once it has shown itself to be long, it starts again with any cuts that help."""
    engine = new_search(task, _tree(task), minimand(task))
    steps = _run(task, engine, None)
    if task.forms.problem.objective is not None:
        for finding in steps:
            yield finding
            if finding is None and _is_long(engine):
                break
        if not engine.done and (cuts := useful_cuts(task)):
            task.monitor.say(f"The search starts again, with {cuts}.")
            steps = _run(task, new_search(task, _tree(task), minimand(task), cuts), cuts)
    yield from steps


def _tree(task: Task) -> Tree:
    if (bounds := face(task)) is None:
        return task.forms.tree()
    tree = Tree(task.forms.problem, Node(), *bounds)
    tree.forget_proof()
    return tree


def _is_long(engine: Search) -> bool:
    return engine.effort >= LONG_SEARCH or (engine.nodes > 0 and engine.bound == -math.inf)


def _run(task: Task, engine: Search, cuts: Cuts | None) -> Steps:
    forms, own, nodes, weight = task.forms, engine.incumbent, _nodes(task, engine, cuts), task.forms.scaling.weight
    patience = Patience(task)
    while not engine.done:
        effort = engine.effort
        for candidate in found_by(partial(next, nodes, None), own):
            engine.tree.forget_proof()
            yield candidate
        if forms.problem.objective is not None:
            yield LowerBound(engine.bound / weight, engine.level / weight)
        if not engine.done:
            if patience.has_run_out(engine):
                yield Exhausted(STALLED)
            yield from node_steps(task, max(1.0, engine.effort - effort))
    if own.point is None:
        yield Refutation(forms.unscaled(engine.tree.outline()))
    yield Exhausted(ENDLESS if forms.is_nonconvex and engine.bound == -math.inf else "")


def _nodes(task: Task, engine: Search, cuts: Cuts | None) -> Iterator[None]:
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
        elif not spread(engine, executor, rewriting(task), cuts):
            executor = None
        if engine.latest is not None:
            task.tries.offer(*engine.latest)
        yield
