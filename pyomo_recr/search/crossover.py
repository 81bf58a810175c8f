"""From a method's point y of a reduced system to candidates: as it is, or after a crossover to its tight sides."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyomo_recr.linalg.work import CALL, ENTRY, charge
from pyomo_recr.methods.active_set import active_set
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.forms import Reduced
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.incumbent import Candidate
from pyomo_recr.search.task import Task

DRIFT = 1e3  # times the data's size: a point further out must not pass by the rounding of its own size


def if_exact(task: Task, form: Reduced, y: Vector, method: str | None = None) -> Iterator[Candidate]:
    """The point, if it solves the system to rounding. Given a method, records the step as its own."""
    system, F = form.system, form.system.values(y)
    errors = system.errors(y, F)
    charge(2 * CALL + 2 * ENTRY * system.K.nnz + len(y) / 10)
    if method:
        task.note_try(errors.sum(), partial(form.invert, y.copy()))
        task.monitor.record(method, *system.progress(y, F))
    size = min(np.abs(y).max(initial=0), DRIFT * np.abs(system.q).max(initial=1))
    if errors.max(initial=0) <= EXACT + 1e-14 * size:
        yield Candidate(form.invert(y))


def crossover(task: Task, form: Reduced, y: Vector, aim: Vector | None = None) -> Iterator[Candidate]:
    """A few steps of the active set from a rough point."""
    for point in active_set(form.system, y, task.factor, aim=aim):
        yield from if_exact(task, form, point)


def with_crossover(task: Task, form: Reduced, y: Vector, method: str | None = None) -> Iterator[Candidate]:
    yield from if_exact(task, form, y, method)
    yield from crossover(task, form, y)
