"""The clauses of `search/responses.py`: which one a node's point breaks, and how to branch on it."""

import math

from pyomo_recr.problem import Vector
from pyomo_recr.search.branching import EXACT, usual_cost
from pyomo_recr.search.kernel.arrays import WORK, Clauses, Simplex
from pyomo_recr.search.kernel.branching import least_rise
from pyomo_recr.search.responses import NEAR


def broken(lp: Simplex, clauses: Clauses) -> tuple[int, int]:
    """The one that the node leaves the fewest ways out of, or -1; and the number of those ways."""
    t, best, fewest, most = lp.basis, -1, 2 * len(clauses.links) + 1, 0.0
    for r in range(len(clauses.item)):
        k, value, direction = clauses.item[r], clauses.value[r], clauses.direction[r]
        excess = direction * (t.items[k] - value)
        if excess > EXACT * (1 + abs(value)) and (t.upper[k] > value if direction > 0 else t.lower[k] < value):
            ways = _ways_out(lp, clauses, r, fewest)
            if ways < fewest or (ways == fewest and excess > most):
                best, fewest, most = r, ways, excess
    t.meter[WORK] += 4 * len(clauses.item)
    return best, fewest


def _ways_out(lp: Simplex, clauses: Clauses, r: int, enough: int) -> int:
    """More than `enough` if the point is outside the box."""
    t, ways = lp.basis, 0
    for link in range(len(clauses.links)):
        j, low, high = lp.model.splittable[clauses.links[link]], clauses.low[r, link], clauses.high[r, link]
        ways += int(t.lower[j] < low) + int(t.upper[j] > high)
        if ways > enough or not low - NEAR <= t.items[j] <= high + NEAR:
            return 2 * len(clauses.links) + 2
    return ways


def way_out(lp: Simplex, clauses: Clauses, costs: Vector, r: int) -> tuple[int, float, int]:
    """The one that is likely to cost most: its candidate, where to split that, and the case that stays in the box."""
    model, t, best, at, inside, highest = lp.model, lp.basis, -1, 0.0, 0, -1.0
    for link in range(len(clauses.links)):
        j, candidate = model.splittable[clauses.links[link]], len(model.item) + clauses.links[link]
        for case in 0, 1:
            edge, direction = (clauses.high[r, link] + 1, -1.0) if case else (clauses.low[r, link] - 1, 1.0)
            if (t.upper[j] >= edge if case else t.lower[j] <= edge) and abs(edge) < math.inf:
                distance, (total, count) = abs(edge - t.items[j]), costs[candidate, case]
                rise = least_rise(t, (j, edge, direction)) + distance * (total + usual_cost(costs)) / (count + 1)
                if rise > highest:
                    best, at, inside, highest = candidate, edge - case, 1 - case, rise
                    lp.scratch.slacks[candidate, case], lp.scratch.slacks[candidate, 1 - case] = distance, 0.0
    return best, at, inside


def defer(lp: Simplex, clauses: Clauses) -> None:
    """Takes the deferred integers from the candidates, unless no others are left."""
    slacks, first, others = lp.scratch.slacks, len(lp.model.item), 0
    if not len(clauses.deferred):
        return
    for candidate in range(len(slacks)):
        others += int(slacks[candidate, 0] > 0)
    for k in clauses.deferred:
        others -= int(slacks[first + k, 0] > 0)
    for k in clauses.deferred[: len(clauses.deferred) if others else 0]:
        slacks[first + k, 0] = 0.0
