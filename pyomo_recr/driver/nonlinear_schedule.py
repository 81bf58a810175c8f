"""What runs in which order on a nonlinear problem, and the verdict that its result earns."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from pyomo_recr.driver.schedule import scheduler_for
from pyomo_recr.lcp_forms import Start
from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.checks.judge import Judge
from pyomo_recr.nonlinear.equilibria.attempts import Attempts
from pyomo_recr.nonlinear.equilibria.starts import restarts, usable, with_slopes
from pyomo_recr.nonlinear.interior.method import Settings
from pyomo_recr.nonlinear.optima.local_search import Local, LocalSearch
from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.nonlinear.sharing import Sharing
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.task import Task

RESTARTS = 12
RELAXED_STARTS = 1, 6  # without an objective, the slower relaxation runs after these restarts
MANY_REJECTIONS = 4  # after so many points that pass only in a limit, the slow methods would only find one more
REFUTING_DIVES = 10  # on the linear conditions
SMALL = 300  # variables: so few are worth a relaxation from the user's own start, even if a solution is known
STRONG, WEAK, NARROW = Settings(), Settings(first=1e-3, width=1e9), Settings(first=1e-2, width=1e3, push=1e-3)
LATER = Settings(push=0.3), NARROW, STRONG, WEAK
X = dict(runs=(STRONG, WEAK), third=0)
CORNER = 1e-5  # a kink is at its corner if this near, for the size of its arguments

ONLY_IN_A_LIMIT = (
    "Stalled: the conditions are met only as variables vanish at a pole or grow without end, and no solution was "
    "found. That does not show that there is none. If prices can all be scaled, fix one as the numeraire."
)
NOT_SHOWN = "Found a solution, and checked it. It is not shown to be a local optimum: {}."


class NonlinearTask(NamedTuple):
    """`conditions` are linear, and hold at every solution. `starts` may have NaN for a missing value.

    The first start `is_warm` if it is the solution of a problem like this one. Unless the problem `is_whole`, the model
    may have solutions that it lacks. `settle` gives the variables that translations have added their exact values.
    """

    nlp: NonlinearProblem
    conditions: Problem
    starts: list[Vector]
    is_warm: bool
    is_whole: bool
    settle: Callable[[Vector], Vector] | None = None


class NonlinearSchedule:
    def __init__(self, task: NonlinearTask, options: Options, monitor: Monitor) -> None:
        self._task, self._sharing, self._options, self._monitor = task, Sharing(task.nlp), options, monitor
        self._solve_linear = partial(_solve_linear, monitor)
        self.judge = Judge(options.tolerance, monitor)
        self._attempts = Attempts(options, monitor, self.judge, self._solve_linear)
        self._search = LocalSearch(self._sharing.nlp, options, monitor, self.judge, self._solve_linear, self._settled)

    def completed(self, outcome: Outcome) -> Outcome:
        """In the model's own variables, and with where its best try is heading."""
        return self._sharing.invert(replace(outcome, heading=None if outcome.best_try is None else self.judge.heading))

    def best_try(self) -> Vector | None:
        if self.judge.rejected is not None:
            return self.judge.rejected.v
        tries = [point for point in (self._attempts.nearest, self._search.relaxed) if point is not None]
        with np.errstate(all="ignore"):
            return min(tries, key=lambda point: point.error).v if tries else None

    def decide(self) -> Outcome:
        starts = self._starts()
        first = next(starts)
        if self._task.nlp.linear.objective is None:
            found = self._attempts.quickly(first)
            if found is None and (refuted := self._refuted()) is not None:
                return refuted
            if found := found or self._equilibrium(first, starts):
                return Outcome(Status.SOLVED, self._monitor.stage, point=found.v)
        else:
            local = self._from_start(first)
            if local is None and (refuted := self._refuted()) is not None:
                return refuted
            if local := local or self._optimum(first, starts):
                return self._verdict(local if local.is_optimal else self._search.descend(local))
        return Outcome(Status.STALLED, "restarts", "" if self.judge.rejected is None else ONLY_IN_A_LIMIT)

    def _from_start(self, start: Point) -> Local | None:
        search, problem = self._search, self._task.nlp.linear
        if not start.has_value:
            return None
        solution = self._attempts.if_determined(start)
        found = [] if solution is None else [search.first_look(Local(solution))]
        if self._task.is_warm and not found and (near := search.on_nearest_piece(Local(start))):
            found = [search.first_look(near)]
        if found and (self._task.is_warm or (found[0].is_optimal and not self._has_cheap_choices())):
            return found[0]
        for settings in X["runs"]:
            if local := search.by_relaxation(with_slopes(start), settings):
                found.append(local)
                if local.is_trusted and not self._has_cheap_choices():
                    break
        if found and self._has_cheap_choices() and X["third"] and (not all(local.is_trusted for local in found) or X["third"] == 2):
            if local := self._from_solution(start, self._attempts.quickly(start), 0):
                found.append(local)
        return self._best(found)

    def _best(self, found: list[Local]) -> Local | None:
        best = min(found, key=lambda local: local.point.value, default=None)
        return best if best is None or best.is_optimal else self._search.first_look(best)

    def _has_cheap_choices(self) -> bool:
        problem = self._task.nlp.linear
        return problem.n <= SMALL and len(problem.choices) > 0

    def _from_solution(self, start: Point, solution: Point | None, number: int) -> Local | None:
        search = self._search
        if solution is None:
            local = search.by_relaxation(with_slopes(start), LATER[number % len(LATER)]) if start.has_value else None
            if local is None and search.relaxed is not None:
                solution = self._attempts.quickly(search.relaxed)
            if solution is None:
                return self._best([local] if local else [])
        known = search.first_look(Local(solution))
        local = None if known.is_optimal else search.by_relaxation(with_slopes(solution), NARROW)
        return self._best([known, local] if local else [known])

    def _restarted(self, first: Point, later: Iterator[Point]) -> Iterator[tuple[Point, Point | None]]:
        """Each start, and a solution if one is found. The slow method lags by one, as a new start is the better bet."""
        for before, start in pairwise(chain([first], later)):
            found = self._attempts.quickly(start)
            yield start, found if found or self._is_in_vain() else self._attempts.thoroughly(before)

    def _is_in_vain(self) -> bool:
        return self.judge.rejections >= MANY_REJECTIONS

    def _equilibrium(self, first: Point, later: Iterator[Point]) -> Point | None:
        for number, (start, found) in enumerate(self._restarted(first, later)):
            if found is not None:
                return found
            is_due = number in RELAXED_STARTS and start.has_value and not self._is_in_vain()
            if is_due and (local := self._search.by_relaxation(start, STRONG)):
                return local.point
        return None

    def _optimum(self, first: Point, later: Iterator[Point]) -> Local | None:
        optima = (self._from_solution(*both, number) for number, both in enumerate(self._restarted(first, later)))
        return next(filter(None, optima), None)

    def _starts(self) -> Iterator[Point]:
        nlp, rng = self._task.nlp, np.random.default_rng(self._options.seed)
        given = [usable(nlp, start, rng) for start in self._task.starts]
        starts, shared = chain(given, islice(restarts(nlp, given[0].v, rng), RESTARTS)), self._sharing.nlp
        return starts if shared is nlp else (shared.at(self._sharing.forward(start.v)) for start in starts)

    def _settled(self, v: Vector) -> Vector:
        n = self._task.nlp.linear.n
        return v if self._task.settle is None else np.append(self._task.settle(v[:n]), v[n:])

    def _refuted(self) -> Outcome | None:
        self._monitor.stage = "linear part"
        outcome = self._solve_linear(self._task.conditions, self._options, REFUTING_DIVES, None)
        return None if outcome.proof is None else replace(outcome, stage="linear part")

    def _verdict(self, local: Local) -> Outcome:
        point, stage = local.point, self._monitor.stage
        duals = None if local.duals is None else np.append(point.reduced_costs(local.duals), local.duals)
        if (doubt := self._doubt(local)) is None:
            return Outcome(Status.LOCALLY_OPTIMAL, stage, point=point.v, duals=duals)
        return Outcome(Status.FEASIBLE, stage, NOT_SHOWN.format(doubt), point.v)

    def _doubt(self, local: Local) -> str | None:
        if local.runs_away:
            return "the objective improves as variables grow without end, so it may be unbounded"
        if local.is_steep:
            return "the objective goes on falling in ever shorter steps, as it does toward a pole"
        if not local.is_optimal:
            return "the check of the adjacent pieces does not rule out a descent"
        if local.point.least_kink() <= CORNER:
            return "it lies on a corner of an abs, max, min or Expr_if inside a nonlinear term"
        return None if self._task.is_whole else "a side of a pair has become a constant, and can be read in two ways"


def _solve_linear(monitor: Monitor, problem: Problem, options: Options, dives: float, start: Start) -> Outcome:
    with monitor.quietly():
        scheduler = scheduler_for(Task(problem, replace(options, executor=None), monitor, start))
        for _ in scheduler.run(dives):
            pass
    return scheduler.findings.outcome or scheduler.findings.report(Status.NODE_LIMIT, monitor.stage)
