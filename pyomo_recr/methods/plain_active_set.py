"""The active-set method at its cheapest: on a dense square system as it was written, with a few calls to NumPy a step.

It has none of the care of `active_set.py`, and so gives up where that would be needed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.problem import ROUNDING, Indices, Vector

STALL_LIMIT = 3  # steps in a row that may fail to lower the number of violated pairs
SINGULAR = 1e-9  # of the largest pivot: with a smaller one, a far-off point could pass by its own rounding
SETTLED = 1e-13  # of the largest value on either side: a violation up to this changes no guess
SMALL = 150  # variables, beyond which a few small steps add only about a tenth to the factorisations
GROWTH = 16  # there one variable leaves its bound at first, and then this many times more at each step


class Square(NamedTuple):
    """low <= y <= high against F = Ky + q."""

    K: Vector
    q: Vector
    low: Vector
    high: Vector


def plain_active_set(
    system: Square, start: Vector | None, tolerance: float, record: Callable[[float, int], None]
) -> Vector | None:
    """A solution to the rounding of each row's own terms, or None. It records each step's x'w and violated pairs."""
    K, q, low, high = system
    y = np.minimum(np.maximum(0.0, low), high) if start is None else start
    F = K @ y + q if y.any() else q
    newcomers = 1 if len(q) > SMALL and start is None else len(q)
    aim, fewest, failures = y - F, len(q) + 1, 0
    bounded = np.minimum(np.maximum(aim, low), high)
    while fewest and failures < STALL_LIMIT:
        is_inside = (aim > low) & (aim < high)
        if newcomers < len(q):
            waiting = _waiting(system, y, bounded, is_inside.nonzero()[0], newcomers)
            is_inside[waiting], bounded[waiting], newcomers, failures = False, y[waiting], GROWTH * newcomers, 0
        y, inside = bounded, is_inside.nonzero()[0]
        if len(inside) and not _solve_for(inside, system, y):
            return None
        F = K @ y + q
        aim = np.where(is_inside, y, y - F)
        bounded = np.minimum(np.maximum(aim, low), high)
        errors = np.abs(y - bounded)
        violated = int(np.count_nonzero(errors > SETTLED * np.abs(aim).max()))
        record(float(errors @ np.abs(F)), violated)
        failures, fewest = (0, violated) if violated < fewest else (failures + 1, fewest)
    y = np.minimum(np.maximum(y, low), high)
    return y if not fewest and _is_exact(system, y, tolerance) else None


def _solve_for(inside: Indices, system: Square, y: Vector) -> bool:
    """Move these entries of y so that their F is zero, unless that is nearly singular."""
    y[inside] = 0
    rows = system.K.take(inside, axis=0)
    side = -(rows @ y + system.q[inside])
    lu, pivots, _ = lapack.dgetrf(rows.take(inside, axis=1).T, overwrite_a=True)
    y[inside] = lapack.dgetrs(lu, pivots, side, trans=1)[0]
    sizes = np.abs(lu.diagonal())
    return bool(sizes.min() > SINGULAR * sizes.max())


def _waiting(system: Square, y: Vector, bounded: Vector, inside: Indices, count: int) -> Indices:
    """Of the variables that want to leave a bound, all but those that lower the squared errors fastest."""
    wanting = inside[((y == system.low) | (y == system.high))[inside]]
    way = bounded - y
    gains = (way @ system.K * np.sign(way))[wanting]
    return wanting[np.argsort(-gains)[count:]]


def _is_exact(system: Square, y: Vector, tolerance: float) -> bool:
    """y is within its bounds. F may be positive only at the lower one, and negative only at the upper one.

    A point so large that rounding could hide a violation is left to the full check.
    """
    K, q, low, high = system
    F = K @ y + q
    misses, terms = np.maximum(F * (y > low), -F * (y < high)), np.abs(K) @ np.abs(y)
    return bool((misses <= np.minimum(ROUNDING * terms, tolerance - len(y) * EPS * terms) + ROUNDING * np.abs(q)).all())
