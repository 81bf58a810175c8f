"""What every errand of a search starts from: the problem as the kernel's model, and the root's optimal tableau."""

import math

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.search.goals.any_solution import Goal, LinearNodes
from pyomo_recr.search.kernel.arrays import Model, Rules, Tableau, new_workspace
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.kernel.errand import begin
from pyomo_recr.search.lifting.lifted_relaxation import SLACK


def model_of(goal: Goal, linear: LinearNodes) -> Model:
    """The arrays are copies, as the kernel is compiled for one type and layout of each."""
    problem, choices = goal.problem, goal.problem.choices
    matrix, widening = problem.matrix.toarray(), goal.relaxation.widening
    if linear.cuts:
        matrix = np.vstack([matrix, linear.cuts.matrix.toarray()])
        widening = np.append(widening, np.full(len(linear.cuts), SLACK))
    floats = matrix, linear.cost, widening, choices.value, choices.direction
    matrix, cost, widening, value, direction = (np.array(part, float, order="C") for part in floats)
    item, integers = (np.array(part, np.int64, order="C") for part in (choices.item, problem.integers))
    return Model(matrix, cost, float(linear.constant), widening, item, value, direction, integers)


def root_tableau(model: Model, linear: LinearNodes, lower: Vector, upper: Vector) -> Tableau:
    """It is dual feasible at every node. The kernel visits the root for it, and the rest of that visit is dropped."""
    if linear.cuts:
        lower, upper = np.append(lower, linear.cuts.least), np.append(upper, np.full(len(linear.cuts), np.inf))
    (m, n), space = model.matrix.shape, new_workspace(model)
    t = space.tableau
    t.entries[:m], t.entries[m] = model.matrix, model.cost
    t.basic[:], t.nonbasic[:] = np.arange(n, n + m), np.arange(n)
    t.place[t.basic], t.place[t.nonbasic] = np.arange(m), np.arange(m, m + n)
    begin(space, t, lower, upper, -math.inf)
    costs = np.zeros((len(model.item) + len(model.integers) + 1, 2, 2))
    COMPILER.explore(model, space, costs, Rules(math.inf, False, -math.inf), 1, 1)
    return t
