"""What runs in which order on a nonlinear problem, and the verdict that its result earns."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.curved import Curved, Point
from pyomo_recr.nonlinear.equilibria.attempts import Attempts
from pyomo_recr.nonlinear.equilibria.starts import restarts, usable
from pyomo_recr.nonlinear.linear_solves import solve_linear
from pyomo_recr.nonlinear.optima.local_search import Local, LocalSearch
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.result import Outcome, Status

RESTARTS = 12
RELAXED_STARTS = 1, 6  # without an objective, the slower relaxation runs after these restarts
REFUTING_STEPS = 2000  # of the schedule, on the linear conditions
SMALL = 300  # variables: so few are worth a relaxation from the user's own start, even if a solution is known
FEW_PAIRS = 0.1  # for each variable
CORNER = 1e-5  # a kink is at its corner if this near, for the size of its arguments

VANISHED = (
    "Found a solution, and checked it. It has variables that are all but zero, where a function of them has no value "
    "at zero. If they are prices, fix one as the numeraire."
)
FADING = (
    "Stalled: the conditions are met ever more nearly as variables grow without end, but no solution was found. "
    "That does not show that there is none."
)
NOT_SHOWN = "Found a solution, and checked it. It is not shown to be a local optimum: {}."


class CurvedTask(NamedTuple):
    """`conditions` are linear, and hold at every solution. `starts` may have NaN for a missing value.

    The first start `is_warm` if it is the solution of a problem like this one. Unless the problem `is_whole`, the model
    may have solutions that it lacks.
    """

    curved: Curved
    conditions: Problem
    starts: list[Vector]
    is_warm: bool
    is_whole: bool


class Policy:
    def __init__(self, task: CurvedTask, options: Options, monitor: Monitor) -> None:
        self._task, self._options, self._monitor = task, options, monitor
        self._attempts, self._search = Attempts(options, monitor), LocalSearch(task.curved, options, monitor)

    @property
    def best_try(self) -> Vector | None:
        tries = [point for point in (self._attempts.nearest, self._search.relaxed) if point is not None]
        with np.errstate(all="ignore"):
            return min(tries, key=lambda point: point.error).v if tries else None

    def decide(self) -> Outcome:
        starts = self._starts()
        first, has_objective = next(starts), self._task.curved.linear.objective is not None
        found = self._attempts.from_start(first, is_thorough=not has_objective)
        if found is None and (refuted := self._refuted()) is not None:
            return refuted
        outcome = self._optimum(first, found, starts) if has_objective else self._equilibrium(found, starts)
        nearest = self._attempts.nearest
        is_fading = nearest is not None and nearest.residual <= self._options.tolerance
        return outcome or Outcome(Status.STALLED, "restarts", FADING * is_fading)

    def _equilibrium(self, found: Point | None, later: Iterator[Point]) -> Outcome | None:
        attempts = self._attempts
        for number, start in enumerate(later if found is None else ()):
            found = attempts.from_start(start, is_thorough=True)
            if found is None and number in RELAXED_STARTS and attempts.suspect is None and start.has_value:
                local = self._search.by_relaxation(start)
                found = local.point if local is not None and attempts.accepts(start, local.point) else None
            if found is not None:
                break
        if found is not None:
            return Outcome(Status.SOLVED, self._monitor.stage, point=found.v)
        if attempts.suspect is not None:
            return Outcome(Status.SOLVED, self._monitor.stage, VANISHED, attempts.suspect.v)
        return None

    def _optimum(self, first: Point, found: Point | None, later: Iterator[Point]) -> Outcome | None:
        local = self._optimised(first, found, self._task.is_warm)
        for start in later if local is None else ():
            if local := self._optimised(start, self._attempts.from_start(start, is_thorough=True), is_warm=False):
                break
        if local is None and self._attempts.suspect is not None:
            local = self._search.descend(Local(self._attempts.suspect))
        return None if local is None else self._verdict(local)

    def _starts(self) -> Iterator[Point]:
        curved, rng = self._task.curved, np.random.default_rng(self._options.seed)
        given = [usable(curved, start, rng) for start in self._task.starts]
        return chain(given, islice(restarts(curved, given[0].v, rng), RESTARTS))

    def _refuted(self) -> Outcome | None:
        self._monitor.stage = "linear part"
        outcome = solve_linear(self._task.conditions, self._options, self._monitor, REFUTING_STEPS)
        return None if outcome.proof is None else replace(outcome, stage="linear part")

    def _optimised(self, start: Point, solution: Point | None, is_warm: bool) -> Local | None:
        """The relaxation tends to the better optima, and a warm start is mostly next to one."""
        search, problem = self._search, self._task.curved.linear
        start = solution if solution is not None and not self._is_worth_a_fresh_start() else start
        known = None if solution is None else search.first_look(solution)
        if known is not None and is_warm and not known.is_optimal:
            known = search.descend(known)
        if known is not None and known.is_optimal and (is_warm or not len(problem.choices) or problem.n > SMALL):
            return known
        found = search.by_relaxation(start) if start.has_value else None
        if found is None and search.relaxed is not None:
            nearby = self._attempts.from_start(search.relaxed, is_thorough=known is None)
            found = None if nearby is None else search.first_look(nearby)
        candidates = [local for local in (known, found) if local is not None]
        best = min(candidates, key=lambda local: local.point.value, default=None)
        return best if best is None or best.is_optimal else search.descend(best)

    def _is_worth_a_fresh_start(self) -> bool:
        """From a solution, the relaxation is faster, but keeps to the pieces nearby. A start from which Newton's method
        has failed is slow, and worth that only if there are many pieces.
        """
        problem = self._task.curved.linear
        return problem.n <= SMALL and (self._monitor.stage == "newton" or len(problem.pairs) >= FEW_PAIRS * problem.n)

    def _verdict(self, local: Local) -> Outcome:
        point, stage = local.point, self._monitor.stage
        duals = None if local.duals is None else np.append(point.reduced_costs(local.duals), local.duals)
        if (doubt := self._doubt(local)) is None:
            return Outcome(Status.LOCALLY_OPTIMAL, stage, point=point.v, duals=duals)
        return Outcome(Status.FEASIBLE, stage, NOT_SHOWN.format(doubt), point.v)

    def _doubt(self, local: Local) -> str | None:
        if local.runs_away:
            return "the objective improves as variables grow without end, so it may be unbounded"
        if not local.is_optimal:
            return "the check of the adjacent pieces does not rule out a descent"
        if local.point.least_kink() <= CORNER:
            return "it lies on a corner of an abs, max, min or Expr_if inside a nonlinear term"
        return None if self._task.is_whole else "a side of a pair has become a constant, and can be read in two ways"
