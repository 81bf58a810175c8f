"""How precisely a node with an objective must be solved."""

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.search.branching import EXACT, open_slacks
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.relaxations.minimand import Minimand

TIGHT = 1e-8
FAIR = 1e-6  # a bound within this share of its value is good enough to guide the search
NODE_SHARE = 0.25  # of the gap: what a node's bound may leave unproved, so that the sum with the incumbent's fits
POINT_SHARE = 2.5e-5  # the same for a point: in a flat valley, its error goes by the root of its value's


def suits_node(incumbent: Incumbent, lower: Vector, upper: Vector, found: Relaxed) -> bool:
    """A bound must be sharp if it may close the node, and otherwise fair."""
    if found.bound >= incumbent.cutoff or is_sharp(incumbent, found, NODE_SHARE):
        return True
    shortfall = found.value - found.bound
    is_fair = shortfall < FAIR * (1 + abs(found.value)) + 4 * found.rounding
    if not (is_fair and found.value + 2 * shortfall < incumbent.cutoff):
        return False
    slacks = open_slacks(incumbent.scaling.problem, np.asarray(found.items), lower, upper)
    return bool((slacks.min(axis=1) > EXACT).any())


def promises(incumbent: Incumbent, minimand: Minimand, value: float) -> bool:
    """Whether it may beat the incumbent. A sub-solver's error goes by the value that it sees, without the constant."""
    return value <= incumbent.ceiling + FAIR * (1 + abs(value) + abs(value - minimand.convex.constant))


def is_sharp(incumbent: Incumbent, found: Relaxed, share: float) -> bool:
    """Whether the point is the optimum, to rounding or to this share of the gap, however wide the user's is."""
    gap = min(incumbent.gap(found.value), TIGHT * (1 + abs(found.value)) / NODE_SHARE)
    return found.exact or (found.feasible and found.value - found.bound <= share * gap)
