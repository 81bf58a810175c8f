"""Douglas-Rachford splitting between the affine set F = Ky + q and the complementarity set.

One factorisation, then products only. It needs no square system and keeps the side conditions.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.lcp_forms import System
from pyomo_recr.linalg.factor import inverse, saddle
from pyomo_recr.linalg.work import CALL, ENTRY, charge
from pyomo_recr.problem import Vector

STRIDE = 10
DENSE_ROWS = 2500  # up to here a dense inverse is small, and quicker to apply than sparse factors that fill in
THIN = 8  # entries in a row, on average, up to which the factors fill in too little for that


def douglas_rachford(system: System) -> Iterator[Vector]:
    """Yield the point after every STRIDE steps, without end."""
    size, count, K = system.size, system.pairs, system.matrix
    equations = slice(size + count, size + count + system.equations)
    give = np.ones(K.shape[0])
    give[count : count + system.equations] = 1e-9  # equations are part of the affine set: their F cannot move
    if isinstance(K, np.ndarray):
        solve = inverse(K @ K.T, give)
    elif len(give) <= DENSE_ROWS and K.nnz > THIN * len(give):
        solve = inverse((K @ K.T).toarray(), give)
    else:
        solve = saddle(K, give)
    transposed = K.T

    def nearest_complementary(point: Vector) -> Vector:
        x, w, nearest = point[:count], point[size : size + count], point.copy()
        at_low, at_high = x - w <= system.low, x - w >= system.high
        nearest[:count] = np.clip(np.where(at_low | at_high, x - w, x), system.low, system.high)
        nearest[size : size + count] = np.maximum(w, 0) * at_low + np.minimum(w, 0) * at_high
        nearest[equations] = 0
        return np.clip(nearest, system.lower, system.upper)

    def nearest_affine(point: Vector) -> Vector:
        multipliers = solve(system.values(point[:size]) - point[size:])
        return point + np.concatenate([-(transposed @ multipliers), give * multipliers])

    point = np.concatenate([np.zeros(size), system.q])
    point[equations] = 0
    while True:
        for _ in range(STRIDE):
            shadow = nearest_complementary(point)
            affine = nearest_affine(2 * shadow - point)
            point += affine - shadow
        charge(STRIDE * (CALL + ENTRY * (K.size + min(len(give), DENSE_ROWS) ** 2 / 4)) / 2)
        yield affine[:size]
