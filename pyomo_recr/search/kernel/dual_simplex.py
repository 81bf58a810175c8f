"""The dual simplex method, with steepest-edge pricing. What it says is a claim, for `checks.py` to confirm."""

import math

from pyomo_recr.search.kernel.arrays import AGE, PIVOTS, WORK, Basis, Model, Scratch, Simplex
from pyomo_recr.search.kernel.basis import (
    AT_LOWER,
    AT_UPPER,
    FAR,
    FIXED,
    FREE,
    column_of,
    exchange,
    mark_stale,
    needs_factors,
    refactorise,
    rest_on_bounds,
    row_of,
)
from pyomo_recr.search.kernel.tableau import IN_A_ROW
from pyomo_recr.search.kernel.vectors import dot

OPTIMAL, CUT_OFF, STALLED, PAUSED = -1, -2, -3, -4  # any other claim is an item that cannot reach its bounds
FEASIBLE = 1e-10  # a scaled violation up to this is none
LEAST_PIVOT = 1e-9
SUSPECT = 1e-6  # a smaller pivot is taken only on new factors
TIE = 1e-12  # reduced costs this near to zero tie, as in Harris' ratio test
STABLE = 0.05  # of the largest tied pivot: a smaller one is not taken


def optimise(lp: Simplex, cutoff: float, last_pivot: int, most_work: int) -> int:
    model, t, _, s = lp
    has_moved = True
    while True:
        if needs_factors(lp):
            has_moved = True
            if not refactorise(lp):
                return STALLED
        if has_moved:
            rest_on_bounds(lp)
        if value_of(model, t) >= cutoff:
            return CUT_OFF
        k = leaving_item(t)
        if k < 0:
            return OPTIMAL
        if t.meter[PIVOTS] >= last_pivot:
            return STALLED
        side, target = (AT_LOWER, t.lower[k]) if t.items[k] < t.lower[k] else (AT_UPPER, t.upper[k])
        row_of(lp, k, False)
        j = _entering(t, s, side)
        if j < 0:
            return k
        if abs(s.rates[j]) < SUSPECT and t.marks[AGE] > 0 and not len(t.tableau):
            mark_stale(t)
            continue
        has_moved = abs(t.items[t.nonbasic[j]]) >= FAR / 2  # the way back cancels digits
        column_of(lp, j)
        exchange(lp, k, j, target)
        t.side[k] = FIXED if t.lower[k] == t.upper[k] else side
        if t.meter[WORK] >= most_work:
            return PAUSED


def value_of(model: Model, t: Basis) -> float:
    return model.constant + dot(model.cost, t.items)


def help_of(side: float, rate: float) -> float:
    """How fast a nonbasic item can raise a sum in which it has this rate. Not positive if it cannot."""
    return abs(rate) if side == FREE else side * rate


def leaving_item(t: Basis) -> int:
    """The item that is furthest from its bounds, as a distance in the space of the nonbasic items."""
    item, furthest, lengths = -1, 0.0, 0
    for i in range(len(t.basic)):
        k = t.basic[i]
        violation = max(t.lower[k] - t.items[k], t.items[k] - t.upper[k])
        if violation > FEASIBLE and violation * violation > furthest:
            if len(t.tableau):
                t.norms[k], lengths = 1 + dot(t.tableau[i], t.tableau[i]), lengths + 1
            if violation * violation > furthest * t.norms[k] or item < 0:
                item, furthest = k, violation * violation / t.norms[k]
    t.meter[WORK] += lengths * len(t.nonbasic) // IN_A_ROW
    return item


def _entering(t: Basis, s: Scratch, way: float) -> int:
    """Of the items that can move the row's item this way, the cheapest. The second cost decides among ties."""
    step, pivot, count = math.inf, 0.0, 0
    for j in range(len(s.rates)):
        if abs(s.rates[j]) > LEAST_PIVOT:
            k = t.nonbasic[j]
            rate = s.spare[count] = help_of(t.side[k], way * s.rates[j])
            if rate > 0:
                s.picks[count], count = j, count + 1
                step = min(step, (max(t.side[k] * t.costs[k], 0.0) + TIE) / rate)
    for at in range(count):
        k = t.nonbasic[s.picks[at]]
        if t.side[k] * t.costs[k] > step * s.spare[at]:
            s.spare[at] = 0.0
        pivot = max(pivot, s.spare[at])
    column, least = -1, math.inf
    for at in range(count):
        if s.spare[at] > STABLE * pivot:
            k = t.nonbasic[s.picks[at]]
            ratio = (TIE if t.side[k] == FREE else TIE + abs(t.ties[k])) / s.spare[at]
            if ratio < least:
                column, least = s.picks[at], ratio
    return column
