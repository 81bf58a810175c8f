"""The order of the stages, and the share of the effort that each gets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from pyomo_recr import stages
from pyomo_recr.reductions.blocks import blocks
from pyomo_recr.result import Outcome, Status
from pyomo_recr.stages import Steps
from pyomo_recr.work import Work


@dataclass(frozen=True)
class Stage:
    """It gets `steps` in its first round and twice as many in each later one, or runs to its end if that is None."""

    name: str
    run: Callable[[Work], Steps]
    steps: int | None = None
    first_round: int = 0
    optimises: bool = False  # whether it goes on once there is a solution and an objective


def decide(work: Work) -> Steps:
    """Run the stages in rounds until one of them gives a verdict."""
    optimising = work.problem.objective is not None
    plan = PAPER if work.options.method != "auto" else WITH_OBJECTIVE if optimising else STAGES
    running = {stage: stage.run(work) for stage in plan}
    for number in count():
        for stage, steps in running.items():
            if number < stage.first_round or (work.incumbent.point is not None and not stage.optimises):
                continue
            work.monitor.stage = stage.name
            for _ in islice(steps, stage.steps and stage.steps << min(number - stage.first_round, 20)):
                if work.outcome or (work.incumbent.point is not None and not (optimising and stage.optimises)):
                    break
                work.monitor.check()
                yield
            if not work.outcome and work.incumbent.point is not None and not optimising:
                work.conclude(Status.SOLVED, work.monitor.stage if stage.name == "paper" else stage.name)
            if work.outcome:
                return


def by_blocks(work: Work) -> Steps:
    """Decide independent blocks in turns, each by a schedule of its own."""
    parts, options, factors = blocks(work.original), work.options, work.scaling.factors
    finer = replace(options, rel_gap=options.rel_gap / 100, abs_gap=options.abs_gap / (len(parts) or 1))
    works = [Work(part.problem, replace(work.setting, options=finer)) for part in parts]
    running = {k: decide(part) for k, part in enumerate(works)}
    while running:
        for k, steps in list(running.items()):
            for _ in islice(steps, 100):
                yield
            if (outcome := works[k].outcome) and outcome.proof:
                work.outcome = replace(outcome, proof=parts[k].invert_proof(outcome.proof))
                return
            if outcome:
                del running[k]
        if all(part.incumbent.point is not None for part in works):
            v, weights = np.zeros(work.problem.n), np.zeros(len(factors))
            for part, own in zip(parts, works, strict=True):
                v[part.variables] = own.scaling.invert(own.incumbent.point)
                if own.incumbent.weights is not None:
                    weights[part.items] = own.incumbent.weights * own.scaling.factors / own.scaling.weight
            work.incumbent.offer(work.scaling.forward(v), weights / factors * work.scaling.weight)
            if work.original.objective is not None:
                work.bound = work.original.objective.constant + sum(part.bound for part in works)
    if not works or work.original.objective is None:
        return
    statuses = {part.outcome.status for part in works if part.outcome}
    if statuses == {Status.SOLVED} and work.bound * work.scaling.weight >= work.incumbent.cutoff:
        work.conclude(Status.SOLVED, "blocks")
    elif Status.FEASIBLE in statuses and statuses <= {Status.SOLVED, Status.FEASIBLE}:
        work.conclude(Status.FEASIBLE, "blocks")


WARM_START = Stage("warm start", stages.warm_start)
PROPAGATION = Stage("propagation", stages.propagation, optimises=True)
BLOCKS = Stage("blocks", by_blocks, optimises=True)
SEARCH = Stage("search", stages.search, 30, optimises=True)
STAGES = [
    WARM_START,
    PROPAGATION,
    Stage("active set", stages.active_set),
    Stage("farkas", stages.farkas),
    Stage("first lo", stages.first_lo),
    Stage("interior point", stages.interior),
    Stage("all tight", stages.all_tight),
    BLOCKS,
    Stage("douglas-rachford", stages.splitting, 20),
    Stage("lemke", stages.pivoting, 10),
    Stage("h-recr", stages.hybrid, 3, first_round=3),
    SEARCH,
]
WITH_OBJECTIVE = [WARM_START, PROPAGATION, BLOCKS, SEARCH]
PAPER = [Stage("paper", stages.paper), PROPAGATION, SEARCH]
