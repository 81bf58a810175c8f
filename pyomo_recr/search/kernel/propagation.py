"""Domain propagation: what the rows, the pairs, whole numbers and the reduced costs make of a node's bounds.

The ranges, `low` and `high`, hold for every solution in the node that is not above the ceiling. Only an integer's
bounds and a forced case reach the LP, which knows the rest. None of it leaves a leaf, so a proof does without it.
"""

import math

import numpy as np

from pyomo_recr.search.kernel.arrays import WORK, Basis, Duals, Model
from pyomo_recr.search.kernel.checks import counts_as_zero

ROUNDS = 8
SLACK = 1e-9  # of its terms: what each deduction gives back for rounding
CLEAR = 1e-7  # by which a range must miss a case or a whole number
WORTHWHILE = 0.01  # of a range: a smaller gain is not passed on
HUGE = 1e9  # an end beyond this is of no use


def propagate(model: Model, t: Basis) -> bool:
    """Returns whether a solution may be left."""
    for _ in range(ROUNDS):
        has_changed = False
        for i in range(len(model.propagates)):
            if t.is_due[i] and model.propagates[i]:
                _through_row(model, t, i)
                t.is_due[i], has_changed = 0, True
        for j in model.splittable[: model.integers]:
            low, high = np.ceil(t.low[j] - CLEAR), np.floor(t.high[j] + CLEAR)
            has_changed |= impose(model, t, j, high, 1.0) | impose(model, t, j, low, -1.0)
        for choice in range(len(model.item)):
            for case in 0, 1:
                k, value, other = model.item[choice, case], model.value[choice, case], 1 - case
                miss = t.low[k] - value if model.direction[choice, case] > 0 else value - t.high[k]
                if miss > CLEAR * (1 + abs(value)):
                    k, value = model.item[choice, other], model.value[choice, other]
                    has_changed |= impose(model, t, k, value, model.direction[choice, other])
        t.meter[WORK] += 2 * len(t.items) + 5 * len(model.item)
        for k in range(len(t.items)):
            if t.low[k] - t.high[k] > CLEAR * (1 + abs(t.low[k])):
                return False
        if not has_changed:
            break
    return True


def impose(model: Model, t: Basis, k: int, value: float, direction: float) -> bool:
    """A bound of the LP, as in `Bound`. Returns whether it is new."""
    ends, ranges = (t.upper, t.high) if direction > 0 else (t.lower, t.low)
    if not direction * (ends[k] - value) > 0:
        return False
    ends[k] = value
    if direction * (ranges[k] - value) > 0:
        ranges[k] = value
        _mark(model, t, k)
    return True


def by_reduced_costs(model: Model, t: Basis, duals: Duals, room: float) -> None:
    """The weights are those of a safe bound, which is this far below the ceiling."""
    for k in t.nonbasic:
        weight = duals.weights[k]
        if not counts_as_zero(duals, k):
            end = t.low[k] if weight > 0 else t.high[k]
            reach = room / abs(weight) * (1 + SLACK) + SLACK * abs(end)
            narrow(model, t, k, end - reach, end + reach)


def narrow(model: Model, t: Basis, k: int, low: float, high: float) -> None:
    width = t.high[k] - t.low[k]
    gain = CLEAR + WORTHWHILE * (width if width < math.inf else min(abs(t.low[k]), abs(t.high[k]), 1.0))
    if low > max(t.low[k] + gain, -HUGE):
        t.low[k] = low
        _mark(model, t, k)
    if high < min(t.high[k] - gain, HUGE):
        t.high[k] = high
        _mark(model, t, k)


def _mark(model: Model, t: Basis, k: int) -> None:
    if k >= len(t.nonbasic):
        t.is_due[k - len(t.nonbasic)] = 1
        return
    for i in model.column_rows[model.column_starts[k] : model.column_starts[k + 1]]:
        t.is_due[i] = 1


def _through_row(model: Model, t: Basis, i: int) -> None:
    """The row's least and most are each a finite part, and a count of the terms that have no end."""
    k, start, end = len(t.nonbasic) + i, model.starts[i], model.starts[i + 1]
    columns, entries = model.columns[start:end], t.matrix[start:end]
    t.meter[WORK] += 8 * len(columns) + 10
    for way in 1.0, -1.0:
        least, terms, endless = 0.0, 0.0, 0
        for e in range(len(columns)):
            entry = way * entries[e]
            term = entry * (t.low[columns[e]] if entry > 0 else t.high[columns[e]])
            if term == -math.inf:
                endless += 1
            else:
                least, terms = least + term, terms + abs(term)
        least -= SLACK * terms
        most = t.high[k] if way > 0 else -t.low[k]
        if not endless:
            narrow(model, t, k, least if way > 0 else -math.inf, math.inf if way > 0 else -least)
        for e in range(len(columns) if endless <= 1 and most < math.inf else 0):
            j, entry = int(columns[e]), way * entries[e]
            term = entry * (t.low[j] if entry > 0 else t.high[j])
            if (term == -math.inf) == (endless == 1):
                limit = (most + SLACK * abs(most) - least + (0.0 if endless else term)) / entry
                narrow(model, t, j, -math.inf if entry > 0 else limit, limit if entry > 0 else math.inf)
