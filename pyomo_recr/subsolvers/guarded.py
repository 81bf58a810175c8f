"""The one way to call a sub-solver: built on first use, counted, and unable to break the solve."""

import scipy.sparse as sp

from pyomo_recr.linalg.work import charge, lp_work, qp_work
from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.problem import Mask, Vector
from pyomo_recr.result import Statistics
from pyomo_recr.subsolvers.protocol import Answer, Factory, State, SubSolver


class Guarded:
    """Answers UNKNOWN where the sub-solver would raise an error, and builds a new one for the next problem."""

    def __init__(self, factory: Factory, matrix: sp.csr_array, hessian: sp.csr_array | None = None) -> None:
        self._factory, self._matrix, self._hessian = factory, matrix, hessian
        self._solver: SubSolver | None = None

    def change(self, matrix: sp.csr_array) -> None:
        """Go on with another matrix of the same shape. A sub-solver that has no such method is built anew."""
        self._matrix = matrix
        if (change := getattr(self._solver, "change", None)) is None:
            self._solver = None
        else:
            change(matrix)

    def held(self) -> Mask | None:
        """The items outside the last basis, if the sub-solver has a method that tells."""
        return getattr(self._solver, "held", lambda: None)()

    def solve(self, cost: Vector, lower: Vector, upper: Vector, monitor: Monitor) -> Answer:
        solver, self._solver = self._solver, None
        try:
            solver = solver or self._factory(self._matrix, self._hessian)
            answer = solver.solve(cost, lower, upper, monitor)
            self._solver = solver
        except (Stop, MemoryError):
            raise
        except Exception as error:
            monitor.say(f"A sub-solver failed: {type(error).__name__}: {error}")
            answer = Answer(State.UNKNOWN)
        pivots, hessian = answer.pivots, self._hessian
        monitor.statistics += Statistics(1, pivots) if hessian is None else Statistics(qo_solves=1, qo_pivots=pivots)
        charge(lp_work(self._matrix, pivots) if hessian is None else qp_work(self._matrix, hessian, pivots))
        monitor.check()
        return answer
