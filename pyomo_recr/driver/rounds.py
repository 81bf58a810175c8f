"""Gives the stages their turns, round after round, until their findings make a verdict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

from pyomo_recr.driver.findings import Findings, Steps
from pyomo_recr.driver.task import Task

DOUBLINGS = 20  # of a budget; a million times the first is as good as endless


@dataclass(frozen=True, eq=False)
class Turn:
    """A row of the schedule. Unless it `optimises`, it is dropped as soon as there is a solution."""

    name: str
    stage: Callable[[Task], Steps]
    applies: Callable[[Task], object]
    budget: int | None = None
    optimises: bool = False


def always(task: Task) -> bool:
    return True


def decide(task: Task, findings: Findings, turns: list[Turn]) -> Iterator[None]:
    """Pauses after every step of every stage."""
    task = replace(task, best=lambda: findings.incumbent.point)
    running = {turn: _steps(turn, task, findings) for turn in turns}
    for number in count():
        growth = 2 ** min(number, DOUBLINGS)
        for turn, steps in running.items():
            task.monitor.stage = turn.name
            yield from islice(steps, None if turn.budget is None else turn.budget * growth)
            if findings.outcome:
                return
        task.monitor.check()


def _steps(turn: Turn, task: Task, findings: Findings) -> Iterator[None]:
    def needed() -> bool:
        return not findings.outcome and (turn.optimises or findings.incumbent.point is None)

    if not (needed() and turn.applies(task)):
        return
    for finding in turn.stage(task):
        if finding is None:
            task.monitor.check()
            yield
        else:
            findings.take(finding, turn.name)
        if not needed():
            break
    if not findings.outcome and findings.incumbent.point is not None:
        yield  # the point is passed on now, as the next stage's first step may outlast the time limit
