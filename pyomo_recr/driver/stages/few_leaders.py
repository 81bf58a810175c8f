"""A second search for an optimum, with the duality gap as its relaxation and the leaders' ranges to branch on."""

import math
from functools import partial

import numpy as np

from pyomo_recr.driver.findings import LowerBound, Steps
from pyomo_recr.linalg.storage import is_dense
from pyomo_recr.linalg.work import qp_work
from pyomo_recr.reductions.pair_sum.gap_cuts import convex_gaps
from pyomo_recr.reductions.pair_sum.identity import PER_PRODUCT
from pyomo_recr.reductions.pair_sum.monotone import alike
from pyomo_recr.search.engine import Search
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.policies import FindOptimum
from pyomo_recr.search.relaxations.duality_gap import DualityGapNodes
from pyomo_recr.search.relaxations.minimand import of_gaps
from pyomo_recr.search.task import DIVE, STEPS, Task

WAIT = 4  # dives, for the setting up and the first node
FEW = 3  # leaders: the nodes that it takes to narrow their ranges grow exponentially with their number


def search(task: Task) -> Steps:
    """It gives up if its first dive leaves it with no bound."""
    yield WAIT * task.dive_work
    forms, leaders = task.forms, task.forms.leaders
    if task.minimand.products is not None or np.count_nonzero(leaders) > FEW:
        return
    yield PER_PRODUCT * forms.factors.products
    weights = alike(task.problem.pairs, forms.widening)
    gaps = yield from task.when_affordable(partial(convex_gaps, forms.factors, leaders, weights, task.monitor))
    if not gaps:
        return
    if (hessian := gaps.smooth_part(task.problem.n).hessian) is not None:
        yield WAIT * DIVE * qp_work(task.problem.matrix, hessian, STEPS) * is_dense(hessian)
    relaxation = DualityGapNodes(task, of_gaps(gaps, leaders))
    engine = Search(task, relaxation, FindOptimum(task), root=Node(forced=forms.root.forced))
    while (engine.visits < DIVE or engine.bound > -math.inf) and engine.advance(1):
        yield LowerBound.of(engine)
