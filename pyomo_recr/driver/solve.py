"""From a problem to an outcome, within the limits."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_recr.driver import first_try
from pyomo_recr.driver.last_check import passes
from pyomo_recr.driver.nonlinear_schedule import NonlinearSchedule, NonlinearTask
from pyomo_recr.driver.proving import NoProof, prove
from pyomo_recr.driver.schedule import scheduler_for
from pyomo_recr.driver.stages.search import UNPROVED
from pyomo_recr.feasibility import checked
from pyomo_recr.lcp_forms import Start
from pyomo_recr.linalg.storage import Matrix
from pyomo_recr.monitor import Log, Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.result import BlockBound, History, Outcome, Status
from pyomo_recr.search.task import Memory, Task
from pyomo_recr.subsolvers.choose import tried
from pyomo_recr.version import __version__

MESSAGES = {
    Status.SOLVED: "Found a solution, and checked it.",
    Status.INFEASIBLE: "There is no solution; the certificate proves it.",
    Status.UNBOUNDED: "The objective is unbounded along a ray that keeps every pair.",
    Status.LOCALLY_OPTIMAL: "Found a solution, and checked it. No adjacent piece descends from it.",
    Status.FEASIBLE: UNPROVED,
    Status.STALLED: "Stalled: no method found a solution from any start. That does not show that there is none.",
    Status.TIME_LIMIT: "Stopped at the time limit.",
    Status.NODE_LIMIT: "Stopped at the node limit.",
    Status.MEMORY_LIMIT: "Stopped at the memory limit.",
    Status.INTERRUPTED: "Interrupted.",
    Status.NUMERICAL_FAILURE: (
        "Rounding errors prevented both a solution and a proof that there is none. "
        "Rescale the model, or change the tolerance."
    ),
}


def solve(problem: Problem, options: Options, **keywords: Any) -> Outcome:
    return solve_again(problem, options, Memory(), **keywords)[0]


@np.errstate(all="ignore")
def solve_plain_lcp(M: Matrix, q: Vector, problem: Callable[[], Problem], options: Options, began: float) -> Outcome:
    """As `solve` with no start and no log, but the `problem` is made only if the first try has failed."""
    monitor, options = Monitor(options.time_limit, None, began), tried(options)
    try:
        x = first_try.on_lcp(M, q, options, monitor)
    except Stop as stop:
        return Outcome(stop.status, monitor.stage, MESSAGES[stop.status], history=monitor.history)
    if x is not None:
        return Outcome(Status.SOLVED, monitor.stage, MESSAGES[Status.SOLVED], point=x, history=monitor.history)
    outcome = solve(problem(), options, began=began, is_tried=True)
    return replace(outcome, history=History(monitor.history + outcome.history))


def solve_again(
    problem: Problem,
    options: Options,
    memory: Memory,
    start: Start = None,
    log: Log = None,
    began: float | None = None,
    sense: int = 1,
    is_tried: bool = False,
    nonlinear: NonlinearTask | None = None,
) -> tuple[Outcome, Memory]:
    """`start` may hold NaN for a missing value. The memory is used up: a step that overruns a limit is left to end by
    itself, and still holds it. Keep only the one that is returned. The log shows values times the `sense`.
    """
    monitor, options = Monitor(options.time_limit, log, began), tried(options)
    monitor.sense = 0 if problem.objective is None else sense
    schedule = None if nonlinear is None else NonlinearSchedule(nonlinear, options, monitor)
    of_them = "" if nonlinear is None else f" ({np.count_nonzero(nonlinear.nlp.is_nonlinear)} nonlinear)"
    monitor.say(f"recr {__version__}: {problem.n} variables, {problem.m} rows{of_them}, {len(problem.pairs)} pairs")
    with closing(monitor):
        try:
            if schedule:
                monitor.measure, monitor.best_try = "violation", schedule.best_try
                outcome = monitor.supervise(schedule.decide, options.threads)
            else:
                outcome, memory = _lazily(problem, options, monitor, start, memory, is_tried)
        except (Stop, MemoryError) as stop:
            status = stop.status if isinstance(stop, Stop) else Status.MEMORY_LIMIT
            outcome, memory = Outcome(status, monitor.stage, point=monitor.point, bound=monitor.bound), Memory()
        if (cause := monitor.cause_of(outcome.status)) is not outcome.status:
            outcome = replace(outcome, status=cause, message="")
        counts, message = monitor.statistics, outcome.message or MESSAGES[outcome.status]
        outcome = replace(outcome, message=message, nodes=monitor.nodes, history=History(monitor.history))
        if options.prove_optimum and outcome.point is not None:
            outcome = _with_proof(problem, options, monitor, outcome, is_linear=not schedule)
    if outcome.point is None and outcome.proof is None:
        with np.errstate(all="ignore"):
            outcome = replace(outcome, best_try=monitor.best_try())
    monitor.best_try = lambda: None  # or the two would keep each other alive
    outcome = schedule.completed(outcome) if schedule else outcome
    return replace(outcome, time=monitor.elapsed, statistics=counts), memory


def _with_proof(problem: Problem, options: Options, monitor: Monitor, outcome: Outcome, is_linear: bool) -> Outcome:
    """If there is none, only the message changes, unless Ctrl-C was the cause."""

    def run() -> list[BlockBound]:
        assert outcome.point is not None
        return prove(problem, options, monitor, outcome.point)

    if not is_linear:
        reason = "the model is nonlinear"
    elif problem.objective is None:
        reason = "the model has no objective, or a constant one"
    elif outcome.status is not Status.SOLVED:
        reason = "no point was shown to be optimal"
    else:
        try:
            optimality = monitor.supervise(run, options.threads)
            return replace(
                outcome, optimality=optimality, message=f"{outcome.message} The certificate proves it optimal."
            )
        except NoProof as error:
            reason = str(error)
        except (Stop, MemoryError) as error:
            status = error.status if isinstance(error, Stop) else Status.MEMORY_LIMIT
            if status is Status.INTERRUPTED:  # a loop or a sweep must see it
                outcome = replace(outcome, status=status)
            reason = f"its proof was cut short ({str(status).replace('_', ' ')})"
    return replace(outcome, message=f"{outcome.message} There is no certificate of the optimum, as {reason}.")


@np.errstate(all="ignore")
def _lazily(
    problem: Problem, options: Options, monitor: Monitor, start: Start, memory: Memory, is_tried: bool
) -> tuple[Outcome, Memory]:
    """The start itself, then the first try unless that `is_tried`, and only then the schedule, in its own thread."""
    given = None
    if problem.followers:
        return monitor.supervise(partial(_run, problem, options, monitor, None, None, Memory()), options.threads)
    if start is not None:
        start = np.where(np.isfinite(start), start, np.clip(0.0, *problem.relaxation)[: problem.n])
        given = monitor.point = checked(problem, start, options.tolerance)
    elif memory.point is not None and len(memory.point) == problem.n:
        start = memory.point
    if given is not None and problem.objective is None:
        return Outcome(Status.SOLVED, "warm start", point=given), replace(memory, point=given)
    if not is_tried and (outcome := first_try.on_problem(problem, options, monitor, start)):
        return outcome, replace(memory, point=outcome.point)
    run = partial(_run, problem, options, monitor, start, given, memory)
    return monitor.supervise(run, options.threads)


def _run(
    problem: Problem, options: Options, monitor: Monitor, start: Start, given: Start, memory: Memory
) -> tuple[Outcome, Memory]:
    """`given` is the start or its repair, if that is a solution."""
    monitor.check()
    task = Task(problem, options, monitor, start, memory)
    outcome = _decide(task)
    if problem.objective is not None and outcome.status is Status.NUMERICAL_FAILURE:
        outcome = _from_any_solution(problem, options, monitor, start)
    outcome = _no_worse_than(given, problem, outcome)
    if not passes(problem, outcome, options.tolerance):
        outcome = Outcome(Status.NUMERICAL_FAILURE, monitor.stage)
    point = memory.point if outcome.point is None else outcome.point
    return outcome, Memory(point, task.forms.scaling, task.solvers, task.factor)


def _from_any_solution(problem: Problem, options: Options, monitor: Monitor, start: Start) -> Outcome:
    """The objective may have led only to far-off points. Find a solution without it, and optimise from there."""
    first = _decide(Task(replace(problem, objective=None), options, monitor, start))
    if first.status is not Status.SOLVED:
        return first
    monitor.point = first.point
    second = _decide(Task(problem, options, monitor, first.point))
    failed = second.status in (Status.NUMERICAL_FAILURE, Status.INFEASIBLE)
    return _no_worse_than(first.point, problem, Outcome(Status.FEASIBLE, second.stage) if failed else second)


def _no_worse_than(solution: Start, problem: Problem, outcome: Outcome) -> Outcome:
    """The outcome with a known solution as its point, unless its own is clearly better."""
    if solution is None or problem.objective is None or outcome.status in (Status.UNBOUNDED, Status.INFEASIBLE):
        return outcome
    best = math.inf if outcome.point is None else problem.objective.value(outcome.point)
    as_good = problem.objective.value(solution) <= best + ROUNDING * (1 + abs(best))
    return replace(outcome, point=solution) if as_good else outcome


def _decide(task: Task) -> Outcome:
    """After each step the monitor gets the best point and bound, for the log and for a solve that is cut short."""
    scheduler, monitor, scaling = scheduler_for(task), task.monitor, task.forms.scaling
    findings, best, monitor.best_try = scheduler.findings, task.incumbent, task.best_try
    try:
        for _ in scheduler.run():
            monitor.bound = findings.bound
            if best.point is not None and best.value / scaling.weight < monitor.incumbent:
                monitor.point, monitor.incumbent = scaling.invert(best.point), best.value / scaling.weight
    except Stop as stop:
        return findings.report(stop.status, monitor.stage)
    except MemoryError:
        return findings.report(Status.MEMORY_LIMIT, monitor.stage)
    finally:
        task.worked_out.clear()  # it refers to the task, whose memory would otherwise wait for a collection
    return findings.outcome or Outcome(Status.NUMERICAL_FAILURE)
