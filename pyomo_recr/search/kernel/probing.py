"""Probing (Savelsbergh, 1994): each case of a choice is propagated, and what holds in both holds at the node.

So it bounds multipliers, without a guess. If u is paired with x - l, v with h - x, and u - v = g(x), then either u is
zero, or x = l and so v is. In both cases u <= max(0, max g).
"""

import math

from pyomo_recr.search.kernel.arrays import WORK, Simplex, Stack
from pyomo_recr.search.kernel.basis import restore, save
from pyomo_recr.search.kernel.propagation import impose, narrow, propagate

FRUITLESS, MOST_WORK = 2_000_000, 100_000_000  # the work since the last gain, and in all


def probe(lp: Simplex, stack: Stack) -> None:
    """An end that it finds becomes a bound of the LP, where that has none. It uses the bottom of the stack."""
    model, t, _, s = lp
    low, high, last_gain = s.column, s.overlaps, t.meter[WORK]
    if not propagate(model, t):
        return
    for choice in range(len(model.item)):
        if t.meter[WORK] > min(last_gain + FRUITLESS, MOST_WORK):
            break
        save(t, stack, 0)
        low.fill(math.inf)
        high.fill(-math.inf)
        for case in range(2):
            impose(model, t, model.item[choice, case], model.value[choice, case], model.direction[choice, case])
            for k in range(len(low) if propagate(model, t) else 0):
                low[k], high[k] = min(low[k], t.low[k]), max(high[k], t.high[k])
            restore(t, stack, 0)
        for k in model.item[choice]:
            if low[k] <= high[k] and high[k] - low[k] < math.inf == t.high[k] - t.low[k]:
                narrow(model, t, k, low[k], high[k])
                t.lower[k], t.upper[k], last_gain = max(t.lower[k], low[k]), min(t.upper[k], high[k]), t.meter[WORK]
