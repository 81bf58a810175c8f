"""The way from the relaxation to a piece, and the optimum on one. Both are by the interior-point method."""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.interior.barrier_problem import BarrierProblem
from pyomo_recr.nonlinear.interior.method import Centre, InteriorPoint, Settings
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector

LATE, NEAR = 1e-4, 1e-3  # the mu and the violation from which a relaxed solution tells its piece
ON_PIECE = Settings(first=1e-7, width=0.0, push=1e-5, last=1e-13, shrink=0.01, is_warm=True)


class Relaxation:
    """One run. `best` is where it has got to, and it `is_clean` while it has solved every barrier problem."""

    def __init__(self, start: Point, bounds: tuple[Vector, Vector], settings: Settings) -> None:
        self._problem, self._settings = BarrierProblem(start, *bounds, settings.push), settings
        self.best: Centre | None = None
        self.is_clean = True

    def crossovers(self, options: Options, monitor: Monitor) -> Iterator[Centre]:
        """The points to try: the end of the path, and before that wherever it falters near a solution."""
        tried = None
        for centre in self._path(options, monitor):
            monitor.record("relaxation", *centre.point.progress())
            best = self.best
            if best is None or (centre.mu < best.mu if centre.is_solved else centre.point.error < best.point.error):
                best = self.best = centre
            is_near = best.mu <= LATE and best.point.error <= NEAR
            if not centre.is_solved and is_near and best is not tried:
                yield (tried := best)
            self.is_clean &= centre.is_solved
        if self.best is not None and self.best is not tried:
            yield self.best

    def _path(self, options: Options, monitor: Monitor) -> Iterator[Centre]:
        if options.qo_solver == "ipopt":
            from pyomo_recr.nonlinear.interior.by_ipopt import ipopt_path

            return ipopt_path(self._problem, self._settings, monitor)
        return InteriorPoint(self._problem, self._settings, monitor).path()


def piece_optimum(start: Point, lower: Vector, upper: Vector, duals: Vector | None, steps: int, monitor: Monitor) -> Centre:
    """The bounds meet a case of every choice. The result is the last barrier problem that was solved, if there is one."""
    best = Centre(start, np.zeros(start.nlp.linear.m), np.inf, False)
    problem = BarrierProblem(start, lower, upper, ON_PIECE.push)
    for centre in InteriorPoint(problem, ON_PIECE._replace(steps=steps), monitor, duals).path():
        if best.is_solved and not centre.is_solved and centre.point.value > -abs(best.point.value) * 2:
            break
        if centre.is_solved or np.isinf(best.mu) or centre.point.residual <= max(best.point.residual, centre.mu):
            best = centre
    return best
