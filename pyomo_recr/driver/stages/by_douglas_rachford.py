"""Splitting, with the finish whenever the violation has halved, and now and then when it has not."""

import math

import numpy as np

from pyomo_recr.driver.candidates import finish, if_exact
from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.task import Task
from pyomo_recr.methods.douglas_rachford import douglas_rachford, strides_per_node

FINISH_EVERY = 5  # strides; the tight sides can be right long before the violation falls


def split(task: Task) -> Steps:
    form, system, least = task.forms.regular, task.forms.regular.system, math.inf
    for stride, y in enumerate(douglas_rachford(system), 1):
        yield from if_exact(task, form, y, "douglas-rachford")
        error = float(np.linalg.norm(system.errors(y, system.values(y))))
        if error < least / 2 or stride % FINISH_EVERY == 0:
            least = min(least, error)
            yield from finish(task, form, y)
        if stride % strides_per_node(task.forms.problem.m) == 0:
            yield None
