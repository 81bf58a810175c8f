"""Multipliers from the basis, corrected until they leave no weight on a basic variable."""

import math

from pyomo_recr.search.kernel.arrays import Basis, Duals, Simplex
from pyomo_recr.search.kernel.basis import column_of, express
from pyomo_recr.search.kernel.checks import counts_as_zero, weigh
from pyomo_recr.search.kernel.vectors import add_multiple

NOISE, REFINED_NOISE = 1e-13, 1e-20  # of the largest multiplier: at first, and if leaving those out has failed
CORRECTIONS = 4
NEARLY_ZERO = 1e-11  # of its terms: a nonbasic variable's weight that may be spread
MOST_SPREAD = 20  # variables


def read_duals(lp: Simplex, duals: Duals, own: int) -> None:
    """Those that keep item `own` from its bounds, from its `rates`; or if that is negative, those of the bound."""
    model, t, _, s = lp
    sign = 1.0 if own >= 0 and t.items[own] < t.lower[own] else -1.0
    for j in range(len(t.nonbasic)):
        duals.of_columns[j] = t.costs[t.nonbasic[j]] if own < 0 else -sign * s.rates[j]
    for attempt in range(1 + CORRECTIONS):
        _gather(t, duals, 0.0 if own < 0 else 1.0, NOISE if attempt < 2 else REFINED_NOISE)
        if own >= len(t.nonbasic):
            duals.weights[own] = sign
        weigh(model, t, duals, own < 0)
        if attempt == CORRECTIONS or not _correct(lp, duals, own, attempt > 0):
            return


def _gather(t: Basis, duals: Duals, largest: float, noise: float) -> None:
    """y is on the nonbasic rows. Noise is left out, and so is a multiplier that points to an infinite bound."""
    n, of_columns = len(t.nonbasic), duals.of_columns
    for j in range(n):
        largest = max(largest, abs(of_columns[j]))
    duals.weights[n:].fill(0.0)
    for j in range(n):
        k, y = t.nonbasic[j], of_columns[j]
        if k >= n:
            if abs(y) <= noise * largest or math.isinf(t.lower[k] if y > 0 else t.upper[k]):
                of_columns[j] = 0.0
            duals.weights[k] = of_columns[j]


def _correct(lp: Simplex, duals: Duals, own: int, spreads: bool) -> bool:
    """Move each basic variable's weight to the nonbasic items. Returns whether any stood in the way of a bound."""
    t, s, is_needed, spread = lp.basis, lp.scratch, False, 0
    s.overlaps[: len(t.nonbasic)].fill(0.0)
    for j in range(len(t.nonbasic)):
        weight = duals.weights[j]
        if j == own or counts_as_zero(duals, j):
            continue
        distance = abs(t.items[j] - (t.low[j] if weight > 0 else t.high[j]))
        if t.place[j] < len(t.basic):
            is_needed |= abs(weight) * distance > NOISE
        elif distance == math.inf and abs(weight) < NEARLY_ZERO * duals.terms[j]:
            is_needed = True
            if spreads and spread < MOST_SPREAD:
                _spread(lp, duals, own, j)
                spread += 1
    if is_needed:
        for j in range(len(t.nonbasic)):
            s.spare[j] = duals.weights[j] - s.overlaps[j] if t.place[j] < len(t.basic) and j != own else 0.0
        express(lp, s.spare, s.rates)
        add_multiple(duals.of_columns, 1.0, s.rates)
    return is_needed


def _spread(lp: Simplex, duals: Duals, own: int, j: int) -> None:
    """Rounding in the data can leave a flat ray a slope, which is too much for its one nonbasic variable to count as
    zero. So each basic variable along it gets a share to keep, in `overlaps`.
    """
    t, s, n = lp.basis, lp.scratch, len(lp.basis.nonbasic)
    column_of(lp, t.place[j] - len(t.basic))
    slope, terms = duals.weights[j], 0.0
    for k in t.basic:
        if k < n and k != own:
            slope += (duals.weights[k] - s.overlaps[k]) * s.column[k]
            terms += duals.terms[k] * abs(s.column[k])
    for k in t.basic:
        if k < n and k != own and duals.terms[k] * abs(s.column[k]) > NOISE * terms:
            s.overlaps[k] += slope / terms * math.copysign(duals.terms[k], s.column[k])
