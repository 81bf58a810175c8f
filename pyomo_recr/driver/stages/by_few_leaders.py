"""A second search for an optimum, which branches on the leaders' ranges. It goes on for as long as its gap closes."""

import math
from functools import partial
from itertools import repeat

import numpy as np

from pyomo_recr.driver.findings import LowerBound, Steps, found_by
from pyomo_recr.driver.new_search import finisher, for_minimand
from pyomo_recr.driver.small_search import node_steps
from pyomo_recr.driver.strengthening import LONG_SEARCH, minimand, minimiser
from pyomo_recr.driver.task import Task
from pyomo_recr.reductions.pair_sum.gap_cuts import convex_gaps
from pyomo_recr.reductions.pair_sum.monotone import alike
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.goals.few_leaders import Steered
from pyomo_recr.search.lifting.minimand import of_gaps

FEW = 3  # leaders: the nodes that it takes to narrow their ranges grow exponentially with their number
FIRST_LOOK = 8  # nodes for each leader, after which the gap is compared each time that the nodes have doubled
PROGRESS = 0.5  # of the gap, for each doubling
NODE_COST = 10  # steps: a node solves up to two quadratic problems, and two linear ones from nothing


def steer(task: Task) -> Steps:
    yield from node_steps(task, LONG_SEARCH / 2)
    if (engine := _new_search(task)) is None:
        return
    own, weight = engine.incumbent, task.forms.scaling.weight
    next_look, bound = FIRST_LOOK * max(1, int(task.forms.leaders.sum())), -math.inf
    while not engine.done:
        if (best := task.best()) is not None:
            own.offer(best)
        yield from found_by(engine.step, own)
        yield LowerBound(engine.bound / weight, engine.level / weight)
        if engine.nodes >= next_look:
            gap = own.value - bound if own.value < math.inf else 0.0
            if engine.bound == -math.inf or not (bound == -math.inf or engine.bound - bound > PROGRESS * gap):
                return
            next_look, bound = 2 * engine.nodes, engine.bound
        yield from repeat(None, NODE_COST)


def _new_search(task: Task) -> Search | None:
    forms, aim, leaders = task.forms, minimand(task), task.forms.leaders
    if aim is None or aim.products is not None or np.count_nonzero(leaders) > FEW:
        return None
    weights = alike(forms.problem.pairs, forms.widening)
    if not (gaps := convex_gaps(forms.factors, leaders, weights, partial(minimiser, task), task.monitor)):
        return None
    parts = for_minimand(task, aim).new_relaxation(), task.new_incumbent(), finisher(task)
    goal, tree = Steered(*parts, aim, of_gaps(gaps, leaders), np.flatnonzero(leaders)), forms.tree()
    tree.forget_proof()
    return Search(goal, tree, forms.propagator, task.monitor)
