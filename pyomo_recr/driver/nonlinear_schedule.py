"""What runs in which order on a nonlinear problem, and the verdict that its result earns."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from pyomo_recr.driver.schedule import scheduler_for
from pyomo_recr.lcp_forms import Start
from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.checks.judge import Judge
from pyomo_recr.nonlinear.equilibria.chord import Chord
from pyomo_recr.nonlinear.equilibria.starts import restarts, usable
from pyomo_recr.nonlinear.integers import Branching, restricted, whole_bounds
from pyomo_recr.nonlinear.local_solve import LocalSolve
from pyomo_recr.nonlinear.optima.local_search import Local
from pyomo_recr.nonlinear.problem import NonlinearProblem, Point, linear_conditions
from pyomo_recr.nonlinear.sharing import Sharing
from pyomo_recr.nonlinear.tools import Tools
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.task import Task

RESTARTS = 12
REFUTING_DIVES = 10  # on the linear conditions
CORNER = 1e-5  # a kink is at its corner if this near, for the size of its arguments

ONLY_IN_A_LIMIT = (
    "Stalled: the conditions are met only as variables vanish at a pole or grow without end, and no solution was "
    "found. That does not show that there is none. If prices can all be scaled, fix one as the numeraire."
)
NOT_WHOLE = (
    "Stalled: branching over local solves found no solution with whole values for the integer variables. "
    "That does not show that there is none."
)
BY_BRANCHING = (
    "Found a solution, and checked it. Its integer variables come from branching over local solves, "
    "which is a heuristic, so other values may be better."
)
NOT_SHOWN = "Found a solution, and checked it. It is not shown to be a local optimum: {}."


class NonlinearTask(NamedTuple):
    """With the nonlinear terms, `widest` holds at every solution. `starts` may have NaN for a missing value.

    The first start `is_warm` if it is the solution of a problem like this one. Unless the problem `is_whole`, the model
    may have solutions that it lacks. `settle` gives the variables that translations have added their exact values.
    """

    nlp: NonlinearProblem
    widest: Problem
    starts: list[Vector]
    is_warm: bool
    is_whole: bool
    chord: Chord
    settle: Callable[[Vector], Vector] | None = None


class NonlinearSchedule:
    def __init__(self, task: NonlinearTask, options: Options, monitor: Monitor) -> None:
        self._task, self._sharing, self._options, self._monitor = task, Sharing(task.nlp), options, monitor
        self.judge, self._whole = Judge(options.tolerance, monitor), self._sharing.nlp
        self._tools = Tools(
            options, monitor, self.judge, task.chord, partial(_solve_linear, monitor), self._settled, self._note
        )
        self._has_integers = len(task.nlp.linear.integers) > 0
        self._relaxed = self._whole
        if self._has_integers:
            self._relaxed = restricted(self._whole, *whole_bounds(self._whole, options.tolerance))
        self._local = LocalSolve(self._relaxed, self._tools)

    def completed(self, outcome: Outcome) -> Outcome:
        """In the model's own variables, and with where its best try is heading."""
        return self._sharing.invert(replace(outcome, heading=None if outcome.best_try is None else self.judge.heading))

    def best_try(self) -> Vector | None:
        point = self.judge.rejected or self._local.best_try()
        return None if point is None else point.v

    def decide(self) -> Outcome:
        starts = self._starts()
        first = next(starts)
        local = self._local.first(first, self._task.is_warm and not self._has_integers)
        if (local is None or self._has_integers) and (refuted := self._refuted()) is not None:
            return refuted
        if (local := local or self._local.again(first, starts)) is None:
            return Outcome(Status.STALLED, "restarts", "" if self.judge.rejected is None else ONLY_IN_A_LIMIT)
        return self._by_branching(first, local) if self._has_integers else self._verdict(self._local.finished(local))

    def _by_branching(self, first: Point, relaxed: Local) -> Outcome:
        tree = Branching(self._whole, self._tools)
        tree.try_nearest(first.v)
        tree.try_nearest(relaxed.point.v)
        if (point := tree.solve(self._local.finished(relaxed).point)) is None:
            return Outcome(Status.STALLED, "branching", NOT_WHOLE)
        if self._whole.linear.objective is None:
            return Outcome(Status.SOLVED, "branching", point=point.v)
        solve = LocalSolve(point.nlp, self._tools)
        last = solve.finished(solve.first(point, is_warm=False) or Local(point))
        self._note(last.point)
        message = NOT_SHOWN.format(self._doubt(last)) if last.runs_away else BY_BRANCHING
        return Outcome(Status.FEASIBLE, "branching", message, self._monitor.point)

    def _note(self, solution: Point) -> None:
        """One whose objective has another origin, or whose integers were relaxed, does not count."""
        integers, monitor = solution.v[self._whole.linear.integers], self._monitor
        if (
            solution.nlp.origin is None
            and (integers == np.round(integers)).all()
            and solution.value < monitor.incumbent
        ):
            monitor.point, monitor.incumbent = solution.v, solution.value

    def _starts(self) -> Iterator[Point]:
        nlp, rng = self._task.nlp, np.random.default_rng(self._options.seed)
        given = (usable(nlp, start, rng) for start in self._task.starts)
        first = next(given)
        starts, shared = chain([first], given, islice(restarts(nlp, first.v, rng), RESTARTS)), self._relaxed
        return starts if shared is nlp else (shared.at(self._sharing.forward(start.v)) for start in starts)

    def _settled(self, v: Vector) -> Vector:
        n = self._task.nlp.linear.n
        return v if self._task.settle is None else np.append(self._task.settle(v[:n]), v[n:])

    def _refuted(self) -> Outcome | None:
        self._monitor.stage = "linear part"
        conditions = linear_conditions(self._task.widest, self._task.nlp.is_nonlinear)
        outcome = self._tools.solve_linear(conditions, self._options, REFUTING_DIVES, None)
        return None if outcome.proof is None else replace(outcome, stage="linear part")

    def _verdict(self, local: Local) -> Outcome:
        point, stage = local.point, self._monitor.stage
        if self._whole.linear.objective is None:
            self._task.chord.remember(point)
            return Outcome(Status.SOLVED, stage, point=point.v)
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
