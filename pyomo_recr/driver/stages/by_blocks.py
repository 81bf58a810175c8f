"""Decides the independent blocks of a problem in turns, each by a schedule of its own, and joins their answers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile

import numpy as np

from pyomo_recr.driver.findings import Candidate, Exhausted, Findings, LowerBound, Refutation, Steps
from pyomo_recr.driver.rounds import Turn, decide
from pyomo_recr.driver.task import Task, prepare
from pyomo_recr.monitor import Stop
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.blocks import Block
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.result import Status

SHARE = 200  # steps; a hard block must not hide that another has no solution
GAP_SHARE = 100  # the blocks' gaps add up, so each gets a smaller one


def divide(task: Task, plan: Callable[[Task], list[Turn]]) -> Steps:
    """Leaves the verdict to the whole search where the blocks' own do not add up to one."""
    options, scaling = task.options, task.forms.scaling
    options = replace(options, rel_gap=options.rel_gap / GAP_SHARE, abs_gap=options.abs_gap / GAP_SHARE)
    found, running, tasks = {}, {}, {}
    for block in task.forms.blocks:
        start = None if task.start is None else scaling.invert(task.start)[block.variables]
        tasks[block] = part = prepare(block.problem, options, task.monitor, start)
        found[block] = Findings(part.new_incumbent())
        running[block] = decide(part, found[block], plan(part))
    task.tries.offer(0.0, partial(_joined_tries, scaling, found, tasks))
    while running:
        try:
            for block, steps in list(running.items()):
                yield from _share(steps, found[block])
                if outcome := found[block].outcome:
                    del running[block]
                    if outcome.proof:
                        yield Refutation([*block.invert_proof(outcome.proof)], outcome.stage)
        except Stop:
            yield from _joined(scaling, found, final=False)
            raise
        yield from _joined(scaling, found, final=not running)
    unproved = [part.outcome for part in found.values() if part.outcome and part.outcome.status != Status.SOLVED]
    if {outcome.status for outcome in unproved} == {Status.FEASIBLE}:
        yield Exhausted(max(outcome.message for outcome in unproved))


def _share(steps: Iterator[None], part: Findings) -> Iterator[None]:
    """A block's steps in one round. They end at its first point, so that a limit soon finds a point in every block."""
    had_point = part.incumbent.point is not None
    return takewhile(lambda _: had_point or part.incumbent.point is None, islice(steps, SHARE))


def _joined_tries(scaling: Scaling, found: dict[Block, Findings], tasks: dict[Block, Task]) -> Vector:
    v = np.zeros(scaling.original.n)
    for block, part in found.items():
        point = part.report(Status.FEASIBLE, "blocks").point
        point = tasks[block].best_try() if point is None else point
        v[block.variables] = np.clip(0.0, *block.problem.relaxation)[: block.problem.n] if point is None else point
    return scaling.forward(v)


def _joined(scaling: Scaling, found: dict[Block, Findings], final: bool) -> Steps:
    objective = scaling.original.objective
    v, duals, bound, level = np.zeros(scaling.original.n), np.zeros(len(scaling.factors)), 0.0, 0.0
    for block, part in found.items():
        best = part.report(Status.FEASIBLE, "blocks")
        if best.point is None:
            return
        v[block.variables] = best.point
        if block.problem.objective is not None:
            duals[block.items] = np.nan if best.duals is None else best.duals
            bound, level = bound + best.bound, level + part.level
    has_duals = objective is not None and np.isfinite(duals).all()
    yield Candidate(scaling.forward(v), duals / scaling.factors * scaling.weight if has_duals else None)
    if objective is not None:
        yield LowerBound(objective.constant + bound, objective.constant + level if final else -math.inf)
