"""Hands a linear problem down, within the limits of the nonlinear solve that asks."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.sparse as sp

from pyomo_recr.lcp_forms import Start, System
from pyomo_recr.linalg.factor import LastFactor
from pyomo_recr.linalg.shifted import Shifted
from pyomo_recr.methods.active_set import active_set
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Pairs, Problem, Vector
from pyomo_recr.result import Outcome

LinearSolver = Callable[[Problem, Options, float, Start], Outcome]
"""The linear schedule, for the work of so many dives. Its status is NODE_LIMIT if that does not suffice."""

NEWTON_DIVES = 2  # for one linearisation, beside the stages that run to their end
GUESSES = 12  # of the active set for one linearisation; the next one goes on from there


def by_schedule(solve_linear: LinearSolver, options: Options, system: System) -> Vector | None:
    size, count, K = system.size, system.pairs, sp.csr_array(system.K, copy=True)
    K.eliminate_zeros()
    lower, upper, every = system.lower.copy(), system.upper.copy(), np.arange(count)
    lower[size + count :] = upper[size + count :] = -system.q[count:]
    pairs = Pairs(every, system.low, system.high, size + every, np.ones(count), -system.q[:count])
    tolerance = min(options.tolerance, 1e-3 * _violation(system, np.zeros(size))) + 1e-15
    problem = Problem(K, lower, upper, pairs, every[:0])
    return solve_linear(problem, replace(options, tolerance=tolerance), NEWTON_DIVES, np.zeros(size)).point


def by_active_set(monitor: Monitor, share: float, system: System) -> Vector | None:
    """The schedule's first method alone, from the present pattern of tight sides. That is all that most steps need.

    The violation must fall to this `share` of what it is at the start.
    """
    best, least = None, share * _violation(system, np.zeros(system.size))
    shifted = None
    if (
        sp.issparse(system.K) and system.is_large and (mirrored := system.mirrored()).has_constraints
    ):  # most guesses are then singular
        system, shifted = mirrored, Shifted(mirrored.matrix)
    for y in islice(active_set(system, np.zeros(system.size), LastFactor(), 2, shifted=shifted), GUESSES):
        monitor.check()
        if (violation := _violation(system, y)) <= least:
            best, least = y, violation
    return best


def _violation(system: System, y: Vector) -> float:
    """It has no side conditions."""
    F = system.values(y)
    F[: system.pairs] = system.pair_errors(y, F)
    return float(np.sqrt(F @ F))
