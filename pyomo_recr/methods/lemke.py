"""Complementary pivoting on a dense tableau, restarted along one path after another.

A path raises one column, then always the complement of the variable that has just left. With an artificial
column that is Lemke's method; with a column of the matrix it is Lemke and Howson's.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.linalg.blas import dger

from pyomo_recr.linalg.work import CALL, ENTRY, charge
from pyomo_recr.problem import Vector

PIVOT = 1e-9
STRIDE = 100  # pivots between two reports


def lemke(M: Vector, q: Vector, rng: np.random.Generator) -> Iterator[Vector | None]:
    """Seek 0 <= x against Mx + q >= 0 without end. Yields x where a path ends well, and None now and then."""
    n = len(q)
    for attempt in count():
        cover = np.ones(n) if attempt == 0 else rng.exponential(size=n)
        start = n if attempt % 3 == 0 else int(rng.integers(n))
        perturbed = q + 1e-9 * rng.uniform(0.1, 1, n)  # so that no ratio is tied
        pivots = 20 * n if attempt == 0 else int(n * (1 + attempt / 30))
        yield from _path(np.asfortranarray(np.column_stack([M, cover, perturbed])), start, pivots + 10)


def _path(tableau: Vector, column: int, pivots: int) -> Iterator[Vector | None]:
    """basic = tableau @ (nonbasic, 1). Variable i is x[i], n is the artificial one, and ~i is w[i]."""
    n = len(tableau)
    basic, place, nonbasic = ~np.arange(n), dict(enumerate(range(n + 1))), list(range(n + 1))
    values, feasible = tableau[:, -1], False
    for step in range(1, pivots):
        charge((CALL + ENTRY * tableau.size) / 4)
        rates = tableau[:, column].copy()
        ratios = values / -rates
        row = int(np.where((rates < -PIVOT) & (values >= 0 if not feasible else True), ratios, np.inf).argmin())
        blocked = rates[row] < -PIVOT and (feasible or values[row] >= 0)
        if not feasible and (mended := (values < 0) & (rates > PIVOT)).any():
            last = int(np.where(mended, ratios, -np.inf).argmax())
            row, blocked = row if blocked and ratios[row] < ratios[last] else last, True
        if not blocked:
            break
        line = tableau[row] / -rates[row]
        line[column] = 1 / rates[row]
        tableau[:, column] = 0
        dger(1.0, rates, line, a=tableau, overwrite_a=True)
        tableau[row] = line
        left, basic[row] = int(basic[row]), nonbasic[column]
        nonbasic[column], place[left] = left, column
        del place[int(basic[row])]
        feasible = feasible or bool((values >= 0).all())
        if ~left in place:
            column = place[~left]
        elif feasible:
            x = np.zeros(n + 1)
            x[basic[basic >= 0]] = values[basic >= 0]
            yield x[:n]
            return
        elif (worst := ~int(basic[values.argmin()])) in place:
            column = place[worst]
        else:
            break
        if step % STRIDE == 0:
            yield None
    yield None
