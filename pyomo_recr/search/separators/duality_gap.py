"""Each follower's duality gap is at most zero (Kleinert, Labbe, Plein and Schmidt, 2021). It is added at the root."""

import math
from functools import partial
from itertools import count

import numpy as np

from pyomo_recr.reductions.pair_sum.gap_cuts import gap_cuts
from pyomo_recr.reductions.pair_sum.identity import PER_PRODUCT
from pyomo_recr.reductions.pair_sum.implied_pairs import implied_pairs
from pyomo_recr.reductions.pair_sum.monotone import alike
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.kernel.bridge import is_small
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.separators.root_gain import is_gain, root_value

WAIT, WAITS = 30, 7  # ticks for each envelope, where there are more of those than items; and how often that doubles
POOR = 3  # times the incumbent's size, as a gap


def separate(search: Search) -> Steps:
    """All of them if they raise the bound, and otherwise those that bind once a few integers are fixed.

    A large search with no bound does not wait for them, as nothing else would give it one. But many envelopes slow the
    nodes, so it goes on without them until it has a point, and for long if they give only a poor bound.
    """
    task, problem, forms = search.task, search.problem, search.task.forms
    if not len(problem.pairs):
        return
    find = partial(
        gap_cuts, forms.factors, forms.leaders, forms.ranges, alike(problem.pairs, forms.widening), task.monitor
    )
    has_fast_nodes = search.kernel is not None and is_small(task)
    can_wait = search.bound > -math.inf or has_fast_nodes
    if has_fast_nodes or (can_wait and PER_PRODUCT * forms.factors.products > task.dive_work):
        yield max(PER_PRODUCT * forms.factors.products, task.dive_work * (not search.uses_kernel))
    gaps = (yield from task.when_affordable(find)) if can_wait else find(task.minimiser)
    if not gaps:
        return
    has_switches, is_product = len(implied_pairs(problem)[0]) > 0, gaps.right < problem.n
    is_led = is_product & (np.isin(gaps.left, problem.integers) | np.isin(gaps.right, problem.integers))
    if np.count_nonzero(is_led) > problem.n + problem.m:
        return
    with_all = ObjectiveNodes(task, Cuts(gaps, ranges=forms.ranges))
    before, after = root_value(search, search.relaxation), root_value(search, with_all)
    if has_switches or is_gain(search, before, after):
        for waits in count() if is_product.sum() > problem.n + problem.m else ():
            yield 2**waits * WAIT * float(is_product.sum())
            best = search.incumbent.value
            if best < math.inf and (best - after < POOR * abs(best) or waits >= WAITS):
                break
        yield with_all
    elif is_led.any():
        yield ObjectiveNodes(task, Cuts(gaps.with_factor_in(problem.integers, problem.n), ranges=forms.ranges))
