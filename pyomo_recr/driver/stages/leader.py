"""Fixes the leader's decisions, solves the equilibrium that is left, and descends across pieces from there."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.special import expit

from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.scheduler import Scheduler
from pyomo_recr.driver.stages.common_face import SOME_PAIRS, close_if_level
from pyomo_recr.problem import Mask, Problem, Vector
from pyomo_recr.result import Status
from pyomo_recr.search.pieces import optimiser
from pyomo_recr.search.task import Task

MANY_PAIRS = 300  # with fewer, the search finds a first point as soon as this stage would
DIVES = 2  # for one equilibrium, beside the stages that run to their end
REACH = 10.0  # times its size so far: how far a decision with no bound may move
SPREAD = 7.0  # of the logit of a blend's share, so that both small moves and nearly whole ones are common


def starts_as_given(task: Task) -> bool:
    """Whether the equilibrium at the leader's own values comes before all else."""
    problem = task.problem
    if problem.objective is None or len(problem.pairs) < SOME_PAIRS:
        return False
    return len(problem.pairs) >= MANY_PAIRS or _has_values(task) or not task.forms.leaders.any()


def given(scheduler_for: Callable[[Task], Scheduler], task: Task) -> Steps:
    """The equilibrium at the leader's own values, so that an objective never costs the point that it has without."""
    problem, n = task.problem, task.problem.n
    v = np.clip(0.0 if task.values is None else np.nan_to_num(task.values), *(ends[:n] for ends in problem.relaxation))
    v[problem.integers] = np.round(v[problem.integers])
    _equilibrium_at(scheduler_for, task, v)
    yield None
    yield from close_if_level(task)


def _has_values(task: Task) -> bool:
    is_known = np.zeros(0, bool) if task.values is None else np.isfinite(task.values)
    return bool(is_known.any() and is_known[task.forms.leaders].any())


def _equilibrium_at(scheduler_for: Callable[[Task], Scheduler], task: Task, v: Vector) -> Vector | None:
    """The followers' answer to the decisions in v, if it is found. It is offered to the incumbent."""
    problem = _without_leader(task.problem, task.forms.leaders, v)
    scheduler = scheduler_for(part := Task(problem, task.options, task.monitor, task.incumbent.point))
    for _ in scheduler.run(DIVES):
        task.note_try(part.least_violation, part.best_try)
    if (point := scheduler.findings.report(Status.SOLVED, "").point) is not None:
        task.incumbent.offer(point)
    return point


def vary(scheduler_for: Callable[[Task], Scheduler], task: Task) -> Steps:
    problem, rng = task.problem, np.random.default_rng(task.options.seed)
    if len(problem.pairs) < MANY_PAIRS:
        yield task.dive_work
    if not task.forms.leaders.any():
        return
    if _has_values(task) and not starts_as_given(task):
        yield from given(scheduler_for, task)
    has_tried = starts_as_given(task) and not _has_values(task)  # the equilibrium at zero stands for the first try
    for attempt in count():
        point = best = task.incumbent.point
        if attempt or best is None or not has_tried:
            if best is not None and attempt <= 1:
                yield 2 * task.root_work  # its first LPs have no basis
            if (v := _decisions(task, best, rng, is_first=attempt == 0)) is None:
                return
            point = _equilibrium_at(scheduler_for, task, v)
            yield None
        if point is not None:
            optimiser(task).descend(problem.items(point))
        yield None


def _decisions(task: Task, best: Vector | None, rng: np.random.Generator, is_first: bool) -> Vector | None:
    """A point of the relaxation: from the best one, part of the way toward one random vertex and then another."""
    problem, relaxation, n = task.problem, task.lp, task.problem.n
    lower, upper, j = task.forms.root.lower.copy(), task.forms.root.upper.copy(), problem.integers
    v = np.clip(0.0, lower[:n], upper[:n]) if best is None else best
    moving = np.flatnonzero(task.forms.leaders)
    reach = REACH * (1 + np.abs(v[moving]))
    lower[moving] = np.where(np.isfinite(lower[moving]), lower[moving], v[moving] - reach)
    upper[moving] = np.where(np.isfinite(upper[moving]), upper[moving], v[moving] + reach)
    lower[j] = upper[j] = np.round(v[j])
    if len(moving) == len(j) and not is_first:
        return None
    for number in range(2):
        vertex = relaxation.solve(rng.normal(size=n) * task.forms.leaders, lower, upper).items
        if vertex is None:
            return None
        share = 1.0 if best is None and number == 0 else expit(rng.uniform(-SPREAD, SPREAD))
        v = v + share * (vertex[:n] - v)
    return v


def _without_leader(problem: Problem, leaders: Mask, v: Vector) -> Problem:
    """Inequalities outside the pairs are the leader's. They are left out, and the descent meets them if it can."""
    lower, upper, fixed = problem.lower.copy(), problem.upper.copy(), np.flatnonzero(leaders)
    is_inequality = (np.arange(len(lower)) >= problem.n) & (lower < upper)
    lower[is_inequality], upper[is_inequality] = -np.inf, np.inf
    lower[fixed] = upper[fixed] = v[fixed]
    return replace(problem, lower=lower, upper=upper, integers=problem.integers[:0], objective=None)
