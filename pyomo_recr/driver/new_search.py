"""Puts together a search for a task, with the goal that suits its objective."""

from collections.abc import Iterator
from dataclasses import replace

from pyomo_recr.driver.candidates import finish
from pyomo_recr.driver.task import Task
from pyomo_recr.problem import Vector
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.goals.any_solution import Finish, Goal
from pyomo_recr.search.goals.global_optimum import Optimum
from pyomo_recr.search.goals.nonconvex_optimum import Nonconvex
from pyomo_recr.search.kernel.turns import kernel_for
from pyomo_recr.search.lifting.cuts import Cuts
from pyomo_recr.search.lifting.minimand import Minimand
from pyomo_recr.search.nodes.ask_sub_solvers import Solvers
from pyomo_recr.search.tree import Tree


def new_search(
    task: Task, tree: Tree, minimand: Minimand | None, cuts: Cuts | None = None, is_long: bool = False
) -> Search:
    goal = new_goal(task, minimand, cuts)
    return Search(goal, tree, task.forms.propagator, task.monitor, kernel_for(goal, tree, task.monitor, is_long))


def new_goal(task: Task, minimand: Minimand | None, cuts: Cuts | None = None, explores: bool = True) -> Goal:
    """Unless it `explores`, a goal with an objective takes its points only from the nodes that are solved."""
    finished = finisher(task)
    if minimand is None:
        return Goal(task.new_relaxation(), task.new_incumbent(), finished)
    optimum = Optimum if minimand.products is None else Nonconvex
    return optimum(
        for_minimand(task, minimand).new_relaxation(), task.new_incumbent(), finished, minimand, cuts, explores
    )


def for_minimand(task: Task, minimand: Minimand) -> Task:
    """With sub-solvers that hold its curvature."""
    if minimand.curvature is task.forms.curvature:
        return task
    solvers = Solvers(task.forms.problem.matrix, minimand.curvature, task.solvers.lo, task.solvers.qo)
    return replace(task, solvers=solvers)


def finisher(task: Task) -> Finish:
    def finished(v: Vector) -> Iterator[Vector]:
        form = task.forms.regular if task.forms.problem.objective is None else task.forms.tightened
        return (found.point for found in finish(task, form, form.forward(v)))

    return finished
