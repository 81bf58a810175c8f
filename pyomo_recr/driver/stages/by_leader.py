"""Fixes the leader's decisions, solves the equilibrium that is left, and descends across pieces from there."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count, islice

import numpy as np
from scipy.special import expit

from pyomo_recr.driver.findings import Candidate, Findings, Steps, found_by
from pyomo_recr.driver.new_search import new_goal
from pyomo_recr.driver.rounds import Turn, decide
from pyomo_recr.driver.small_search import node_steps
from pyomo_recr.driver.strengthening import LONG_SEARCH, minimand
from pyomo_recr.driver.task import Task, prepare
from pyomo_recr.problem import Mask, Problem, Vector

MANY_PAIRS = 300  # with fewer, the search finds a first point as soon as this stage would
STEPS = 150  # for one equilibrium: enough for the stages that run once, and a first round of the others
WORK_PER_NODE = 3  # steps and sub-problems
REACH = 10.0  # times its size so far: how far a decision with no bound may move
SPREAD = 7.0  # of the logit of a blend's share, so that both small moves and nearly whole ones are common


def lead(task: Task, plan: Callable[[Task], list[Turn]]) -> Steps:
    """After each attempt it rests for the work that it took, times the failures in a row."""
    problem, rng, failures = task.forms.problem, np.random.default_rng(task.options.seed), 0
    yield from node_steps(task, LONG_SEARCH * (len(problem.pairs) < MANY_PAIRS))
    if not task.forms.leaders.any():
        return
    goal = None  # made after the first point, which need not wait for the rewriting
    for attempt in count():
        best = task.best()
        if (v := _decisions(task, best, rng, is_first=attempt == 0)) is None:
            return
        part = prepare(_equilibrium(problem, task.forms.leaders, v), task.options, task.monitor, best)
        found, work = Findings(part.new_incumbent()), 1
        for _ in islice(decide(part, found, plan(part)), STEPS):
            work += 1
            yield None
        if found.outcome and found.outcome.point is not None:
            yield from (Candidate(found.outcome.point), None)
            goal = goal or new_goal(task, minimand(task))
            solves = _solves(task)
            if best is not None:
                goal.incumbent.offer(best)  # so that no worse piece is solved with care
            yield from found_by(partial(goal.start, found.outcome.point), goal.incumbent)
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
