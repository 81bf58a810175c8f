"""The sub-solvers of a search, which outlive it for the next solve of the same matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.protocol import Answer, Factory, State, SubSolver
from pyomo_recr.system import Matrix, is_dense


class Solvers:
    """The sub-solvers for one matrix and Hessian, each built on first use and then kept."""

    def __init__(self, matrix: sp.csr_array, hessian: sp.csr_array | None, lo: Factory, qo: Factory) -> None:
        self.matrix, self.hessian, self.lo, self.qo = matrix, hessian, lo, qo
        self._built: dict[str, SubSolver] = {}

    def serves(self, matrix: sp.csr_array, hessian: sp.csr_array | None, lo: Factory, qo: Factory) -> bool:
        same = hessian is self.hessian or (hessian is not None and self.hessian is not None)
        return matrix is self.matrix and (lo, qo) == (self.lo, self.qo) and same and not np.sum(hessian != self.hessian)

    def solve(self, role: str, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        """The role is "linear" or "quadratic"."""
        try:
            solver = self._built.pop(role, None) or self._build(role)
            answer = solver.solve(cost, lower, upper, monitor)
            self._built[role] = solver
        except (Stop, MemoryError):
            raise
        except Exception as error:  # a sub-solver may fail in any way: drop it, and let a built-in one answer
            monitor.say(f"A sub-solver failed: {type(error).__name__}: {error}")
            answer = Answer(State.UNKNOWN)
        monitor.check()
        return answer

    def _build(self, role: str) -> SubSolver:
        return self.lo(self.matrix, None) if role == "linear" else self.qo(self.matrix, self.hessian)

    @cached_property
    def operators(self) -> tuple[Matrix, Matrix, Matrix | None]:
        """The matrix, its transpose and the Hessian, stored for quick products."""
        A, H = self.matrix.toarray() if is_dense(self.matrix) else self.matrix, self.hessian
        return A, A.T, H.toarray() if H is not None and is_dense(H) else H

    @cached_property
    def column_sizes(self) -> Matrix:
        return abs(self.operators[1])
