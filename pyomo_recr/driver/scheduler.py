"""Gives the next step to the stage that is furthest behind its share of the work, until the findings make a verdict.

A stage with no share runs to its end, in the table's order. The others take steps in turn, each with its share of the
search's work. A share shrinks while its stage fails, and a better point or bound restores it. A step that cannot be
paused waits until its share covers its estimate. With an objective, a stage that only looks for a point ends at the
first. For the methods, integers are fixed at their values nearest zero, and a crossover follows their steps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter

from pyomo_recr.driver.findings import Finding, Findings, Steps
from pyomo_recr.search.budget import Budget
from pyomo_recr.search.task import Task

PROGRESS = 0.02  # of the gap: a bound that closes less of it is no success


@dataclass(frozen=True, eq=False)
class Stage:
    """A row of the schedule. Its `share` of the work counts from the `start`, and an infinite one runs it to its end.

    Unless it `optimises`, it is dropped as soon as there is a solution.
    """

    name: str
    steps: Callable[[Task], Steps]
    applies: Callable[[Task], object]
    start: float = 0.0
    share: float = math.inf
    optimises: bool = False
    shrinks: bool = True

    def run(self, task: Task) -> Steps:
        yield from self.steps(task) if self.applies(task) else ()


class Run:
    def __init__(self, stage: Stage, task: Task, findings: Findings) -> None:
        self.stage, self.task, self.findings = stage, task, findings
        self._budget, self.due = Budget(task, stage.share, stage.shrinks), stage.start
        self._steps = stage.run(task)

    def step(self) -> bool:
        """Returns whether it has more."""
        findings, best, budget = self.findings, self.task.incumbent, self._budget
        if best.point is not None and not self.stage.optimises:
            return False
        self.task.monitor.stage, value, gap = self.stage.name, best.value, findings.gap
        with budget.spending():
            news = next(self._steps, math.inf)
            findings.take(news if isinstance(news, Finding) else None, self.stage.name)
        if best.value < value or findings.gap < (1 - PROGRESS) * gap:
            budget.reward()
        budget.ahead = news if isinstance(news, float) else 0.0
        self.due = self.stage.start + budget.due
        if not (findings.outcome or isinstance(news, Finding)):  # what a stage has found is taken even at the limit
            self.task.monitor.check()
        return budget.ahead < math.inf


class Scheduler:
    def __init__(self, task: Task, stages: list[Stage]) -> None:
        self.task, self.findings = task, Findings(task.incumbent)
        self._runs = [Run(stage, task, self.findings) for stage in stages]

    def run(self, dives: float = math.inf) -> Iterator[None]:
        """Pauses after every step. It stops where the tree search would have had the work of so many dives."""
        while not self.findings.outcome:
            if (run := min(self._runs, key=attrgetter("due"))).due > dives * self.task.dive_work:
                return
            if not run.step():
                self._runs.remove(run)
            yield
