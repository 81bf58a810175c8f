"""What to branch on: by pseudo-costs, and by what each case must cost at least according to its row of the tableau.

If that rules a case out, the other is forced. It is a branching like any other, whose one child the checks close.
"""

import math

from pyomo_recr.problem import Vector
from pyomo_recr.search.branching import EXACT, usual_cost
from pyomo_recr.search.kernel.arrays import WORK, Basis, Simplex
from pyomo_recr.search.kernel.candidates import Case, case_of, split_point
from pyomo_recr.search.kernel.dual_simplex import LEAST_PIVOT, help_of

PROGRESS = 0.3  # of the usual cost, added to each: a case that costs nothing still brings an end nearer


def choose(lp: Simplex, costs: Vector, room: float) -> tuple[int, int]:
    """A candidate, or -1, and the case to visit first. A rise of `room` closes a node."""
    best, first, highest = -1, 0, -1.0
    for candidate in range(len(lp.scratch.slacks)):
        if lp.scratch.slacks[candidate, 0] > 0:
            rises = _likely_rise(lp, costs, candidate, 0, room), _likely_rise(lp, costs, candidate, 1, room)
            if max(rises) == math.inf:
                return candidate, int(rises[0] < math.inf)
            if rises[0] * rises[1] > highest:
                best, first, highest = candidate, int(rises[1] < rises[0]), rises[0] * rises[1]
    return best, first


def _likely_rise(lp: Simplex, costs: Vector, candidate: int, case: int, room: float) -> float:
    """The usual cost counts as one observation."""
    model, t, _, s = lp
    (total, count), usual, least = costs[candidate, case], usual_cost(costs), 0.0
    if candidate < len(model.item) + model.integers:
        least = least_rise(t, case_of(model, candidate, split_point(model, t, candidate), case))
    likely = s.slacks[candidate, case] * ((total + usual) / (count + 1) + PROGRESS * usual)
    return math.inf if least >= room else least + likely


def least_rise(t: Basis, case: Case) -> float:
    """The cost of meeting the case at the cheapest rate. Infinite if the nonbasic items cannot meet it."""
    m, (k, value, direction) = len(t.basic), case
    slack = direction * (t.items[k] - value)
    if value < t.lower[k] if direction > 0 else value > t.upper[k]:
        return math.inf
    if slack <= EXACT or t.place[k] >= m or not len(t.tableau):
        return max(slack, 0.0) * abs(t.costs[k])
    rates, cheapest, reach = t.tableau[t.place[k]], math.inf, 0.0
    for j in range(len(rates)):
        other = t.nonbasic[j]
        rate = help_of(t.side[other], -direction * rates[j])
        if rate > LEAST_PIVOT:
            cheapest = min(cheapest, abs(t.costs[other]) / rate)
            reach += rate * (t.upper[other] - t.lower[other])
    t.meter[WORK] += 2 * len(rates)
    return slack * cheapest if reach + EXACT >= slack else math.inf
