"""Solves a nonconvex QP through its optimality conditions, where the tree is finite and its nodes need no envelope."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_recr.driver.findings import LowerBound, Steps
from pyomo_recr.driver.scheduler import Scheduler
from pyomo_recr.reductions.optimality_conditions import optimality_conditions
from pyomo_recr.search.pieces import optimiser
from pyomo_recr.search.task import Task

GAP_SHARE = 0.5  # the two objectives agree only to rounding


def fits(task: Task) -> bool:
    """The optimum must be attained. On a box alone, the envelopes and their cuts do better."""
    problem = task.problem
    is_plain = problem.m > 0 and not len(problem.pairs) and not len(problem.integers)
    return is_plain and task.forms.is_nonconvex and bool(np.isfinite(task.forms.ranges).all())


def solve(scheduler_for: Callable[[Task], Scheduler], task: Task) -> Steps:
    options, scaling, problem = task.options, task.forms.scaling, task.problem
    options = replace(options, rel_gap=GAP_SHARE * options.rel_gap, abs_gap=GAP_SHARE * options.abs_gap)
    part = scheduler_for(Task(optimality_conditions(scaling.original), options, task.monitor))
    best, last = part.task.incumbent, None
    for _ in part.run():
        if best.point is not None and best.point is not last:
            last = best.point
            task.incumbent.offer(v := scaling.forward(best.scaling.invert(last)[: problem.n]))
            if best.value / best.scaling.weight <= task.incumbent.ceiling / scaling.weight:
                optimiser(task).descend(problem.items(v))
        yield LowerBound(part.findings.bound, part.findings.level) if part.findings.bound < np.inf else None
