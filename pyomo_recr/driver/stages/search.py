"""The complete search, which decides whatever the other stages leave."""

import math

from pyomo_recr.driver.findings import Exhausted, LowerBound, Refutation, Steps
from pyomo_recr.driver.stages.common_face import face
from pyomo_recr.problem import Vector
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.parallel import in_parallel
from pyomo_recr.search.pieces import optimiser
from pyomo_recr.search.plugins import PLUGINS, usual_search
from pyomo_recr.search.task import Task

# A nonconvex gap may never close, so a search with no limit looks at it each time that its effort has doubled.
FIRST_LOOK = 2000  # nodes: seconds of work, and more than nearly every search that ends in a proof takes
PROGRESS = 0.1  # of the gap, for each doubling: at a slower rate, no proof is within reach
NONCONVEX_ROOT = 4  # times an LP, with the rewriting and OBBT

UNPROVED = "Found a solution, and checked it, but did not prove it optimal."
ADVICE = "Bounds on the variables in the objective's products, and on the multipliers, may give a proof."
ENDLESS = f"{UNPROVED} A product has a factor with no range, so the objective has no bound. {ADVICE}"
STALLED = (
    f"{UNPROVED} With no limit set, the search stopped when twice the nodes closed under a tenth of the gap. "
    f"Set a time limit to go on for that long. {ADVICE}"
)


def search(task: Task) -> Steps:
    forms, best, has_objective = task.forms, task.incumbent, task.problem.objective is not None
    yield NONCONVEX_ROOT * task.root_work * forms.is_nonconvex if has_objective else task.wait_for_lp
    bounds = face(task)
    engine = usual_search(task, PLUGINS, bounds=bounds, root=None if bounds else Node(forced=forms.root.forced))
    has_limit = task.options.time_limit is not None or task.options.node_limit is not None
    next_look, last_gap = FIRST_LOOK if forms.is_nonconvex and not has_limit else math.inf, None
    for start in task.start, best.point:
        _descend(task, start)
    for _ in in_parallel(engine):
        own = best.point
        yield LowerBound.of(engine) if has_objective else None
        if best.point is not own:  # another stage has found it
            _descend(task, best.point)
        if engine.effort >= next_look and best.point is not None:
            if last_gap is not None and not best.value - engine.bound < (1 - PROGRESS) * last_gap:
                yield Exhausted(STALLED)
            next_look, last_gap = 2 * engine.effort, best.value - engine.bound
    if best.point is None:
        yield Refutation.of(task, engine.outline())
    yield Exhausted(ENDLESS if forms.is_nonconvex and engine.bound == -math.inf else "")


def _descend(task: Task, start: Vector | None) -> None:
    if start is not None and task.problem.objective is not None:
        optimiser(task).descend(task.problem.items(start))
