"""The active-set method, from four starts."""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.driver.findings import Steps
from pyomo_recr.methods.active_set import active_set
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.forms import Reduced
from pyomo_recr.search.crossover import if_exact
from pyomo_recr.search.task import Task


def from_start(task: Task) -> Steps:
    """From the pattern of tight sides at the user's start, or at the last solution."""
    form = task.forms.plain
    points = active_set(form.system, form.forward(np.asarray(task.start)), task.factor, stall_limit=3)
    return _stepwise(task, form, points, "warm start")


def from_zero(task: Task) -> Steps:
    form = task.forms.tightened
    points = active_set(form.system.nearly_monotone(), np.zeros(form.system.size), task.factor, stall_limit=2)
    return _stepwise(task, form, points, "active set")


def all_tight(task: Task) -> Steps:
    """From the other end, with F = 0 in every pair: the start for mostly interior solutions."""
    form, system = task.forms.regular, task.forms.regular.system
    inside = np.clip(0.0, np.nextafter(system.low, np.inf), np.nextafter(system.high, -np.inf))
    return _stepwise(task, form, active_set(system, np.zeros(system.size), task.factor, aim=inside), "all tight")


def until_it_cycles(task: Task) -> Steps:
    """From zero again, for as long as it neither cycles nor gets worse."""
    form = task.forms.regular
    points = active_set(form.system, np.zeros(form.system.size), task.factor, stall_limit=None)
    return _stepwise(task, form, points, "active set")


def _stepwise(task: Task, form: Reduced, points: Iterator[Vector], method: str) -> Steps:
    for y in points:
        yield from if_exact(task, form, y, method)
        yield None
