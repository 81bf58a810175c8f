"""A node's relaxation: propagation, and the dual simplex method in rounds of local cuts. It is all still a claim."""

import math

from pyomo_recr.search.kernel.arrays import Rules, Simplex
from pyomo_recr.search.kernel.dual_simplex import OPTIMAL, optimise, value_of
from pyomo_recr.search.kernel.envelopes import add_tangents, refresh
from pyomo_recr.search.kernel.propagation import propagate

REFUTED, CROSSES = -5, -6  # further claims: by propagation, which needs no check; and by two bounds of one item
CUT_ROUNDS = 30
ROUGH = 0.1  # of the way to the cutoff: what the squares may miss
FIRST_MISS = 1e-3  # the same with no cutoff, as a share of the value


def relax(lp: Simplex, rules: Rules, cutoff: float, last_pivot: int, most_work: int) -> int:
    model, t = lp.model, lp.basis
    if not rules.needs_leaves and not propagate(model, t):
        return REFUTED
    if crossed_item(lp) >= 0:
        return CROSSES
    refresh(lp)
    for _ in range(CUT_ROUNDS):
        claim = optimise(lp, cutoff, last_pivot, most_work)
        value = value_of(model, t)
        enough = ROUGH * (rules.cutoff - value) if rules.cutoff < math.inf else FIRST_MISS * abs(value)
        if claim != OPTIMAL or value >= rules.cutoff or not refresh(lp) + add_tangents(lp, enough):
            return claim
    return optimise(lp, cutoff, last_pivot, most_work)


def crossed_item(lp: Simplex) -> int:
    for k in range(len(lp.basis.items)):
        if lp.basis.lower[k] > lp.basis.upper[k]:
            return k
    return -1
