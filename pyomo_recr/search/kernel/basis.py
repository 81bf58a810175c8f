"""The changes to a basis that keep its invariants, which are listed with `Basis`, on a tableau or on sparse factors."""

import math

from pyomo_recr.problem import Vector
from pyomo_recr.search.kernel import etas, tableau
from pyomo_recr.search.kernel.arrays import (
    AGE,
    EPOCH,
    EXCESS,
    FILL,
    LAST_ENTRY,
    LAST_ETA,
    PIVOTS,
    PRESENT_EPOCH,
    WORK,
    Basis,
    Simplex,
    Stack,
)
from pyomo_recr.search.kernel.sparse_lu import factorise
from pyomo_recr.search.kernel.vectors import copy, dot

AT_LOWER, AT_UPPER, FIXED, FREE = 1.0, -1.0, 0.0, 2.0  # sides: the first three are the way that the item can move
NO_COST = 1e-9  # a reduced cost up to this does not decide a side
FAR = 1e6  # stands in for an infinite bound that a reduced cost pushes to; no check accepts it as one
STALE = 400  # pivots, after which rounding may have built up
REFACTORISING = 8  # times the items and the entries: the work of new factors, which long etas soon repay
GOLDEN = 0.6180339887498949  # its multiples spread evenly, so that no two second costs tie


def express(lp: Simplex, on_variables: Vector, rates: Vector) -> None:
    """A linear function of the variables, as one of the nonbasic items."""
    if len(lp.basis.tableau):
        tableau.express(lp.basis, on_variables, rates)
    else:
        copy(rates, on_variables[: len(rates)])
        etas.express(lp.basis, lp.factors, rates)


def row_of(lp: Simplex, k: int, from_matrix: bool) -> None:
    """A basic item's `rates`."""
    model, t, _, s = lp
    if len(t.tableau) and not from_matrix:
        copy(s.rates, t.tableau[t.place[k]])
        return
    s.spare.fill(0.0)
    if k < len(t.nonbasic):
        s.spare[k] = 1.0
    else:
        for e in range(model.starts[k - len(t.nonbasic)], model.starts[k - len(t.nonbasic) + 1]):
            s.spare[model.columns[e]] += t.matrix[e]
    express(lp, s.spare, s.rates)


def carry(lp: Simplex, changes: Vector, items: Vector) -> None:
    """From changes of the nonbasic items to those of the basic ones."""
    if len(lp.basis.tableau):
        tableau.carry(lp.basis, changes, items)
    else:
        copy(items[: len(changes)], changes)
        etas.carry(lp.model, lp.basis, lp.factors, items)


def column_of(lp: Simplex, j: int) -> None:
    """The basic items' rates in one nonbasic item, as the `column`."""
    t, s = lp.basis, lp.scratch
    for i in range(len(t.tableau)):
        s.column[t.basic[i]] = t.tableau[i, j]
    if not len(t.tableau):
        s.spare.fill(0.0)
        s.spare[j] = 1.0
        carry(lp, s.spare, s.column)


def exchange(lp: Simplex, k: int, j: int, value: float) -> None:
    """Item k leaves the basis at this value, and nonbasic item j enters. The scratch has their rates and column."""
    _, t, f, s = lp
    entering, pivot = t.nonbasic[j], s.rates[j]
    step, cost, tie = (value - t.items[k]) / pivot, t.costs[entering] / pivot, t.ties[entering] / pivot
    for i in range(len(t.basic)):
        t.items[t.basic[i]] += s.column[t.basic[i]] * step
    for other in range(len(t.nonbasic)):
        if s.rates[other] != 0:
            t.costs[t.nonbasic[other]] -= cost * s.rates[other]
            t.ties[t.nonbasic[other]] -= tie * s.rates[other]
    t.items[entering], t.costs[entering], t.ties[entering] = t.items[entering] + step, 0.0, 0.0
    t.items[k], t.costs[k], t.ties[k] = value, cost, tie
    if len(t.tableau):
        tableau.exchange(t, t.place[k], j)
    else:
        _update_norms(lp, j)
        etas.exchange(t, f, s.rates, j)
    tableau.swap(t, t.place[k], j)
    t.marks[AGE] += 1
    t.meter[PIVOTS] += 1
    t.meter[WORK] += 5 * len(t.items)


def _update_norms(lp: Simplex, j: int) -> None:
    """By Forrest and Goldfarb's recurrence (1992)."""
    t, s = lp.basis, lp.scratch
    own, inverse = 1 + dot(s.rates, s.rates), 1 / s.rates[j]
    carry(lp, s.rates, s.overlaps)
    for i in range(len(t.basic)):
        k = t.basic[i]
        if s.column[k] != 0:
            ratio = s.column[k] * inverse
            t.norms[k] = max(t.norms[k] + ratio * (ratio * own - 2 * s.overlaps[k]), 1 + ratio * ratio)
    t.norms[t.nonbasic[j]] = own * inverse * inverse


def rest_on_bounds(lp: Simplex) -> None:
    """Restore the third invariant after a change of bounds, and work out the values anew."""
    t, values = lp.basis, lp.scratch.spare
    for j in range(len(t.nonbasic)):
        k = t.nonbasic[j]
        side = t.side[k] = _side(t.costs[k], t.side[k], t.lower[k], t.upper[k])
        if side * t.ties[k] <= 0:
            t.ties[k] = side * (1 + k * GOLDEN - math.floor(k * GOLDEN))
        values[j] = _resting_value(side, t.lower[k], t.upper[k])
    carry(lp, values, t.items)
    for j in range(len(t.nonbasic)):
        t.items[t.nonbasic[j]] = values[j]
    t.meter[WORK] += 5 * len(t.nonbasic)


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


def needs_factors(lp: Simplex) -> bool:
    t = lp.basis
    if t.marks[AGE] > STALE or t.marks[EPOCH] != t.meter[PRESENT_EPOCH]:
        return True
    is_slow = t.marks[EXCESS] > REFACTORISING * (len(t.items) + len(t.matrix))
    return not len(t.tableau) and (is_slow or not etas.has_room(t, lp.factors, 1, len(t.nonbasic)))


def refactorise(lp: Simplex) -> bool:
    """From the matrix, with the costs. Returns whether there was room for the factors."""
    model, t, f, s = lp
    if len(t.tableau):
        tableau.rebuild(model, t, s.column)
    elif t.marks[EPOCH] != t.meter[PRESENT_EPOCH] or not factorise(model, t, f, s):
        t.meter[PRESENT_EPOCH] += 1
        t.marks[LAST_ETA] = t.marks[LAST_ENTRY] = 0
        if not factorise(model, t, f, s):
            return False
    t.marks[AGE], t.marks[FILL], t.marks[EXCESS], t.marks[EPOCH] = 0, 0, 0, t.meter[PRESENT_EPOCH]
    express(lp, model.cost, s.rates)
    for i in range(len(t.basic)):
        t.costs[t.basic[i]] = t.ties[t.basic[i]] = 0.0
    for j in range(len(t.nonbasic)):
        t.costs[t.nonbasic[j]] = s.rates[j]
    return True


def mark_stale(t: Basis) -> None:
    """So that it is factorised before its next use."""
    t.marks[AGE] = STALE + 1


def save(t: Basis, stack: Stack, depth: int) -> None:
    copy(stack.numbers[depth], t.numbers)
    copy(stack.indices[depth], t.indices)
    t.meter[WORK] += (len(t.numbers) + len(t.indices)) // 2


def restore(t: Basis, stack: Stack, depth: int) -> None:
    copy(t.numbers, stack.numbers[depth])
    copy(t.indices, stack.indices[depth])
    t.meter[WORK] += (len(t.numbers) + len(t.indices)) // 2
