"""Decides the independent blocks of a problem in turns, each by a schedule of its own, and joins their answers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from pyomo_recr.driver.findings import Exhausted, LowerBound, Refutation, Steps
from pyomo_recr.driver.scheduler import Scheduler
from pyomo_recr.monitor import Stop
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.blocks import Block
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.result import Status
from pyomo_recr.search.incumbent import Candidate
from pyomo_recr.search.task import Task

ROUND = 5  # dives; a hard block must not hide that another has no solution
GAP_SHARE = 100  # the blocks' gaps add up, so each gets a smaller one


def solve(scheduler_for: Callable[[Task], Scheduler], task: Task) -> Steps:
    """Leaves the verdict to the whole search where the blocks' own do not add up to one."""
    options, scaling, parts = task.options, task.forms.scaling, dict[Block, Scheduler]()
    options = replace(options, rel_gap=options.rel_gap / GAP_SHARE, abs_gap=options.abs_gap / GAP_SHARE)
    for block in task.forms.blocks:
        start = None if task.start is None else scaling.invert(task.start)[block.variables]
        parts[block] = scheduler_for(Task(block.problem, options, task.monitor, start))
    task.note_try(0.0, partial(_joined_tries, scaling, parts))
    running, dives = parts, 0
    while running:
        dives += ROUND
        try:
            for block, part in running.items():
                yield from _turn(part, dives)
                if (outcome := part.findings.outcome) and outcome.proof:
                    yield Refutation([*block.invert_proof(outcome.proof)], outcome.stage)
        except Stop:
            yield from _joined(scaling, parts, final=False)
            raise
        running = {block: part for block, part in parts.items() if not part.findings.outcome}
        yield from _joined(scaling, parts, final=not running)
    outcomes = [part.findings.outcome for part in parts.values()]
    unproved = [outcome for outcome in outcomes if outcome and outcome.status != Status.SOLVED]
    if {outcome.status for outcome in unproved} == {Status.FEASIBLE}:
        yield Exhausted(max(outcome.message for outcome in unproved))


def _turn(part: Scheduler, dives: int) -> Steps:
    """It ends at the block's first point, so that a limit soon finds a point in every block."""
    had_point = part.task.incumbent.point is not None
    return takewhile(lambda _: had_point or part.task.incumbent.point is None, part.run(dives))


def _joined_tries(scaling: Scaling, parts: dict[Block, Scheduler]) -> Vector:
    v = np.zeros(scaling.original.n)
    for block, part in parts.items():
        point = part.findings.report(Status.FEASIBLE, "blocks").point
        point = part.task.best_try() if point is None else point
        v[block.variables] = np.clip(0.0, *block.problem.relaxation)[: block.problem.n] if point is None else point
    return scaling.forward(v)


def _joined(scaling: Scaling, parts: dict[Block, Scheduler], final: bool) -> Steps:
    objective = scaling.original.objective
    v, duals, bound, level = np.zeros(scaling.original.n), np.zeros(len(scaling.factors)), 0.0, 0.0
    for block, part in parts.items():
        best = part.findings.report(Status.FEASIBLE, "blocks")
        if best.point is None:
            return
        v[block.variables] = best.point
        if block.problem.objective is not None:
            duals[block.items] = np.nan if best.duals is None else best.duals
            bound, level = bound + best.bound, level + part.findings.level
    has_duals = objective is not None and np.isfinite(duals).all()
    yield Candidate(scaling.forward(v), duals / scaling.factors * scaling.weight if has_duals else None)
    if objective is not None:
        yield LowerBound(objective.constant + bound, objective.constant + level if final else -math.inf)
