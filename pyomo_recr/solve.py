"""From a problem to an outcome, within the limits, and with a last check of whatever was found."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.proof import holds
from pyomo_recr.result import History, Outcome, Status
from pyomo_recr.schedule import decide
from pyomo_recr.subsolvers.choose import lo_factory, portable, qo_factory
from pyomo_recr.subsolvers.threads import with_blas_threads
from pyomo_recr.version import __version__
from pyomo_recr.work import Memory, Setting, Work

__all__ = ["Memory", "solve"]

MESSAGES = {
    Status.SOLVED: "Found a solution, and checked it.",
    Status.INFEASIBLE: "There is no solution; the certificate proves it.",
    Status.UNBOUNDED: "The objective is unbounded along a ray that keeps every pair.",
    Status.FEASIBLE: "Found a solution, and checked it, but did not prove it optimal.",
    Status.TIME_LIMIT: "Stopped at the time limit.",
    Status.NODE_LIMIT: "Stopped at the node limit.",
    Status.MEMORY_LIMIT: "Stopped at the memory limit.",
    Status.INTERRUPTED: "Interrupted.",
    Status.NUMERICAL_FAILURE: (
        "Rounding errors prevented both a solution and a proof that there is none. "
        "Rescale the model, or change the tolerance."
    ),
}


def solve(
    problem: Problem,
    options: Options,
    *,
    start: Vector | None = None,
    memory: Memory | None = None,
    log: Callable[[str], None] | None = None,
    began: float | None = None,
) -> Outcome:
    """`start` may hold NaN for a missing value. `memory` is read, and filled for the next solve."""
    monitor = Monitor(options.time_limit, log, began)
    options = portable(options)
    setting = Setting(options, lo_factory(options.lo_solver), qo_factory(options.qo_solver), monitor)
    monitor.optimising = problem.objective is not None
    monitor.say(f"recr {__version__}: {problem.n} variables, {problem.m} rows, {len(problem.pairs)} pairs")
    # A step that overruns a limit is left to end by itself, so it must share nothing with the next solve.
    own = Memory() if memory is None else replace(memory)
    if memory is not None:
        vars(memory).update(vars(Memory()))
    try:
        outcome = monitor.supervise(lambda: with_blas_threads(options.threads, _run, problem, setting, start, own))
        if memory is not None:
            vars(memory).update(vars(own), point=own.point if outcome.point is None else outcome.point)
    except Stop as stop:
        outcome = Outcome(stop.status, monitor.stage, point=monitor.point, bound=monitor.bound)
    except BaseException:
        monitor.close()
        raise
    message, seconds, counts = MESSAGES[outcome.status], monitor.elapsed, monitor.statistics
    monitor.say(
        f"LO solves: {counts.lo_solves}, with {counts.lo_pivots} pivots. "
        f"QO solves: {counts.qo_solves}, with {counts.qo_pivots} pivots."
    )
    monitor.say(f"{message} Stage: {outcome.stage}. Nodes: {monitor.nodes}. Seconds: {seconds:.2f}.")
    monitor.close()
    history = History(monitor.history)
    return replace(outcome, message=message, nodes=monitor.nodes, time=seconds, history=history, statistics=counts)


def _run(problem: Problem, setting: Setting, start: Vector | None, memory: Memory) -> Outcome:
    monitor, options, objective = setting.monitor, setting.options, problem.objective
    if start is not None:
        start = np.where(np.isfinite(start), start, np.clip(0.0, *problem.relaxation)[: problem.n])
    given = start if start is not None and problem.residual(start) <= options.tolerance else None
    if given is not None and objective is None:
        return Outcome(Status.SOLVED, "warm start", point=given)
    monitor.point = given
    if start is None and memory.point is not None and len(memory.point) == problem.n:
        start = memory.point
    outcome = _decide(problem, setting, start, memory)
    if objective is not None and outcome.status is Status.NUMERICAL_FAILURE:  # it may have led to far-off points
        outcome = _decide(replace(problem, objective=None), setting, start, Memory())
        if outcome.status is Status.SOLVED:  # with a point to start from, the search may yet reach the optimum
            given = monitor.point = outcome.point
            outcome = _decide(problem, setting, given, Memory())
            failed = outcome.status in (Status.NUMERICAL_FAILURE, Status.INFEASIBLE)
            outcome = Outcome(Status.FEASIBLE, outcome.stage) if failed else outcome
    if given is not None and objective is not None and outcome.status not in (Status.UNBOUNDED, Status.INFEASIBLE):
        best = math.inf if outcome.point is None else objective.value(outcome.point)
        if objective.value(given) <= best + 1e-12 * (1 + abs(best)):
            outcome = replace(outcome, point=given)
    return outcome if _passes(problem, outcome, options.tolerance) else Outcome(Status.NUMERICAL_FAILURE, monitor.stage)


def _passes(problem: Problem, outcome: Outcome, tolerance: float) -> bool:
    if outcome.point is None:
        return outcome.proof is None or holds(problem, outcome.proof, tolerance)
    if outcome.ray is not None and not _stays_solved(problem, outcome.point, outcome.ray, tolerance):
        return False
    return problem.residual(outcome.point) <= tolerance


def _stays_solved(problem: Problem, v: Vector, ray: Vector, tolerance: float) -> bool:
    """Whether the ray heads for no bound, and keeps a case of each choice that holds at v."""
    (lower, upper), choices = problem.relaxation, problem.choices
    rates = problem.items(ray)
    rates[np.abs(rates) <= problem.noise(ray)] = 0
    blocked = np.isfinite(np.where(rates > 0, upper, lower)) & (rates != 0)
    held = choices.missed(problem.items(v), problem.noise(v)) <= tolerance
    kept = held & (choices.direction * rates[choices.item] <= 0)
    return bool(not blocked.any() and kept.any(axis=1).all())


def _decide(problem: Problem, setting: Setting, start: Vector | None, memory: Memory) -> Outcome:
    setting.monitor.check()
    work = Work(problem, setting, memory)
    work.start = None if start is None else work.scaling.forward(start)
    try:
        for _ in decide(work):
            _publish(work)
    except Stop as stop:
        return work.report(stop.status, work.monitor.stage)
    except MemoryError:
        return work.report(Status.MEMORY_LIMIT, work.monitor.stage)
    return work.outcome or Outcome(Status.NUMERICAL_FAILURE)


def _publish(work: Work) -> None:
    """Keep the monitor's copy of the best point and bound fresh, for the log and for a solve that is cut short."""
    monitor, best = work.monitor, work.incumbent
    monitor.bound = work.bound
    if best.point is not None and best.value / work.scaling.weight < monitor.incumbent:
        monitor.point, monitor.incumbent = work.scaling.invert(best.point), best.value / work.scaling.weight
