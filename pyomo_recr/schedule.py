"""The order of the stages, and the share of the effort that each gets."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, islice

from pyomo_recr import stages
from pyomo_recr.parts import in_parts
from pyomo_recr.result import Status
from pyomo_recr.stages import Steps
from pyomo_recr.work import Work


@dataclass(frozen=True)
class Stage:
    """It gets `steps` in its first round and twice as many in each later one, or runs to its end if that is None."""

    name: str
    run: Callable[[Work], Steps]
    steps: int | None = None
    optimises: bool = False  # whether it goes on once there is a solution and an objective


def decide(work: Work) -> Steps:
    """Run the stages in rounds until one of them gives a verdict."""
    optimising = work.problem.objective is not None
    running = {stage: stage.run(work) for stage in _plan(work)}
    for number in count():
        for stage, steps in running.items():
            if work.incumbent.point is not None and not stage.optimises:
                continue
            work.monitor.stage = stage.name
            for _ in islice(steps, stage.steps and stage.steps << min(number, 20)):
                if work.outcome or (work.incumbent.point is not None and not (optimising and stage.optimises)):
                    break
                work.monitor.check()
                yield
            if not work.outcome and work.incumbent.point is not None and not optimising:
                work.conclude(Status.SOLVED, work.monitor.stage if stage.name == "paper" else stage.name)
            if work.outcome:
                return


def by_blocks(work: Work) -> Steps:
    return in_parts(work, decide)


PROPAGATION = Stage("propagation", stages.propagation, optimises=True)
BLOCKS = Stage("blocks", by_blocks, optimises=True)
SEARCH = Stage("search", stages.search, 30, optimises=True)
STAGES = [
    Stage("warm start", stages.warm_start),
    PROPAGATION,
    Stage("active set", stages.active_set),
    Stage("farkas", stages.farkas),
    Stage("first lo", stages.first_lo),
    Stage("interior point", stages.interior),
    Stage("all tight", stages.all_tight),
    Stage("relaxation", stages.relaxation),
    BLOCKS,
    Stage("more active set", stages.more_active_set, 300),
    Stage("lemke", stages.pivoting, 20),
    Stage("douglas-rachford", stages.splitting, 20),
    Stage("h-recr", stages.hybrid, 4),
    SEARCH,
]
PAPER = [Stage("paper", stages.paper), PROPAGATION, SEARCH]


def _plan(work: Work) -> list[Stage]:
    """With an objective, the search finds its own points; the other stages run only if it has none at first."""
    if work.options.method != "auto":
        return PAPER
    if work.problem.objective is None:
        return STAGES
    return sorted(STAGES, key=lambda stage: not stage.optimises)
