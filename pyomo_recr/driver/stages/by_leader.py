"""Fixes the leader's decisions, solves the equilibrium that is left, and descends across pieces from there."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from itertools import count, islice

import numpy as np
from scipy.special import expit

from pyomo_recr.driver.findings import Candidate, Findings, Steps, found_by
from pyomo_recr.driver.new_search import new_goal
from pyomo_recr.driver.rounds import Turn, decide
from pyomo_recr.driver.small_search import node_steps
from pyomo_recr.driver.stages.by_common_face import SOME_PAIRS, close_if_level
from pyomo_recr.driver.strengthening import LONG_SEARCH, minimand
from pyomo_recr.driver.task import Task, prepare
from pyomo_recr.problem import Mask, Problem, Vector

MANY_PAIRS = 300  # with fewer, the search finds a first point as soon as this stage would
STEPS = 150  # for one equilibrium: enough for the stages that run once, and a first round of the others
WORK_PER_NODE = 3  # steps and sub-problems
REACH = 10.0  # times its size so far: how far a decision with no bound may move
SPREAD = 7.0  # of the logit of a blend's share, so that both small moves and nearly whole ones are common


def starts_as_given(task: Task) -> bool:
    """Whether the equilibrium at the leader's own values comes before all else."""
    problem = task.forms.problem
    if problem.objective is None or len(problem.pairs) < SOME_PAIRS:
        return False
    return len(problem.pairs) >= MANY_PAIRS or _has_values(task) or not task.forms.leaders.any()


def as_given(task: Task, plan: Callable[[Task], list[Turn]]) -> Steps:
    """The equilibrium at the leader's own values, so that an objective never costs the point that it has without."""
    problem, n = task.forms.problem, task.forms.problem.n
    v = np.clip(0.0 if task.given is None else np.nan_to_num(task.given), *(ends[:n] for ends in problem.relaxation))
    v[problem.integers] = np.round(v[problem.integers])
    yield from _follow(task, plan, v, None)
    yield from close_if_level(task)


def _has_values(task: Task) -> bool:
    is_known = np.zeros(0, bool) if task.given is None else np.isfinite(task.given)
    return bool(is_known.any() and is_known[task.forms.leaders].any())


def _follow(
    task: Task, plan: Callable[[Task], list[Turn]], v: Vector, start: Vector | None
) -> Generator[Candidate | None, None, tuple[Vector | None, int]]:
    """Returns the followers' answer to the decisions in v, if it is found, and the steps that this took."""
    part = prepare(_equilibrium(task.forms.problem, task.forms.leaders, v), task.options, task.monitor, start)
    found, work = Findings(part.new_incumbent()), 1
    for _ in islice(decide(part, found, plan(part)), STEPS):
        work += 1
        task.tries.offer(part.tries.violation, part.best_try)
        yield None
    point = found.outcome.point if found.outcome else None
    if point is not None:
        yield from (Candidate(point), None)
    return point, work


def lead(task: Task, plan: Callable[[Task], list[Turn]]) -> Steps:
    """After each attempt it rests for the work that it took, times the failures in a row."""
    problem, rng, failures = task.forms.problem, np.random.default_rng(task.options.seed), 0
    yield from node_steps(task, LONG_SEARCH * (len(problem.pairs) < MANY_PAIRS))
    if not task.forms.leaders.any():
        return
    if _has_values(task) and not starts_as_given(task):
        yield from as_given(task, plan)
    has_tried = starts_as_given(task) and not _has_values(task)  # the equilibrium at zero stands for the first try
    goal = None  # made after the first point, which need not wait for the rewriting
    for attempt in count():
        best = task.best()
        point, work = best, 1
        if attempt or best is None or not has_tried:
            if (v := _decisions(task, best, rng, is_first=attempt == 0)) is None:
                return
            point, work = yield from _follow(task, plan, v, best)
        if point is not None:
            goal = goal or new_goal(task, minimand(task))
            solves = _solves(task)
            if best is not None:
                goal.incumbent.offer(best)  # so that no worse piece is solved with care
            yield from found_by(partial(goal.start, point), goal.incumbent)
            work += _solves(task) - solves
        failures = failures + 1 if task.best() is best else 0
        yield from node_steps(task, work * (1 + failures) / WORK_PER_NODE)


def _solves(task: Task) -> int:
    return task.monitor.statistics.lo_solves + task.monitor.statistics.qo_solves


def _decisions(task: Task, best: Vector | None, rng: np.random.Generator, is_first: bool) -> Vector | None:
    """A point of the relaxation: from the best one, part of the way toward one random vertex and then another."""
    problem, relaxation, n = task.forms.problem, task.new_relaxation(), task.forms.problem.n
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


def _equilibrium(problem: Problem, leaders: Mask, v: Vector) -> Problem:
    """Inequalities outside the pairs are the leader's. They are left out, and the descent meets them if it can."""
    lower, upper, fixed = problem.lower.copy(), problem.upper.copy(), np.flatnonzero(leaders)
    is_inequality = (np.arange(len(lower)) >= problem.n) & (lower < upper)
    lower[is_inequality], upper[is_inequality] = -np.inf, np.inf
    lower[fixed] = upper[fixed] = v[fixed]
    return replace(problem, lower=lower, upper=upper, integers=problem.integers[:0], objective=None)
