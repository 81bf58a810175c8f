"""The table of separators and heuristics, in the order in which a node offers them a step."""

import math
from typing import Any

from pyomo_recr.search.engine import Plugin, Search
from pyomo_recr.search.heuristics import crossover, guessed_bounds, local_descent, neighbourhoods, rectification
from pyomo_recr.search.policies import FindOptimum, FindSolution
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.relaxations.rectified import RectifiedNodes
from pyomo_recr.search.separators import duality_gap, interdiction, intersection_cuts, obbt, odd_cycles
from pyomo_recr.search.task import DIVE, Task

ALWAYS = math.inf
LONG = 2 * DIVE  # nodes


def optimises(search: Search) -> bool:
    return search.problem.objective is not None


def is_nonconvex(search: Search) -> bool:
    return optimises(search) and search.task.minimand.products is not None


def is_long(search: Search) -> bool:
    """A search that ends within two dives would not repay the work of cuts and of other searches."""
    return optimises(search) and (search.visits >= LONG or search.uses_kernel)


def wants_cuts(search: Search) -> bool:
    return is_long(search) or (optimises(search) and (bool(search.relaxation.cuts) or search.bound == -math.inf))


def has_slow_lps(search: Search) -> bool:
    """A tableau's nodes lose more by a dense row than they gain."""
    has_tableau = search.kernel is not None and search.uses_kernel and len(search.kernel.runner().lp.basis.tableau)
    return wants_cuts(search) and search.task.minimand.curvature is None and not has_tableau


def has_integer_gaps(search: Search) -> bool:
    has_both = bool(search.relaxation.cuts.gaps) and len(search.problem.integers) > 0
    return has_both and search.task.monitor.nodes >= LONG and search.incumbent.point is not None


def is_large(search: Search) -> bool:
    """A small problem is hardly more than one neighbourhood, and its whole search would only be held up."""
    is_wide = len(search.problem.pairs) > 2 * neighbourhoods.FIRST_SIZE
    return is_wide and is_long(search) and search.incumbent.point is not None


# fmt: off
PLUGINS = [
    #      name                 what runs                   when, given the search s        share of the work
    Plugin("crossover",         crossover.from_node,        optimises,                      0.05),
    Plugin("rectification",     rectification.from_node,    optimises,                      0.25),
    Plugin("local descent",     local_descent.from_node,    is_nonconvex,                   0.1),
    Plugin("obbt",              obbt.tighten,               lambda s: s.relaxation.spatial, ALWAYS, is_local=True),
    Plugin("duality gap",       duality_gap.separate,       wants_cuts,                     0.25),
    Plugin("odd cycles",        odd_cycles.separate,        lambda s: s.relaxation.spatial, 4),
    Plugin("intersection cuts", intersection_cuts.separate, has_slow_lps,                   0.25),
    Plugin("guessed bounds",    guessed_bounds.guess,       has_integer_gaps,               0.6),
    Plugin("neighbourhoods",    neighbourhoods.improve,     is_large,                       0.25),
]
WITH_FOLLOWERS = [
    Plugin("interdiction cuts", interdiction.separate,      interdiction.are_due,           100),
    *(plugin for plugin in PLUGINS if plugin.name == "obbt"),
]
# fmt: on


def usual_search(task: Task, plugins: list[Plugin], cuts: Cuts = ObjectiveNodes.cuts, **place: Any) -> Search:
    """For a solution, or for an optimum if there is an objective."""
    if task.problem.objective is None:
        return Search(task, RectifiedNodes(task, task.start), FindSolution(task), plugins, **place)
    return Search(task, ObjectiveNodes(task, cuts), FindOptimum(task), plugins, **place)
