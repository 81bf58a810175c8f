"""All that a solve needs of a model. It holds nothing of Pyomo, so it can go to another process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_recr.driver.nonlinear_schedule import NonlinearTask
from pyomo_recr.driver.pessimistic import solve_pessimistic
from pyomo_recr.driver.solve import Memory, solve_again
from pyomo_recr.driver.submission import submitted
from pyomo_recr.driver.two_readings import Doubt, solve_both
from pyomo_recr.driver.with_followers import solve_with_followers
from pyomo_recr.lcp_forms import Start
from pyomo_recr.monitor import Log
from pyomo_recr.nonlinear.equilibria.chord import Chord
from pyomo_recr.nonlinear.problem import NonlinearProblem
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.ties import Stakes
from pyomo_recr.result import Outcome


@dataclass(frozen=True, eq=False)
class Posed:
    """Beside an `nlp`, `problem` is its linear part, in the wider reading. `values` are the variables' own, or NaN."""

    problem: Problem
    doubt: Doubt | None
    start: Start
    nlp: NonlinearProblem | None = None
    is_warm: bool = False
    values: Start = None
    settle: Callable[[Vector], Vector] | None = None
    stakes: Stakes | None = None  # of a leader who cannot count on ties

    def outcome(self, options: Options) -> Outcome:
        """Of a solve that keeps nothing."""
        return self.solve(options, Memory())[0]

    def submitted(self, options: Options, executor: Any) -> Callable[[], Outcome]:
        return submitted(self.outcome, options, executor)

    def solve(
        self, options: Options, memory: Memory, log: Log = None, began: float | None = None, sense: int = 1
    ) -> tuple[Outcome, Memory]:
        if self.stakes is not None:
            return solve_pessimistic(self.problem, self.stakes, options, log, began, sense), Memory()
        if self.problem.followers:
            return solve_with_followers(self.problem, options, log, began, sense), Memory()
        if self.nlp is None or self.start is None:
            memory = replace(memory, values=self.values)
            return solve_both(self.problem, self.doubt, options, memory, self.start, log, began, sense)
        last = memory.point if memory.point is not None and len(memory.point) == len(self.start) else None
        starts = [self.start] if last is None or np.array_equal(last, self.start) else [last, self.start]
        is_warm = self.is_warm or last is not None
        chord = Chord() if last is None or memory.chord is None else memory.chord
        task = NonlinearTask(self.nlp, self.problem, starts, is_warm, self.doubt is None, chord, self.settle)
        outcome, _ = solve_again(self.nlp.linear, options, Memory(), None, log, began, sense, nonlinear=task)
        return outcome, Memory(memory.point) if outcome.point is None else Memory(outcome.point, chord=chord)
