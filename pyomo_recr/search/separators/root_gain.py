"""Whether cuts at the root are worth a new start of the search."""

import math

from pyomo_recr.search.engine import Search
from pyomo_recr.search.relaxations.protocol import NodeSolver

GAIN = 0.1  # of the root's gap: cuts that close less of it only slow the nodes


def root_value(search: Search, relaxation: NodeSolver) -> float:
    return relaxation.estimate(search.task.forms.root.lower, search.task.forms.root.upper).value


def is_gain(search: Search, before: float, after: float) -> bool:
    gap = abs(before) if search.incumbent.point is None else search.incumbent.value - before
    return after > before and (before == -math.inf or after - before > GAIN * gap)
