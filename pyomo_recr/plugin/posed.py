"""All that a solve needs of a model. It holds nothing of Pyomo, so it can go to another process."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_recr.driver.task import Memory
from pyomo_recr.driver.two_readings import Doubt, solve_both
from pyomo_recr.lcp_forms import Start
from pyomo_recr.monitor import Log
from pyomo_recr.nonlinear.curved import Curved
from pyomo_recr.nonlinear.outer_solve import solve_curved
from pyomo_recr.nonlinear.policy import CurvedTask
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.result import Outcome


@dataclass(frozen=True, eq=False)
class Posed:
    """Beside a `curved` problem, `problem` is its linear conditions. `values` are the variables' own, or NaN."""

    problem: Problem
    doubt: Doubt | None
    start: Start
    curved: Curved | None = None
    is_warm: bool = False
    values: Start = None
    settle: Callable[[Vector], Vector] | None = None

    def solve(
        self, options: Options, memory: Memory, log: Log = None, began: float | None = None, sense: int = 1
    ) -> tuple[Outcome, Memory]:
        if self.curved is None or self.start is None:
            memory = replace(memory, values=self.values)
            return solve_both(self.problem, self.doubt, options, memory, self.start, log, began, sense)
        last = memory.point if memory.point is not None and len(memory.point) == len(self.start) else None
        starts = [self.start] if last is None or np.array_equal(last, self.start) else [last, self.start]
        is_warm = self.is_warm or last is not None
        task = CurvedTask(self.curved, self.problem, starts, is_warm, self.doubt is None, self.settle)
        outcome = solve_curved(task, options, log, began, sense)
        return outcome, Memory(memory.point if outcome.point is None else outcome.point)
