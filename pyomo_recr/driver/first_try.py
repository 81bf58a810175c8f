"""Before any scaling, presolve or thread: the cheapest method, on the problem as it was written.

Preparing takes milliseconds, or several passes over a dense matrix, and many problems need less than that. With no
scale to judge by, a point counts only if it is exact to the rounding of each condition's own terms, and if that
rounding is within the tolerance.
"""

from functools import partial

import numpy as np

from pyomo_recr.feasibility import is_plainly_solved
from pyomo_recr.lcp_forms import Start
from pyomo_recr.linalg.blas_threads import with_blas_threads
from pyomo_recr.linalg.storage import Matrix, dense, is_dense
from pyomo_recr.methods.plain_active_set import Square, plain_active_set
from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.result import Outcome, Status

LARGEST = 2500  # variables: nothing can interrupt a step here, so it must be short
ANY = 300
"""Up to this size a failure costs less than preparing. A larger system is tried only if it has the positive diagonal of
a definite one, and no equations, which presolve may take out.
"""


def on_problem(problem: Problem, options: Options, monitor: Monitor, start: Start) -> Outcome | None:
    if problem.objective is not None or len(problem.integers) or not _suits(problem.matrix, options):
        return None
    if (found := _square(problem)) is None:
        return None
    system, columns = found
    if (y := _solution(system, options, monitor, None if start is None else start[columns])) is None:
        return None
    v = np.empty(problem.n)
    v[columns] = y
    is_exact = problem.residual(v) <= 0 and is_plainly_solved(problem, v, options.tolerance)
    return Outcome(Status.SOLVED, monitor.stage, point=v) if is_exact else None


def on_lcp(M: Matrix, q: Vector, options: Options, monitor: Monitor) -> Vector | None:
    """For 0 <= x against Mx + q, which need not even be made a `Problem`."""
    if not _suits(M, options) or (len(q) > ANY and M.diagonal().min() <= 0):
        return None
    return _solution(Square(dense(M), q, np.zeros(len(q)), np.full(len(q), np.inf)), options, monitor, None)


def _suits(matrix: Matrix, options: Options) -> bool:
    is_array = isinstance(matrix, np.ndarray)
    return options.method == "auto" and 0 < matrix.shape[1] <= LARGEST and (is_array or is_dense(matrix))


def _solution(system: Square, options: Options, monitor: Monitor, start: Start) -> Vector | None:
    record = partial(monitor.record, "active set" if start is None else "warm start")
    try:
        monitor.check()
        return with_blas_threads(options.threads, plain_active_set, system, start, options.tolerance, record)
    except KeyboardInterrupt:
        raise Stop(Status.INTERRUPTED) from None


def _square(problem: Problem) -> tuple[Square, Indices] | None:
    """If each pair sets a variable of its own against a row, and there is an equation for each other variable.

    Returns the variable of each column too. Any other condition is left to the check.
    """
    n, p = problem.n, problem.pairs
    columns, rows, offset, sign, low, high = p.first, p.second - n, p.offset, p.sign, p.lower, p.upper
    uses = np.bincount(columns, minlength=n)
    if len(uses) > n or uses.max() > 1 or rows.min(initial=0) < 0:
        return None
    if len(p) < n:
        equations = np.flatnonzero((problem.lower == problem.upper)[n:])
        if len(p) + len(equations) != n or n > ANY:
            return None
        free = np.full(len(equations), np.inf)
        columns, rows = np.append(columns, np.flatnonzero(uses == 0)), np.append(rows, equations)
        offset, sign = np.append(offset, problem.lower[n + equations]), np.append(sign, np.ones(len(equations)))
        low, high = np.append(low, -free), np.append(high, free)
    columns = columns.copy()  # SciPy cannot index by an array that has come out of a pickle
    if n > ANY and (sign * problem.matrix[rows, columns]).min() <= 0:
        return None
    K, every = problem.matrix.toarray(), np.arange(n)
    if len(K) != n or (rows != every).any() or (columns != every).any() or sign.min() < 0:
        K = K.take(rows, axis=0).take(columns, axis=1) * sign[:, None]
    return Square(K, -sign * offset, low, high), columns
