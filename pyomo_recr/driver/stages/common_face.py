"""With no leader, one equilibrium may tell the face on which all others lie. The objective is often level there."""

from pyomo_recr.driver.findings import LowerBound, Steps
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.common_face import common_face, weights_if_level
from pyomo_recr.search.incumbent import Candidate
from pyomo_recr.search.task import Task, once

SOME_PAIRS = 100  # with fewer, the search mostly ends before one equilibrium would have been solved


def face(task: Task) -> tuple[Vector, Vector] | None:
    """Bounds on the items that hold at every solution."""
    is_worthwhile = task.incumbent.point is not None and len(task.problem.pairs) >= SOME_PAIRS
    return _face(task) if is_worthwhile and not task.forms.leaders.any() else None


@once
def _face(task: Task) -> tuple[Vector, Vector] | None:
    return None if task.incumbent.point is None else common_face(task.problem, task.incumbent.point)


def close_if_level(task: Task) -> Steps:
    problem, best, bounds = task.problem, task.incumbent.point, face(task)
    if best is None or bounds is None or problem.objective is None:
        return
    if (weights := weights_if_level(problem, best, *bounds)) is not None:
        own = task.incumbent
        yield Candidate(best, weights)
        yield LowerBound(own.value / task.forms.scaling.weight, own.ceiling / task.forms.scaling.weight)
