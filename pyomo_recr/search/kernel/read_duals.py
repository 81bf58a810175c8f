"""Multipliers from the basis, corrected until they leave no weight on a basic variable."""

import math

from pyomo_recr.search.kernel.arrays import Basis, Duals, Simplex
from pyomo_recr.search.kernel.basis import express
from pyomo_recr.search.kernel.checks import counts_as_zero, weigh
from pyomo_recr.search.kernel.vectors import add_multiple

NOISE = 1e-13  # of the largest multiplier
CORRECTIONS = 2


def read_duals(lp: Simplex, duals: Duals, own: int) -> None:
    """Those that keep item `own` from its bounds, from its `rates`; or if that is negative, those of the bound."""
    model, t, _, s = lp
    sign = 1.0 if own >= 0 and t.items[own] < t.lower[own] else -1.0
    for j in range(len(t.nonbasic)):
        duals.of_columns[j] = t.costs[t.nonbasic[j]] if own < 0 else -sign * s.rates[j]
    for attempt in range(1 + CORRECTIONS):
        _gather(t, duals, 0.0 if own < 0 else 1.0)
        if own >= len(t.nonbasic):
            duals.weights[own] = sign
        weigh(model, t, duals, own < 0)
        if attempt == CORRECTIONS or not _correct(lp, duals, own):
            return


def _gather(t: Basis, duals: Duals, largest: float) -> None:
    """y is on the nonbasic rows. Noise is left out, and so is a multiplier that points to an infinite bound."""
    n, of_columns = len(t.nonbasic), duals.of_columns
    for j in range(n):
        largest = max(largest, abs(of_columns[j]))
    duals.weights[n:].fill(0.0)
    for j in range(n):
        k, y = t.nonbasic[j], of_columns[j]
        if k >= n:
            if abs(y) <= NOISE * largest or math.isinf(t.lower[k] if y > 0 else t.upper[k]):
                of_columns[j] = 0.0
            duals.weights[k] = of_columns[j]


def _correct(lp: Simplex, duals: Duals, own: int) -> bool:
    """Move each basic variable's weight to the nonbasic items. Returns whether any stood in the way of a bound."""
    t, s, is_needed = lp.basis, lp.scratch, False
    for j in range(len(t.nonbasic)):
        weight = s.spare[j] = duals.weights[j] if t.place[j] < len(t.basic) and j != own else 0.0
        if weight != 0 and not counts_as_zero(duals, j):
            is_needed |= abs(weight * (t.items[j] - (t.low[j] if weight > 0 else t.high[j]))) > NOISE
    if is_needed:
        express(lp, s.spare, s.rates)
        add_multiple(duals.of_columns, 1.0, s.rates)
    return is_needed
