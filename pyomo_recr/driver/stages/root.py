"""Contradictions that need no branching: by propagation, by a Farkas ray on a few rows, or by the LP relaxation."""

import numpy as np

from pyomo_recr.driver.findings import Refutation, Steps
from pyomo_recr.proof import Leaf
from pyomo_recr.search.lp.rays import refutation, sparse_rays
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.proof_log import outline
from pyomo_recr.search.task import Task


def propagate(task: Task) -> Steps:
    yield _refuted(task, task.forms.root.leaf)


def on_few_rows(task: Task) -> Steps:
    """Where propagation has fixed pairs and the active set has failed, a few rows often contradict each other."""
    root = task.forms.root
    for y in sparse_rays(task.problem, root.lower, root.upper, task.solvers.lo, task.monitor):
        yield _refuted(task, refutation(task.problem, y, root.lower, root.upper, task.forms.widening))


def is_light(task: Task) -> bool:
    return not task.forms.regular.system.is_heavy


def on_all_rows(task: Task) -> Steps:
    """Whether the linear conditions alone contradict each other. The search would find out, but later."""
    found = task.lp.solve(np.zeros(task.problem.n), task.forms.root.lower, task.forms.root.upper)
    yield _refuted(task, found.leaf, "relaxation")


def _refuted(task: Task, leaf: Leaf | None, stage: str = "") -> Refutation | None:
    """The leaf, after the cases that propagation has forced."""
    root = Node(forced=task.forms.root.forced)
    return Refutation.of(task, outline(task.problem, root, {root: leaf}), stage) if leaf else None
