"""Shares of the work, for the schedule's stages and the search's plug-ins alike. Each shrinks while it fails."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_recr.linalg.work import CALL, charge
from pyomo_recr.search.task import Task

HALVING = 10, 3  # dives' work without a success, after which a share has halved; and with an objective
SHRINKS = 8  # times, at most


class Budget:
    """Work that has led to a success is `paid` for, and counts once. Work since then counts as itself over the share.

    `ahead` is what the next step is expected to cost.
    """

    def __init__(self, task: Task, share: float, shrinks: bool = True) -> None:
        self._meter, self._share = task.monitor.meter, share
        self._halving = HALVING[task.problem.objective is not None] * task.dive_work if shrinks else math.inf
        self.paid = self.unpaid = self.ahead = 0.0

    @property
    def due(self) -> float:
        """The work that the tree search has done when this may take its next step."""
        if self._share == math.inf:
            return 0.0
        shrinkage = min(1 + self.unpaid / self._halving, SHRINKS)
        return self.paid + (shrinkage * self.unpaid + self.ahead) / self._share

    @contextmanager
    def spending(self) -> Iterator[None]:
        before, self.ahead = self._meter.work, 0.0
        yield
        charge(CALL)
        self.unpaid += max(self._meter.work - before, CALL)

    def reward(self) -> None:
        self.paid, self.unpaid = self.paid + self.unpaid, 0.0
