"""The table of separators and heuristics, in the order in which a node offers them a step."""

import math
from typing import Any

from pyomo_recr.search.engine import Plugin, Search
from pyomo_recr.search.heuristics import active_set, guessed_bounds, neighbourhoods, rectification, rounding
from pyomo_recr.search.policies import FindOptimum, FindSolution
from pyomo_recr.search.relaxations.cuts import Cuts
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.relaxations.pair_sum import PairSumNodes
from pyomo_recr.search.relaxations.rectified import RectifiedNodes
from pyomo_recr.search.separators import duality_gap, intersection_cuts, obbt
from pyomo_recr.search.task import Task

ALWAYS = math.inf


def optimises(search: Search) -> bool:
    return search.problem.objective is not None


def is_nonconvex(search: Search) -> bool:
    return optimises(search) and search.task.minimand.products is not None


def has_slow_lps(search: Search) -> bool:
    """The kernel's nodes lose more by a dense row than they gain."""
    return optimises(search) and search.task.minimand.curvature is None and not search.is_long


def sums_pairs(search: Search) -> bool:
    return isinstance(search.relaxation, PairSumNodes)


# fmt: off
PLUGINS = [
    #      name                 what runs                   when, given the search s        share of the work
    Plugin("rounding",          rounding.to_solution,       sums_pairs,                     ALWAYS, is_local=True),
    Plugin("crossover",         active_set.from_node,       lambda s: not optimises(s),     0.5, is_local=True),
    Plugin("crossover descent", active_set.from_node,       optimises,                      0.05),
    Plugin("rectification",     rectification.from_node,    optimises,                      0.25),
    Plugin("local descent",     rounding.to_local_optimum,  is_nonconvex,                   0.1),
    Plugin("obbt",              obbt.tighten,               lambda s: s.relaxation.spatial, ALWAYS, is_local=True),
    Plugin("duality gap",       duality_gap.separate,       optimises,                      0.25),
    Plugin("intersection cuts", intersection_cuts.separate, has_slow_lps,                   0.25),
    Plugin("guessed bounds",    guessed_bounds.guess,       guessed_bounds.fits,            1.0),
    Plugin("neighbourhoods",    neighbourhoods.improve,     neighbourhoods.fits,            0.25),
]
# fmt: on


def usual_search(task: Task, plugins: list[Plugin], cuts: Cuts = ObjectiveNodes.cuts, **place: Any) -> Search:
    """For a solution, or for an optimum if there is an objective."""
    if task.problem.objective is None:
        return Search(task, RectifiedNodes(task, task.start), FindSolution(task), plugins, **place)
    return Search(task, ObjectiveNodes(task, cuts), FindOptimum(task), plugins, **place)
