"""The checks that close a node. They read the model, the node's bounds and multipliers y, which may be anything.

`safe_bound` is the rule of `lp/safe_bound.py`, where it is derived, and `margin` that of `proof/contradictions.py`.
Its sums are compensated by a two-sum. The tests hold each to its original.
"""

import math

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import ROUNDING
from pyomo_recr.proof import HUGE
from pyomo_recr.search.kernel.arrays import Duals, Model, Tableau
from pyomo_recr.search.kernel.vectors import copy, lost

SURELY = 1.001  # times each slack, so that the last check of a proof agrees whatever its rounding


def weigh(model: Model, duals: Duals, with_cost: bool) -> None:
    """From y, the rest of the weights: d = c - A'y, or d = -A'y for a contradiction."""
    m, n = model.matrix.shape
    d, terms = duals.weights[:n], duals.terms[:n]
    duals.errors.fill(0.0)
    d.fill(0.0)
    if with_cost:
        copy(d, model.cost)
    for j in range(n):
        terms[j] = abs(d[j])
    for i in range(m):
        y = duals.weights[n + i]
        duals.terms[n + i] = abs(y)
        for j in range(n if y != 0 else 0):
            part = -y * model.matrix[i, j]
            duals.errors[j] += lost(d[j], part)
            d[j] += part
            terms[j] += abs(part)
    for j in range(n):
        d[j] += duals.errors[j]


def counts_as_zero(duals: Duals, k: int) -> bool:
    return abs(duals.weights[k]) <= FEW_EPS * duals.terms[k]


def safe_bound(model: Model, t: Tableau, duals: Duals) -> float:
    """The tableau's items only say where to charge a weight that counts as zero."""
    total, error, sizes = model.constant, 0.0, abs(model.constant)
    for k in range(len(t.items)):
        if duals.terms[k] == 0:
            continue
        weight = duals.weights[k]
        end = t.items[k] if counts_as_zero(duals, k) else t.lower[k] if weight > 0 else t.upper[k]
        error += lost(total, weight * end)
        total += weight * end
        sizes += duals.terms[k] * abs(end)
    bound = total + error - FEW_EPS * sizes
    return bound if math.isfinite(bound) else -math.inf


def margin(model: Model, t: Tableau, duals: Duals, with_tolerance: bool) -> float:
    """The least weighted sum of the items, with each bound widened. Without a cost, a positive one is a contradiction.

    Rounding may give either sign to a weight that counts as zero, so that is charged at both ends.
    """
    total = 0.0
    for k in range(len(t.items)):
        weight, rounding = duals.weights[k], FEW_EPS * duals.terms[k]
        if counts_as_zero(duals, k):
            total -= 2 * rounding * max(_size(t.lower[k]), _size(t.upper[k]))
        else:
            end = t.lower[k] if weight > 0 else t.upper[k]
            total += weight * end - abs(weight) * _slack(model, k, end, with_tolerance) - rounding * abs(end)
    return total if math.isfinite(total) else -math.inf


def crossing(model: Model, t: Tableau, k: int, with_tolerance: bool) -> float:
    """By how much the item's lower bound exceeds its upper bound, with both widened."""
    slack = _slack(model, k, t.lower[k], with_tolerance) + _slack(model, k, t.upper[k], with_tolerance)
    return t.lower[k] - t.upper[k] - slack


def _slack(model: Model, k: int, end: float, with_tolerance: bool) -> float:
    return SURELY * (ROUNDING * abs(end) + (model.widening[k] if with_tolerance else 0.0))


def _size(end: float) -> float:
    return abs(end) if abs(end) < HUGE else 0.0
