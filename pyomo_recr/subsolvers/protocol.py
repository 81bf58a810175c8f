"""What the methods and the search ask of a linear or convex quadratic solver."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import Matrix, Vector
from pyomo_recr.monitor import Monitor

FEASIBLE = 1e-9


class State(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True, eq=False)
class Answer:
    """A sub-solver's claim. Nothing is pruned or reported on it before it has been checked.

    `duals` has one entry per row, positive at a lower bound and negative at an upper one: the optimal
    multipliers, or a Farkas ray if the state is INFEASIBLE. `ray` is a direction of unbounded descent.
    Any of the three may be missing, except the point of an OPTIMAL answer. `pivots` are the iterations that it took.
    """

    state: State
    point: Vector | None = None
    duals: Vector | None = None
    ray: Vector | None = None
    pivots: int = 0


class SubSolver(Protocol):
    """Built once for a matrix and a Hessian, then solved for many costs and bounds, each from the last."""

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        """Minimise cost @ v + v @ hessian @ v / 2 subject to lower <= (v, matrix @ v) <= upper.

        Keeps no reference to the three arrays, and ends as UNKNOWN when the monitor's time is up.
        """


Factory = Callable[[sp.csr_array, sp.csr_array | None], SubSolver]
"""Builds a sub-solver from its matrix and its positive semidefinite Hessian, or None."""


def trivial_answer(matrix: Matrix, lower: Vector, upper: Vector, monitor: Monitor) -> Answer | None:
    """The answer if time is up, two bounds cross, or every variable is fixed: there some solvers fail or print."""
    n = matrix.shape[1]
    if monitor.remaining == 0:
        return Answer(State.UNKNOWN)
    if (lower > upper).any():
        return Answer(State.INFEASIBLE)
    if (lower[:n] < upper[:n]).any():
        return None
    point = lower[:n].copy()
    rows = matrix @ point
    missed = np.clip(rows, lower[n:], upper[n:]) - rows
    worst = np.abs(missed).max(initial=0.0)
    if worst > FEASIBLE:
        return Answer(State.INFEASIBLE, duals=missed / worst)
    return Answer(State.OPTIMAL, point, np.zeros(len(rows)))
