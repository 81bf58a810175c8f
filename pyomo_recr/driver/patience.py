"""When a search that has no limit gives up. Only a nonconvex objective needs this, as its gap may never close."""

import math

from pyomo_recr.driver.task import Task
from pyomo_recr.search.branch_and_prune import Search

FIRST_LOOK = 2000  # nodes: seconds of work, and more than nearly every search that ends in a proof takes
PROGRESS = 0.1  # of the gap, for each doubling of the nodes: at a slower rate, no proof is within reach

UNPROVED = "Found a solution, and checked it, but did not prove it optimal."
ADVICE = "Bounds on the variables in the objective's products, and on the multipliers, may give a proof."
ENDLESS = f"{UNPROVED} A product has a factor with no range, so the objective has no bound. {ADVICE}"
STALLED = (
    f"{UNPROVED} With no limit set, the search stopped when twice the nodes closed under a tenth of the gap. "
    f"Set a time limit to go on for that long. {ADVICE}"
)


class Patience:
    """Looks at the gap each time that the nodes have doubled."""

    def __init__(self, task: Task) -> None:
        has_limit = task.options.time_limit is not None or task.options.node_limit is not None
        self._next_look = FIRST_LOOK if task.forms.is_nonconvex and not has_limit else math.inf
        self._gap: float | None = None

    def has_run_out(self, engine: Search) -> bool:
        if engine.nodes < self._next_look or engine.incumbent.point is None:
            return False
        before, self._gap = self._gap, engine.incumbent.value - engine.bound
        self._next_look = 2 * engine.nodes
        return before is not None and not self._gap < (1 - PROGRESS) * before
