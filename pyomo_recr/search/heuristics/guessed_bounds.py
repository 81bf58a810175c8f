"""Searches with the cuts, as if each factor with no bound stayed within what the best point shows of its kind.

That is a big-M, so only points come of it. Where the guess is right, the cuts are exact at whole values of the leader's
integers, and the search is as short as that of a model rewritten by hand.
"""

import numpy as np

from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.task import DIVE

GUESSES = 1.0, 10.0  # times the largest such factor at the best point
DIVES = 25  # for each guess


def guess(search: Search) -> Steps:
    forms, problem, gaps = search.task.forms, search.problem, search.relaxation.cuts.gaps
    for multiple in GUESSES if gaps and (gaps := gaps.with_factor_in(problem.integers, problem.n)) else ():
        relaxation = ObjectiveNodes(search.task, Cuts(gaps))
        assert relaxation.spatial is not None
        ranges, envelopes = relaxation.spatial.extended.ranges, relaxation.spatial.extended.envelopes
        factors = np.union1d(envelopes.left, envelopes.right)
        factors = factors[np.isinf(ranges[:, factors]).any(axis=0)]
        if not len(factors):
            return
        units = forms.scaling.factors[factors]  # multipliers of one kind are alike in the user's units
        largest = multiple * (np.abs(np.asarray(search.incumbent.point)[factors] / units).max() or 1) * units
        ranges[:, factors] = np.where(np.isinf(ranges[:, factors]), [-largest, largest], ranges[:, factors])
        part = search.search_within(relaxation, forms.root.lower, forms.root.upper)
        for _ in range(DIVES):
            part.advance(DIVE)
            yield None
