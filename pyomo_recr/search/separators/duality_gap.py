"""Each follower's duality gap is at most zero (Kleinert, Labbe, Plein and Schmidt, 2021). It is added at the root."""

import math
from functools import partial

from pyomo_recr.reductions.pair_sum.gap_cuts import gap_cuts
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.separators.root_gain import is_gain, root_value


def separate(search: Search) -> Steps:
    """All of them if they raise the bound, and otherwise those that bind once integers are fixed.

    A search with no bound does not wait for them, as nothing else would give it one.
    """
    task, problem = search.task, search.problem
    has_bound = search.focus.node.bound > -math.inf
    find = partial(gap_cuts, task.forms.factors, task.forms.leaders, task.monitor)
    gaps = (yield from task.when_affordable(find)) if has_bound else find(task.minimiser)
    if not gaps:
        return
    with_all = ObjectiveNodes(task, Cuts(gaps))
    if is_gain(search, root_value(search, search.relaxation), root_value(search, with_all)):
        yield with_all
    elif gaps := gaps.with_factor_in(problem.integers, problem.n):
        yield ObjectiveNodes(task, Cuts(gaps))
