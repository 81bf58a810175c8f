"""The dual simplex method on a tableau. What it says is a claim, for `checks.py` to confirm."""

import math

from pyomo_recr.search.kernel.arrays import Model, Tableau
from pyomo_recr.search.kernel.tableau import AT_LOWER, AT_UPPER, FIXED, FREE, exchange, move
from pyomo_recr.search.kernel.vectors import dot

OPTIMAL, CUT_OFF, STALLED = -1, -2, -3  # any other result is a row whose item cannot reach its bounds
FEASIBLE = 1e-10  # a scaled violation up to this is none
LEAST_PIVOT = 1e-9
TIE = 1e-12  # reduced costs this near to zero tie, as in Harris' ratio test
STABLE = 0.05  # of the largest tied pivot: a smaller one is not taken
PIVOTS_PER_ITEM = 3  # a solve that takes more is cycling


def optimise(model: Model, t: Tableau, cutoff: float) -> int:
    for _ in range(PIVOTS_PER_ITEM * len(t.items) + 20):
        if value_of(model, t) >= cutoff:
            return CUT_OFF
        row = _leaving_row(t)
        if row < 0:
            return OPTIMAL
        k = t.basic[row]
        side, target = (AT_LOWER, t.lower[k]) if t.items[k] < t.lower[k] else (AT_UPPER, t.upper[k])
        column = _entering_column(t, row, side)
        if column < 0:
            return row
        exchange(t, row, column)
        move(t, column, target)
        t.side[k] = FIXED if t.lower[k] == t.upper[k] else side
    return STALLED


def value_of(model: Model, t: Tableau) -> float:
    return model.constant + dot(model.cost, t.items[: len(model.cost)])


def help_of(side: float, rate: float) -> float:
    """How fast a nonbasic item can raise a sum in which it has this rate. Not positive if it cannot."""
    return abs(rate) if side == FREE else side * rate


def _leaving_row(t: Tableau) -> int:
    """That of the item which is furthest from its bounds, as a distance in the space of the nonbasic items."""
    row, furthest = -1, 0.0
    for i in range(len(t.basic)):
        k = t.basic[i]
        violation = max(t.lower[k] - t.items[k], t.items[k] - t.upper[k])
        if violation > FEASIBLE and violation * violation > furthest:
            distance = violation * violation / (1 + dot(t.entries[i], t.entries[i]))
            if distance > furthest:
                row, furthest = i, distance
    return row


def _entering_column(t: Tableau, row: int, way: float) -> int:
    """Of the items that can move the row's item this way, the cheapest. The second cost decides among ties."""
    m, side, nonbasic = len(t.basic), t.side, t.nonbasic
    rates, costs, second_costs = t.entries[row], t.entries[m], t.entries[m + 1]
    step, pivot = math.inf, 0.0
    for j in range(len(rates)):
        rate = help_of(side[nonbasic[j]], way * rates[j])
        if rate > LEAST_PIVOT:
            step = min(step, (max(side[nonbasic[j]] * costs[j], 0.0) + TIE) / rate)
    for j in range(len(rates)):
        rate = help_of(side[nonbasic[j]], way * rates[j])
        if rate > pivot and side[nonbasic[j]] * costs[j] <= step * rate:
            pivot = rate
    column, least, smallest = -1, math.inf, max(STABLE * pivot, LEAST_PIVOT)
    for j in range(len(rates)):
        own_side = side[nonbasic[j]]
        rate = help_of(own_side, way * rates[j])
        if rate > smallest and own_side * costs[j] <= step * rate:
            ratio = (TIE if own_side == FREE else TIE + abs(second_costs[j])) / rate
            if ratio < least:
                column, least = j, ratio
    return column
