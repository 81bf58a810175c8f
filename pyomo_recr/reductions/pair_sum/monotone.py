"""Three ways to weigh the pairs so that their sum is convex, from the cheapest to the most general.

Each yields weights on a setting's open choices, and the Hessian that they leave if it is known. The last two give no
weight to the pairs that are not monotone. None is trusted: the sum is multiplied out, and then tested.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Pairs, Vector, scatter
from pyomo_recr.reductions.pair_sum.as_terms import Setting
from pyomo_recr.reductions.pair_sum.convexifying import convexifying_weights
from pyomo_recr.reductions.pair_sum.gap_cuts import positive_weights
from pyomo_recr.reductions.pair_sum.sketch import LinearSolver, Sketch

Fits = Iterator[tuple[Vector, sp.csr_array | None]]
Weighing = Callable[[Setting, LinearSolver, Monitor], Fits]

FADED = 1e-5  # of the largest weight: the semidefinite path takes a weight this near to zero, but not all the way


def as_written(setting: Setting, lo: LinearSolver, monitor: Monitor) -> Fits:
    yield alike(setting.factors.problem.pairs, setting.halves.spread(setting.widening)), None


def alike(pairs: Pairs, units: Vector) -> Vector:
    """Equal weights in the user's units, in which optimality conditions are monotone as they are derived."""
    sizes = units[pairs.first] * units[pairs.second]
    return np.sort(sizes)[len(sizes) // 2] / sizes


def by_sketch(setting: Setting, lo: LinearSolver, monitor: Monitor) -> Fits:
    """For a system in which only squares of single variables are left, however its rows are scaled."""
    n = setting.factors.problem.n
    if fit := positive_weights(Sketch(setting.factors, np.ones(n, bool)), np.arange(n), lo):
        yield fit


def by_semidefinite_path(setting: Setting, lo: LinearSolver, monitor: Monitor) -> Fits:
    """For any monotone system that is small enough. A negative weight only loosens the sum, and may not be needed."""
    changes = convexifying_weights(setting.factors, setting.factors.hessian(np.ones(len(setting.open))), monitor)
    if changes is not None:
        weights = np.where(np.abs(1 + changes) > FADED * max(1, np.abs(1 + changes).max()), 1 + changes, 0.0)
        yield np.maximum(weights, 0), None
        if (weights < 0).any():
            yield weights, None


def blame(hessian: sp.csr_array) -> Vector:
    """For each variable, how many of its entries are too large for a semidefinite matrix with this diagonal."""
    entries, roots = hessian.tocoo(), np.sqrt(np.maximum(hessian.diagonal(), 0))
    is_square = entries.row == entries.col
    too_large = np.where(is_square, entries.data < 0, np.abs(entries.data) > roots[entries.row] * roots[entries.col])
    return scatter(entries.row, 1.0 * too_large, len(roots))
