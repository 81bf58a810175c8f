"""The complete search, which decides whatever the other stages leave. It prunes by an incumbent of its own."""

from collections.abc import Iterator
from itertools import repeat
from operator import is_not

from pyomo_recr.driver.findings import Candidate, Exhausted, LowerBound, Refutation, Steps
from pyomo_recr.driver.new_search import new_search
from pyomo_recr.driver.spread_search import spread
from pyomo_recr.driver.task import Task
from pyomo_recr.methods.douglas_rachford import strides_per_node
from pyomo_recr.monitor import Stop
from pyomo_recr.search.branch_and_prune import Search


def search(task: Task) -> Steps:
    forms, engine = task.forms, new_search(task, task.forms.tree())
    own, nodes, weight = engine.incumbent, _nodes(task, engine), forms.scaling.weight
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
        if engine.goal.proves and forms.problem.objective is not None:
            yield LowerBound(engine.bound / weight, engine.level / weight)
        if not engine.done:
            yield from repeat(None, strides_per_node(forms.problem.m))
    if own.point is None:
        yield Refutation(forms.unscaled(engine.tree.outline()))
    yield Exhausted()


def _nodes(task: Task, engine: Search) -> Iterator[None]:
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
        elif not spread(engine, executor):
            executor = None
        yield
