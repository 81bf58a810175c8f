"""The way from the relaxation to a piece, and the optimum on one. Both are by the interior-point method."""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.interior.barrier_problem import BarrierProblem
from pyomo_recr.nonlinear.interior.method import Centre, InteriorPoint
from pyomo_recr.nonlinear.interior.settings import ON_PIECE, Settings
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector

LATE, NEAR = 1e-4, 1e-3  # the mu and the violation from which a relaxed solution tells its piece
FALL = 1e-6  # of the objective: with less, it has stopped falling
EARLY_TRIES = 2  # crossovers before the path has ended: one that fails mostly fails again


class Relaxation:
    """One run. `best` is where it has got to, and it `is_clean` while it has solved every barrier problem
    that bears on the choice of a piece."""

    def __init__(self, start: Point, bounds: tuple[Vector, Vector], settings: Settings) -> None:
        self._problem, self._settings = BarrierProblem(start, *bounds, settings), settings
        self.best: Centre | None = None
        self.is_clean = True

    def crossovers(self, options: Options, monitor: Monitor) -> Iterator[Centre]:
        """The points to try: the end of the path, and before that wherever it falters near a solution."""
        tried, tries = None, 0
        for centre in self._path(options, monitor):
            monitor.record("relaxation", *centre.point.progress())
            best = self.best
            if best is None or (centre.mu < best.mu if centre.is_solved else centre.point.error < best.point.error):
                best = self.best = centre
            is_near = best.mu <= LATE and best.point.error <= NEAR
            if not centre.is_solved and is_near and best is not tried and (tries := tries + 1) <= EARLY_TRIES:
                yield (tried := best)
            self.is_clean &= centre.is_solved or is_near
        if self.best is not None and self.best is not tried:
            yield self.best

    def _path(self, options: Options, monitor: Monitor) -> Iterator[Centre]:
        """Ours also takes over where Ipopt has failed."""
        if options.qo_solver == "ipopt":
            from pyomo_recr.nonlinear.interior.by_ipopt import ipopt_path

            centres = list(ipopt_path(self._problem, self._settings, monitor))
            if any(centre.is_solved and centre.mu <= LATE for centre in centres):
                return iter(centres)
        return InteriorPoint(self._problem, self._settings, monitor).path()


def piece_optimum(start: Point, lower: Vector, upper: Vector, duals: Vector | None, monitor: Monitor) -> Centre:
    """The bounds meet a case of every choice. The run ends where it falters and the objective has stopped falling."""
    best = last = Centre(start, np.zeros(start.nlp.linear.m), np.inf, False)
    for centre in InteriorPoint(BarrierProblem(start, lower, upper, ON_PIECE), ON_PIECE, monitor, duals).path():
        has_fallen = centre.point.value < last.point.value - FALL * abs(last.point.value)
        is_as_near = centre.point.residual <= max(best.point.residual, centre.mu)
        if centre.is_solved or np.isinf(best.mu) or (is_as_near and (has_fallen or not best.is_solved)):
            best = centre
        if not (centre.is_solved or has_fallen or np.isinf(last.mu)):
            break
        last = centre
    return best
