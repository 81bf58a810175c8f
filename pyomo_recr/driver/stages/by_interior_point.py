"""The interior-point method, with the finish whenever its guess at the tight sides has settled."""

from pyomo_recr.driver.candidates import finish, if_exact
from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.task import Task
from pyomo_recr.methods.interior_point import interior_point


def follow_path(task: Task) -> Steps:
    form = task.forms.regular
    branch = form.system.squared().nearly_monotone()
    for y, aim in interior_point(branch):
        yield from if_exact(task, form, y, "interior point")
        if aim is not None:
            yield from finish(task, form, y, aim, branch)
        yield None
