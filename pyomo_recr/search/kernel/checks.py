"""The checks that close a node. They read the matrix, the node's bounds and multipliers y, which may be anything.

`safe_bound` is the rule of `lp/safe_bound.py`, where it is derived, and `margin` that of `proof/contradictions.py`.
Its sums are compensated by a two-sum. The tests hold each to its original.
"""

import math

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import ROUNDING
from pyomo_recr.proof import HUGE
from pyomo_recr.search.kernel.arrays import WORK, Basis, Duals, Model
from pyomo_recr.search.kernel.vectors import lost

SURELY = 1.001  # times each slack, so that the last check of a proof agrees whatever its rounding


def weigh(model: Model, t: Basis, duals: Duals, with_cost: bool) -> None:
    """From y, the rest of the weights: d = c - A'y, or d = -A'y for a contradiction."""
    n, work = len(t.nonbasic), 2 * len(t.items)
    d, terms, errors = duals.weights[:n], duals.terms[:n], duals.errors
    for j in range(n):
        d[j] = model.cost[j] if with_cost else 0.0
        terms[j], errors[j] = abs(d[j]), 0.0
    for i in range(len(t.basic)):
        y = duals.weights[n + i]
        duals.terms[n + i] = abs(y)
        if y != 0:
            start, end = model.starts[i], model.starts[i + 1]
            columns, entries = model.columns[start:end], t.matrix[start:end]
            for e in range(len(columns)):
                j, part = columns[e], -y * entries[e]
                errors[j] += lost(d[j], part)
                d[j] += part
                terms[j] += abs(part)
            work += 2 * len(columns)
    for j in range(n):
        d[j] += errors[j]
    t.meter[WORK] += work


def counts_as_zero(duals: Duals, k: int) -> bool:
    return abs(duals.weights[k]) <= FEW_EPS * duals.terms[k]


def safe_bound(model: Model, t: Basis, duals: Duals) -> float:
    """The items only say where to charge a weight that counts as zero, and the rounding of a rewritten objective."""
    total, error, sizes = model.constant, 0.0, abs(model.constant)
    for k in range(len(t.items)):
        if duals.terms[k] == 0:
            continue
        weight = duals.weights[k]
        end = t.items[k] if counts_as_zero(duals, k) else t.low[k] if weight > 0 else t.high[k]
        error += lost(total, weight * end)
        total += weight * end
        sizes += duals.terms[k] * abs(end)
    for j in range(len(model.blur)):
        sizes += model.blur[j] * (t.items[j] ** 2 if j < len(model.blur) - 1 else 1.0)
    bound = total + error - FEW_EPS * sizes
    return bound if math.isfinite(bound) else -math.inf


def margin(model: Model, t: Basis, duals: Duals, with_tolerance: bool) -> float:
    """The least weighted sum of the items, with each bound widened. Without a cost, a positive one is a contradiction.

    Rounding may give either sign to a weight that counts as zero, so that is charged at both ends.
    """
    total = 0.0
    for k in range(len(t.items)):
        weight, rounding = duals.weights[k], FEW_EPS * duals.terms[k]
        if counts_as_zero(duals, k):
            total -= 2 * rounding * max(_size(t.low[k]), _size(t.high[k]))
        else:
            end = t.low[k] if weight > 0 else t.high[k]
            total += weight * end - abs(weight) * _slack(model, k, end, with_tolerance) - rounding * abs(end)
    return total if math.isfinite(total) else -math.inf


def crossing(model: Model, t: Basis, k: int, with_tolerance: bool) -> float:
    """By how much the item's lower bound exceeds its upper bound, with both widened."""
    slack = _slack(model, k, t.lower[k], with_tolerance) + _slack(model, k, t.upper[k], with_tolerance)
    return t.lower[k] - t.upper[k] - slack


def _slack(model: Model, k: int, end: float, with_tolerance: bool) -> float:
    return SURELY * (ROUNDING * abs(end) + (model.widening[k] if with_tolerance else 0.0))


def _size(end: float) -> float:
    return abs(end) if abs(end) < HUGE else 0.0
