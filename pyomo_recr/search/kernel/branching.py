"""What to branch on, and propagation: an item's row of the tableau says what each of its cases must cost at least.

If that rules a case out, the other is forced. It is a branching like any other, whose one child the checks close.
"""

import math

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.search.branching import EXACT, usual_cost
from pyomo_recr.search.kernel.arrays import Model, Tableau
from pyomo_recr.search.kernel.dual_simplex import LEAST_PIVOT, help_of

Case = tuple[int, float, float]  # item, value and direction, as in `Bound`


def floor_of(model: Model, t: Tableau, candidate: int) -> float:
    """Where an integer is split."""
    if candidate < len(model.item):
        return 0.0
    return np.floor(t.items[model.integers[candidate - len(model.item)]])


def case_of(model: Model, candidate: int, floor: float, case: int) -> Case:
    if candidate < len(model.item):
        return model.item[candidate, case], model.value[candidate, case], model.direction[candidate, case]
    return model.integers[candidate - len(model.item)], floor + case, 1.0 - 2.0 * case


def slack_of(t: Tableau, case: Case) -> float:
    """By how much the point misses the case. Zero if the bounds have imposed it."""
    k, value, direction = case
    is_met = t.upper[k] <= value if direction > 0 else t.lower[k] >= value
    return 0.0 if is_met else direction * (t.items[k] - value)


def choose(model: Model, t: Tableau, costs: Vector, room: float) -> tuple[int, int]:
    """A candidate that the point violates, or -1, and the case to visit first. A rise of `room` closes a node."""
    best, first, highest = -1, 0, -1.0
    usual = usual_cost(costs)
    for candidate in range(len(model.item) + len(model.integers)):
        floor = floor_of(model, t, candidate)
        cases = case_of(model, candidate, floor, 0), case_of(model, candidate, floor, 1)
        slacks = slack_of(t, cases[0]), slack_of(t, cases[1])
        if not (EXACT < slacks[0] < math.inf and EXACT < slacks[1] < math.inf):
            continue
        least = _least_rise(t, cases[0], slacks[0]), _least_rise(t, cases[1], slacks[1])
        if least[0] >= room or least[1] >= room:
            return candidate, int(least[0] < room)
        rise_0 = _likely_rise(costs[candidate, 0], usual, slacks[0], least[0])
        rise_1 = _likely_rise(costs[candidate, 1], usual, slacks[1], least[1])
        if rise_0 * rise_1 > highest:
            best, first, highest = candidate, int(rise_1 < rise_0), rise_0 * rise_1
    return best, first


def _likely_rise(cost: Vector, usual: float, slack: float, least: float) -> float:
    """The usual cost counts as one observation. It is also added, as a case that costs nothing brings an end nearer."""
    return least + slack * ((cost[0] + usual) / (cost[1] + 1) + usual)


def _least_rise(t: Tableau, case: Case, slack: float) -> float:
    """The cost of closing the slack at the cheapest rate. Infinite if the nonbasic items cannot close it."""
    m, (k, value, direction) = len(t.basic), case
    if value < t.lower[k] if direction > 0 else value > t.upper[k]:
        return math.inf
    if t.place[k] >= m:
        return slack * abs(t.entries[m, t.place[k] - m])
    rates, costs = t.entries[t.place[k]], t.entries[m]
    cheapest, reach = math.inf, 0.0
    for j in range(len(rates)):
        other = t.nonbasic[j]
        rate = help_of(t.side[other], -direction * rates[j])
        if rate > LEAST_PIVOT:
            cheapest = min(cheapest, abs(costs[j]) / rate)
            reach += rate * (t.upper[other] - t.lower[other])
    return slack * cheapest if reach + EXACT >= slack else math.inf
