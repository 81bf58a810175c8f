"""With no leader, one equilibrium may tell the face on which all others lie. The objective is often level there."""

from pyomo_recr.driver.findings import Candidate, LowerBound, Steps
from pyomo_recr.driver.task import Task, once
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.common_face import common_face, weights_if_level

SOME_PAIRS = 100  # with fewer, the search mostly ends before one equilibrium would have been solved


def face(task: Task) -> tuple[Vector, Vector] | None:
    """Bounds on the items that hold at every solution."""
    is_worthwhile = task.best() is not None and len(task.forms.problem.pairs) >= SOME_PAIRS
    return _face(task) if is_worthwhile and not task.forms.leaders.any() else None


@once
def _face(task: Task) -> tuple[Vector, Vector] | None:
    best = task.best()
    return None if best is None else common_face(task.forms.problem, best)


def close_if_level(task: Task) -> Steps:
    problem, best, bounds = task.forms.problem, task.best(), face(task)
    if best is None or bounds is None or problem.objective is None:
        return
    if (weights := weights_if_level(problem, best, *bounds)) is not None:
        own = task.new_incumbent()
        own.offer(best)
        yield Candidate(best, weights)
        yield LowerBound(own.value / task.forms.scaling.weight, own.ceiling / task.forms.scaling.weight)
