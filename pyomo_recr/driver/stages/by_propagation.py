"""A contradiction that needs no branching."""

from pyomo_recr.driver.findings import Refutation, Steps
from pyomo_recr.driver.problem_forms import Forms
from pyomo_recr.driver.task import Task
from pyomo_recr.proof import Leaf


def propagate(task: Task) -> Steps:
    return refute_root(task.forms, task.forms.root.leaf)


def refute_root(forms: Forms, leaf: Leaf | None, stage: str = "") -> Steps:
    """One step, with the leaf after the cases that propagation has forced, if there is a leaf."""
    if leaf:
        tree = forms.tree()
        tree.close(tree.pop(), leaf)
        yield Refutation(forms.unscaled(tree.outline()), stage)
    yield None
