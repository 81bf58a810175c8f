"""Josephy's Newton method: solve the linear problem of the tangents, and search toward its solution."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_recr.lcp_forms import System
from pyomo_recr.nonlinear.equilibria.equations import Iterate
from pyomo_recr.nonlinear.equilibria.merit import Progress, Units
from pyomo_recr.problem import Vector

LinearSolve = Callable[[System], Vector | None]
"""A solution or nearly one, with a start at zero."""

STEPS = 300
FIRST_PROXIMAL, LAST_PROXIMAL = 1e-3, 10.0  # on the diagonal of the scaled Jacobian, whose entries are at most 1
SHORT = 1 / 64  # a step that must be cut below this has a poor direction


def newton(here: Iterate, solve: LinearSolve, last_proximal: float = LAST_PROXIMAL) -> Iterator[Iterate]:
    """A proximal term is added while the linear problem has no solution, or none that leads downhill."""
    progress, units, proximal = Progress(here, here.equations.square), None, 0.0
    for _ in range(STEPS):
        units = Units.at(here, units)
        while True:
            step = solve(_tangents(here, units, proximal))
            found = None if step is None else progress.search(units, partial(_along, here, units, step), SHORT)[0]
            if found is not None:
                break
            proximal = max(10 * proximal, FIRST_PROXIMAL * min(1.0, units.merit(here)))
            if not 0 < proximal <= last_proximal:
                return
        here, proximal = found, proximal / 10 * (proximal > 1e-6)
        yield here
        if progress.has_stalled:
            return


def _tangents(here: Iterate, units: Units, proximal: float) -> System:
    """Of the square part, in the scaled step."""
    equations, size, count = here.equations, here.equations.square, here.equations.pairs
    K = units.matrix(here)
    K = K if K.shape == (size, size) else K[:size, :size]
    if proximal:
        signs = np.where((np.arange(size) >= count) & (K.diagonal() < 0), -1.0, 1.0)
        K = K + (np.diag if isinstance(K, np.ndarray) else partial(sp.diags_array, format="csr"))(proximal * signs)
    low, high = ((end - here.y[:count]) / units.columns[:count] for end in (equations.low, equations.high))
    free = np.full(2 * size, np.inf)
    return System(K, (here.F / units.rows)[:size], low, high, size - count, -free, free)


def _along(here: Iterate, units: Units, step: Vector, length: float) -> Iterate:
    """A whole step to a bound ends exactly on it."""
    equations, target, count = here.equations, here.y.copy(), here.equations.pairs
    target[: len(step)] += length * step * units.columns[: len(step)]
    for end in equations.low, equations.high:
        target[:count] = np.where(np.abs(target[:count] - end) <= 1e-14 * np.abs(here.y[:count]), end, target[:count])
    return equations.toward(here.y, target)
