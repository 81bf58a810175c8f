"""A few steps of the active set from a node's point. With an objective, a descent over pieces follows."""

import numpy as np

from pyomo_recr.search.crossover import crossover
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.pieces import optimiser


def from_node(search: Search) -> Steps:
    task, problem = search.task, search.problem
    form = task.forms.regular if problem.objective is None else task.forms.tightened
    while True:
        v = np.asarray(search.focus.found.items)[: problem.n]
        for candidate in crossover(task, form, form.forward(v)) if search.focus.is_violated else ():
            if problem.objective is not None:
                optimiser(task).descend(problem.items(candidate.point))
            elif task.incumbent.offer(candidate.point):
                break
        yield None
