"""A few steps of the active set from a node's point, to a solution from which to descend over pieces."""

import numpy as np

from pyomo_recr.search.crossover import crossover
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.pieces import optimiser


def from_node(search: Search) -> Steps:
    task, problem, form = search.task, search.problem, search.task.forms.tightened
    while True:
        v = np.asarray(search.focus.found.items)[: problem.n]
        for candidate in crossover(task, form, form.forward(v)) if search.focus.is_violated else ():
            optimiser(task).descend(problem.items(candidate.point))
        yield None
