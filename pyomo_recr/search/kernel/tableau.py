"""The changes to a tableau that keep its invariants, which are listed with `Tableau`."""

import math

from pyomo_recr.search.kernel.arrays import Model, Tableau
from pyomo_recr.search.kernel.vectors import add_multiple, copy

AT_LOWER, AT_UPPER, FIXED, FREE = 1.0, -1.0, 0.0, 2.0  # sides: the first three are the way that the item can move
NO_COST = 1e-9  # a reduced cost up to this does not decide a side
FAR = 1e6  # stands in for an infinite bound that a reduced cost pushes to; no check accepts it as one
STALE = 200  # pivots, after which rounding may have built up
SINGULAR = 1e-9
GOLDEN = 0.6180339887498949  # its multiples spread evenly, so that no two second costs tie


def exchange(t: Tableau, row: int, column: int) -> None:
    """The row's item leaves the basis, and the column's enters. No value changes."""
    m, pivot_row = len(t.basic), t.entries[row]
    inverse = 1 / pivot_row[column]
    for j in range(len(pivot_row)):
        pivot_row[j] *= -inverse
    pivot_row[column] = inverse
    for i in range(len(t.entries)):
        factor = t.entries[i, column]
        if factor != 0 and i != row:
            t.entries[i, column] = 0.0
            add_multiple(t.entries[i], factor, pivot_row)
    t.basic[row], t.nonbasic[column] = t.nonbasic[column], t.basic[row]
    t.place[t.basic[row]], t.place[t.nonbasic[column]] = row, m + column
    t.age[0] += 1
    t.pivots[0] += 1


def move(t: Tableau, column: int, value: float) -> None:
    """Give the column's item this value. The basic items follow."""
    items, basic, entries = t.items, t.basic, t.entries
    step = value - items[t.nonbasic[column]]
    items[t.nonbasic[column]] = value
    for i in range(len(basic)):
        items[basic[i]] += entries[i, column] * step
    if abs(step) >= FAR / 2:  # the way back will cancel digits
        t.age[0] += STALE


def rest_on_bounds(t: Tableau) -> None:
    """Restore the third invariant after a change of bounds."""
    m = len(t.basic)
    for column in range(len(t.nonbasic)):
        k = t.nonbasic[column]
        side = t.side[k] = _side(t.entries[m, column], t.side[k], t.lower[k], t.upper[k])
        if side * t.entries[m + 1, column] <= 0:
            t.entries[m + 1, column] = side * (1 + k * GOLDEN % 1)
        value = _resting_value(side, t.lower[k], t.upper[k])
        if value != t.items[k]:
            move(t, column, value)


def _side(cost: float, side: float, lower: float, upper: float) -> float:
    if lower == upper:
        return FIXED
    if abs(cost) > NO_COST:
        return AT_LOWER if cost > 0 else AT_UPPER
    if upper < math.inf and (side == AT_UPPER or lower == -math.inf):
        return AT_UPPER
    return AT_LOWER if lower > -math.inf else FREE


def _resting_value(side: float, lower: float, upper: float) -> float:
    if side == FREE:
        return 0.0
    if side == AT_UPPER:
        return upper if upper < math.inf else max(lower, 0.0) + FAR
    return lower if lower > -math.inf else min(upper, 0.0) - FAR


def refactorise(model: Model, t: Tableau) -> None:
    """Make the tableau anew from the matrix, for the same basis as far as that is regular."""
    m, n = model.matrix.shape
    for i in range(m):
        copy(t.entries[i], model.matrix[i])
    copy(t.entries[m], model.cost)
    t.entries[m + 1].fill(0.0)
    wanted = t.items  # free until the values are worked out again
    for k in range(n + m):
        wanted[k] = t.place[k] < m
        t.place[k] = m + k if k < n else k - n
        t.indices[t.place[k]] = k
    for j in range(n):
        if wanted[j]:
            _bring_in(t, j)
    t.items.fill(0.0)
    t.age[0] = 0
    rest_on_bounds(t)


def _bring_in(t: Tableau, column: int) -> None:
    """On the largest entry among the rows whose items are to leave."""
    row, largest = -1, SINGULAR
    for i in range(len(t.basic)):
        if not t.items[t.basic[i]] and abs(t.entries[i, column]) > largest:
            row, largest = i, abs(t.entries[i, column])
    if row >= 0:
        exchange(t, row, column)
