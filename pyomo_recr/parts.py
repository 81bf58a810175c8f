"""Decides the independent blocks of a problem in turns, and joins their answers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pyomo_recr.reductions.blocks import Block, blocks
from pyomo_recr.result import Status
from pyomo_recr.work import Work

TURN = 200  # steps; a hard block must not hide that another has no solution


def in_parts(work: Work, decide: Callable[[Work], Iterator[None]]) -> Iterator[None]:
    """Leaves the verdict to the whole search where the blocks' own do not add up to one."""
    parts = {block: _part(work, block) for block in blocks(work.original)}
    running = {block: decide(part) for block, part in parts.items()}
    while running:
        for block, steps in list(running.items()):
            yield from islice(steps, TURN)
            if (outcome := parts[block].outcome) and outcome.proof:
                work.outcome = replace(outcome, proof=block.invert_proof(outcome.proof))
                return
            if outcome:
                del running[block]
        _join(work, parts)
    statuses = {part.outcome.status for part in parts.values() if part.outcome}
    if work.original.objective is None or work.incumbent.point is None:
        return
    if statuses == {Status.SOLVED} and work.level * work.scaling.weight >= work.incumbent.cutoff:
        work.conclude(Status.SOLVED, "blocks")
    elif statuses - {Status.SOLVED} == {Status.FEASIBLE}:
        work.conclude(Status.FEASIBLE, "blocks")


def _part(work: Work, block: Block) -> Work:
    """The blocks' gaps add up, so each gets a smaller one."""
    options = replace(work.options, rel_gap=work.options.rel_gap / 100, abs_gap=work.options.abs_gap / 100)
    part = Work(block.problem, replace(work.setting, options=options))
    if work.start is not None:
        part.start = part.scaling.forward(work.scaling.invert(work.start)[block.variables])
    return part


def _join(work: Work, parts: dict[Block, Work]) -> None:
    """Offer the blocks' points as one, once each has one."""
    scaling, objective = work.scaling, work.original.objective
    v, duals, bound = np.zeros(work.problem.n), np.zeros(len(scaling.factors)), 0.0
    for block, part in parts.items():
        found = part.report(Status.FEASIBLE, "blocks")
        if found.point is None:
            return
        v[block.variables] = found.point
        if block.problem.objective is not None:
            duals[block.items], bound = np.nan if found.duals is None else found.duals, bound + found.bound
    known = objective is not None and np.isfinite(duals).all()
    work.incumbent.offer(scaling.forward(v), duals / scaling.factors * scaling.weight if known else None)
    if objective is not None:
        work.bound = objective.constant + bound
        work.level = objective.constant + sum(part.level for block, part in parts.items() if block.problem.objective)
