"""Branch-and-cut with integer followers. Every other stage would take their optimality for granted."""

import math
from typing import cast

from pyomo_recr.driver.findings import Exhausted, LowerBound, Steps
from pyomo_recr.reductions.links import Linked
from pyomo_recr.search.followers import FollowerCheck, NoResponse
from pyomo_recr.search.plugins import WITH_FOLLOWERS, usual_search
from pyomo_recr.search.task import Task

NONE = (
    "There is no solution: the search has ruled out every decision of the leader. "
    "There is no certificate, as that rests on a follower's optimality."
)
ENDLESS = "There is no solution: an integer follower's own problem is unbounded. There is no certificate of that."


def search(task: Task) -> Steps:
    """Only a tree without an objective has the margins to show that there is no solution."""
    FollowerCheck(task, cast(list[Linked], list(task.forms.scaling.original.followers)))
    has_objective = task.problem.objective is not None
    engine = usual_search(task, WITH_FOLLOWERS if has_objective else [])
    try:
        while engine.advance(1):
            yield LowerBound.of(engine) if has_objective else None
    except NoResponse:
        yield Exhausted(ENDLESS, is_empty=True)
    is_empty = not has_objective and engine.nodes.floor == math.inf
    yield Exhausted(NONE if is_empty else "", is_empty)
