"""Splitting, with the crossover whenever the violation has halved, and now and then when it has not."""

import math

import numpy as np

from pyomo_recr.driver.findings import Steps
from pyomo_recr.methods.douglas_rachford import douglas_rachford
from pyomo_recr.search.crossover import crossover, if_exact
from pyomo_recr.search.task import Task

FINISH_EVERY = 5  # strides; the tight sides can be right long before the violation falls


def fits(task: Task) -> bool:
    return task.forms.regular.system.K.shape[0] > 0


def split(task: Task) -> Steps:
    form, system, least = task.forms.regular, task.forms.regular.system, math.inf
    for stride, y in enumerate(douglas_rachford(system), 1):
        yield from if_exact(task, form, y, "douglas-rachford")
        error = float(np.linalg.norm(system.errors(y, system.values(y))))
        if error < least / 2 or stride % FINISH_EVERY == 0:
            least = min(least, error)
            yield from crossover(task, form, y)
        yield None
