"""The policy for finding a solution: which method runs from which start, and when a point is good enough."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.curved import Point
from pyomo_recr.nonlinear.equilibria.equations import Equations, Iterate
from pyomo_recr.nonlinear.equilibria.interior_path import interior_path
from pyomo_recr.nonlinear.equilibria.least_squares import least_squares
from pyomo_recr.nonlinear.equilibria.logarithms import in_logarithms
from pyomo_recr.nonlinear.equilibria.merit import Units
from pyomo_recr.nonlinear.equilibria.mirages import has_collapsed, has_faded
from pyomo_recr.nonlinear.equilibria.newton import newton
from pyomo_recr.nonlinear.linear_solves import by_active_set, by_schedule
from pyomo_recr.options import Options

Method = Callable[[Iterate], Iterator[Iterate]]

SHARP = 1e-3  # of the tolerance: a solution with a larger error gets more steps, while they gain
ROUGH, EXACT = 0.5, 1e-6  # of a linearisation's violation: what the active set must get below
MANY_PAIRS = 1000  # with more, an active set that does not settle at once is slower than the interior path
NEAR = 0.1  # of each row's terms: a method that ends this near a solution is finished by Newton's


class Attempts:
    """`nearest` is the best try so far. `suspect` is a solution that rests on prices that have all but vanished."""

    def __init__(self, options: Options, monitor: Monitor) -> None:
        self._options, self._monitor = options, monitor
        self.nearest: Point | None = None
        self.suspect: Point | None = None
        self._quick: Method = partial(newton, solve=partial(by_active_set, monitor, ROUGH), last_proximal=0.1)
        self._strict: Method = partial(newton, solve=partial(by_active_set, monitor, EXACT), last_proximal=0.0)
        self._thorough: Method = partial(newton, solve=partial(by_schedule, options, monitor))

    def from_start(self, start: Point, is_thorough: bool) -> Point | None:
        """A solution, or None once every method has stalled."""
        self._note(start)
        if not start.has_value or start.error <= SHARP * self._options.tolerance:
            return start if start.has_value else None
        first = Equations(start.curved, start, self._options.tolerance).at_point(start)
        for name, method in self._methods(first.equations, is_thorough) if first.point.has_value else ():
            last = self._follow(name, method, first)
            if name != "newton" and last is not first and self._is_worth_finishing(last):
                last = self._follow(name, self._quick, last)
            if self._accepts(first, last):
                return last.point
        return None

    def accepts(self, start: Point, found: Point) -> bool:
        """A point that something else has found."""
        equations = Equations(start.curved, start, self._options.tolerance)
        return self._accepts(equations.at_point(start), equations.at_point(found))

    def _accepts(self, first: Iterate, last: Iterate) -> bool:
        tolerance = self._options.tolerance
        if last.point.residual > tolerance or has_faded(last, tolerance):
            return False
        if has_collapsed(first, last, tolerance):
            self.suspect = self.suspect or last.point
            return False
        return True

    def _methods(self, equations: Equations, is_thorough: bool) -> list[tuple[str, Method]]:
        """A linear method that the user has chosen gets every linearisation, and goes first."""
        logarithms, plain = ("logarithms", in_logarithms), ("least squares", least_squares)
        if not equations.square:
            return [plain] if equations.size else []
        if equations.pairs < MANY_PAIRS:
            quick = [("newton", self._quick), logarithms, ("interior path", interior_path), plain]
        else:
            quick = [
                ("newton", self._strict),
                ("interior path", interior_path),
                ("newton", self._quick),
                logarithms,
                plain,
            ]
        thorough = [("full newton", self._thorough)]
        return thorough + quick if self._options.method != "auto" else quick + thorough * is_thorough

    def _is_worth_finishing(self, last: Iterate) -> bool:
        if last.point.error <= SHARP * self._options.tolerance or not last.equations.square:
            return False
        return bool(np.abs(Units.at(last).residuals(last)[0]).max() < NEAR)

    def _follow(self, name: str, method: Method, start: Iterate) -> Iterate:
        """The method's best iterate."""
        best, tolerance = start, self._options.tolerance
        self._monitor.stage = name
        for here in method(start):
            point, before = here.point, best.point.error
            self._note(point)
            self._monitor.record(name, *point.progress())
            best = here if point.error < before else best
            has_levelled = point.error > before / 2 and before < 1e3 * tolerance and best.point.residual <= tolerance
            if point.error <= SHARP * tolerance or (has_levelled and name != "interior path"):
                break
        return best

    def _note(self, point: Point) -> None:
        if self.nearest is None or point.error < self.nearest.error:
            self.nearest = point
