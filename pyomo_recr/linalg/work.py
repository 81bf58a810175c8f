"""The count of work, and whether a factorisation fits in the time left, as nothing can interrupt one.

Work is counted in *ticks*: about a microsecond each, but worked out from sizes and iterations, so that every run counts
alike. The prices were fitted to some thousand calls on the benchmark's problems, and are mostly within a factor of two.
"""

import math
import time
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu


@dataclass
class Meter:
    """The `deadline` is by `time.perf_counter`. It `has_refused` if a factorisation was not begun because of that."""

    deadline: float = math.inf
    has_refused: bool = False
    work: float = 0.0


METER: ContextVar[Meter | None] = ContextVar("meter", default=None)  # each solve sets it in its own thread

CALL, ENTRY, FLOP = 100.0, 2e-3, 5e-5  # ticks: for a few calls to NumPy, an entry of a product, and LAPACK's operation
FILL = 0.08  # for an entry of sparse factors
LEEWAY = 0.5  # seconds past the limit: the estimates are rough, and a short factorisation is never refused
SPARSE_PACE, DENSE_PACE = 1e9, 5e10  # operations a second
PIVOTING = 10  # times the work with pivots on the diagonal: what those for stability were measured to take
WORST, ESTIMATE = 2e-5, 1e-6  # seconds for each entry: the slowest factorisation that was seen, and an estimate
SHORT = 30  # entries: with longer rows, minimum degree can take many seconds by itself
CUTS = 2.0 ** -np.arange(2, 9)  # shares of the order that are left, where the fronts are measured


def charge(work: float) -> None:
    if meter := METER.get():
        meter.work += work


def pivot_work(matrix: sp.csr_array) -> float:
    """Of the simplex method."""
    return 10 + ENTRY * matrix.nnz


def lp_work(matrix: sp.csr_array, pivots: float | None = None) -> float:
    """With the checks on its answer. From no basis, the usual number of pivots is two thirds of the rows."""
    pivots = 2 / 3 * matrix.shape[0] if pivots is None else pivots
    return 8 * CALL + sum(matrix.shape) + 25 * ENTRY * matrix.nnz + pivots * pivot_work(matrix)


def qp_work(matrix: sp.csr_array, hessian: sp.csr_array, iterations: int) -> float:
    """By an interior-point method, with the polishing of its answer."""
    size, entries = sum(matrix.shape), matrix.nnz + hessian.nnz
    return 8 * CALL + iterations * (size / 3 + min(ENTRY * entries**2 / size, FLOP * size**3 / 5))


def dense_fits(size: int) -> bool:
    return _noted(2 / 3 * size**3 / DENSE_PACE <= _seconds_left())


def sparse_fits(matrix: sp.csc_array, pivots: bool) -> bool:
    """The estimate takes a while itself, so it is made only if two quick bounds leave a doubt."""
    seconds = _seconds_left() / (PIVOTING if pivots else 1)
    if WORST * matrix.nnz <= seconds or _band_work(matrix) <= SPARSE_PACE * seconds:
        return True
    can_estimate = ESTIMATE * matrix.nnz <= _seconds_left() - LEEWAY
    return _noted(can_estimate and _elimination_work(matrix) <= SPARSE_PACE * seconds)


def _seconds_left() -> float:
    meter = METER.get()
    return math.inf if meter is None else max(0.0, meter.deadline - time.perf_counter()) + LEEWAY


def _noted(fits: bool) -> bool:
    if not fits and (meter := METER.get()):
        meter.has_refused = True
    return fits


def _band_work(matrix: sp.csc_array) -> float:
    size = matrix.shape[0]
    return 2.0 * size * float(np.abs(matrix.indices - np.arange(size).repeat(np.diff(matrix.indptr))).max()) ** 2


def _elimination_work(matrix: sp.csc_array) -> float:
    """The operations of an LU with pivots on the diagonal, roughly, from its largest dense blocks.

    Eliminating a connected part of the graph joins all its neighbours, and a block of order k then takes 2k^3/3.
    """
    size = matrix.shape[0]
    ones = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    graph = ones + ones.T
    dominant = sp.csc_array(graph + 4.0 * size * sp.eye_array(size))
    method = "MMD_AT_PLUS_A" if np.diff(graph.indptr).max() <= SHORT else "COLAMD"
    settings = {"permc_spec": method, "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    order = np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, **settings).perm_c)  # it drops all but the order
    graph, work = graph[order][:, order], 0.0
    for cut in (size - CUTS * size).astype(int).tolist():
        count, parts = connected_components(graph[:cut, :cut], directed=False)
        members = sp.csr_array((np.ones(cut), (parts, np.arange(cut))), (count, cut))
        fronts = np.diff((members @ graph[:cut, cut:]).indptr).astype(float)
        work = max(work, 2 / 3 * fronts.max(initial=0) ** 3)
    return work
