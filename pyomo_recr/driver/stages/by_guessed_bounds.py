"""Searches with the cuts, as if each factor with no bound stayed within what the best point shows of its kind.

That is a big-M, so only points come of it. Where the guess is right, the cuts are exact at whole values of the leader's
integers, and the search is as short as that of a model rewritten by hand.
"""

import numpy as np

from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.new_search import new_goal
from pyomo_recr.driver.small_search import small_search, until_worthwhile
from pyomo_recr.driver.strengthening import duality_gaps, minimand
from pyomo_recr.driver.task import Task
from pyomo_recr.search.goals.global_optimum import Optimum
from pyomo_recr.search.lifting.cuts import Cuts
from pyomo_recr.search.lifting.lifted_relaxation import Lifted

GUESSES = 1.0, 10.0  # times the largest such factor at the best point
NODES = 500  # for each guess


def guess(task: Task) -> Steps:
    forms, n = task.forms, task.forms.problem.n
    yield from until_worthwhile(task)
    if not (gaps := duality_gaps(task)) or not (gaps := gaps.with_factor_in(forms.problem.integers, n)):
        return
    for multiple in GUESSES:
        goal = new_goal(task, minimand(task), Cuts(gaps), explores=False)
        assert isinstance(goal, Optimum) and isinstance(goal.at_nodes, Lifted)
        ranges, envelopes = goal.at_nodes.ranges, goal.at_nodes.envelopes
        factors = np.union1d(envelopes.left, envelopes.right)
        factors = factors[np.isinf(ranges[:, factors]).any(axis=0)]
        if not len(factors):
            return
        units = forms.scaling.factors[factors]  # multipliers of one kind are alike in the user's units
        largest = multiple * (np.abs(np.asarray(task.best())[factors] / units).max() or 1) * units
        ranges[:, factors] = np.where(np.isinf(ranges[:, factors]), [-largest, largest], ranges[:, factors])
        yield from small_search(task, goal, forms.root.lower, forms.root.upper, NODES)
