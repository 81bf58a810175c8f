"""Multipliers from a row of the tableau, corrected until they leave no weight on a basic variable."""

import math

from pyomo_recr.search.kernel.arrays import Duals, Model, Tableau
from pyomo_recr.search.kernel.checks import counts_as_zero, weigh
from pyomo_recr.search.kernel.vectors import add_multiple

NOISE = 1e-13  # of the largest multiplier
CORRECTIONS = 2


def read_duals(model: Model, t: Tableau, duals: Duals, row: int) -> None:
    """For the row of the costs, those of the bound. For another, those that keep its item from its bounds."""
    m, n = model.matrix.shape
    own, sign = -1, -1.0
    if row < m:
        own = t.basic[row]
        sign = 1.0 if t.items[own] < t.lower[own] else -1.0
    duals.of_columns.fill(0.0)
    add_multiple(duals.of_columns, -sign, t.entries[row])
    for _ in range(1 + CORRECTIONS):
        _gather(t, duals, 1.0 if row < m else 0.0)
        if own >= n:
            duals.weights[own] = sign
        weigh(model, duals, row == m)
        if not _correct(t, duals, own):
            return


def _gather(t: Tableau, duals: Duals, largest: float) -> None:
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


def _correct(t: Tableau, duals: Duals, own: int) -> bool:
    """Move each basic variable's weight to the nonbasic items, along its row. Returns whether there was any."""
    n, has_moved = len(t.nonbasic), False
    for i in range(len(t.basic)):
        k = t.basic[i]
        has_moved |= k < n and k != own and not counts_as_zero(duals, k)
    for i in range(len(t.basic) if has_moved else 0):
        k = t.basic[i]
        if k < n and k != own and duals.weights[k] != 0:
            add_multiple(duals.of_columns, duals.weights[k], t.entries[i])
    return has_moved
