"""The primal-dual active-set method: guess each pair's tight side from a point, solve that linear system, and repeat.

From a rough point it is a crossover, to one that is exact to rounding. From no point at all it is the active-set
Newton method, which solves most definite problems in a few factorisations of half their order.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.lcp_forms import System
from pyomo_recr.linalg.factor import LastFactor
from pyomo_recr.linalg.shifted import Shifted
from pyomo_recr.linalg.storage import Vector, submatrix

SETTLED = 1e-10  # a violation up to this changes no guess
UNSOLVED = 1e-3  # a guess whose own equations are still off by this has no solution: rounding leaves far less


def active_set(
    system: System,
    y: Vector,
    last: LastFactor,
    stall_limit: int | None = 1,
    aim: Vector | None = None,
    shifted: Shifted | None = None,
) -> Iterator[Vector]:
    """Yield points until the pattern stands, or `stall_limit` steps in a row fail to cut the violations by a fifth.
    A guess that has no solution, and adds violations, ends it at once, as such steps take dear least squares.
    With no such limit, stop when the violations have doubled or a pattern comes back.

    A pair's variable goes to the bound that its aim, y - F unless given, has passed. Otherwise F = 0.
    With the system's `shifted` matrix, a guess whose solution is not unique gets one near the point.
    """
    size, count, F = system.size, system.pairs, system.values(y)
    pinned = np.full(len(system.lower), np.nan)  # the side conditions that are held at a bound
    fewest, failures = np.inf, 0
    seen: set[int] = set()
    while stall_limit is None or failures < stall_limit:
        aim = y[:count] - F[:count] if aim is None else aim
        inside = (aim > system.low) & (aim < system.high)
        fixed, wanted = pinned[:size].copy(), pinned[size:].copy()
        fixed[:count] = np.where(inside, fixed[:count], np.clip(aim, system.low, system.high))
        wanted[:count][inside] = wanted[count : count + system.equations] = 0
        rows, columns = np.flatnonzero(~np.isnan(wanted)), np.flatnonzero(np.isnan(fixed))
        if (pattern := hash(fixed.tobytes() + rows.tobytes())) in seen and stall_limit is None:
            return
        seen.add(pattern)
        y, aim = np.where(np.isnan(fixed), y, fixed), None
        if shifted is not None and np.array_equal(rows, columns):
            y[columns] += shifted.principal(rows)((wanted - system.values(y))[rows])
        else:
            y[columns] += last.factor(submatrix(system.matrix, rows, columns))((wanted - system.values(y))[rows])
        if not np.isfinite(y).all():
            return
        yield y
        F = system.values(y)
        violated = np.count_nonzero(np.abs(system.pair_errors(y, F)) > SETTLED)
        items = np.concatenate([y, F])
        nearest = np.clip(items, system.lower, system.upper)
        outside = np.abs(items - nearest) > SETTLED
        if not system.is_square or not violated:
            pinned[outside] = nearest[outside]
            violated += np.count_nonzero(outside)
        is_unsolved = np.abs(wanted - F)[rows].max(initial=0) > UNSOLVED
        is_lost = violated > 2 * fewest if stall_limit is None else violated > fewest and is_unsolved
        if not violated or is_lost:
            return
        failures = 0 if violated < 0.8 * fewest else failures + 1
        fewest = min(fewest, float(violated))
