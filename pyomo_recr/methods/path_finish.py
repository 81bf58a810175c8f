"""The crossover from a point near the end of the central path, which copes with a solution that is not unique."""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.linalg.factor import LastFactor
from pyomo_recr.linalg.shifted import HELD
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.methods.active_set import SETTLED, active_set
from pyomo_recr.methods.central_path import Path
from pyomo_recr.problem import Vector

SPRING = 1e-3  # on a variable inside its range: far above the shift on an equation, and far below the data


def finish_path(path: Path, y: Vector, aim: Vector, last: LastFactor) -> Iterator[Vector]:
    """Steps of the active set, on the path's own factors if those are sparse."""
    if not path.shifted.is_sparse:
        yield from active_set(path.system, y, last, aim=aim)
        return
    for point in active_set(path.system, y, last, aim=aim, shifted=path.shifted):
        yield from _with_equations_met(path, point)
        yield point


def _with_equations_met(path: Path, y: Vector) -> Iterator[Vector]:
    """Along an edge that is all but level, the tight sides disagree by a trace, which a step spreads over all rows.

    An equation with large coefficients magnifies that in the user's units. Here it is left in the pairs alone.
    """
    system, (low, high) = path.system, path.system.box
    F, is_inside = system.values(y)[: system.size], (low < y) & (y < high)
    if FEW_EPS * np.abs(y).max() < np.abs(F[system.pairs :]).max(initial=0) <= SETTLED:
        springs = np.where(is_inside, SPRING * (np.arange(system.size) < system.pairs), HELD)
        yield y - is_inside * path.shifted.factor(springs)(is_inside * F)
