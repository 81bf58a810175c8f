"""Puts together a search for a task, with the goal that suits its objective."""

from collections.abc import Iterator

from pyomo_recr.driver.candidates import finish
from pyomo_recr.driver.task import Task
from pyomo_recr.problem import Vector
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.goals.global_optimum import Optimum
from pyomo_recr.search.goals.local_optimum import LocalOptimum
from pyomo_recr.search.tree import Tree


def new_search(task: Task, tree: Tree) -> Search:
    forms, objective = task.forms, task.forms.problem.objective

    def finished(v: Vector) -> Iterator[Vector]:
        form = forms.regular if objective is None else forms.tightened
        return (found.point for found in finish(task, form, form.forward(v)))

    parts = task.new_relaxation(), task.new_incumbent(), finished
    optimum = Optimum if forms.hessian is None or forms.curvature else LocalOptimum
    goal = Goal(*parts) if objective is None else optimum(*parts, objective)
    return Search(goal, tree, forms.propagator, task.monitor)
