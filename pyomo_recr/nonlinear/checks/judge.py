"""The one check of a nonlinear solution: it is refined, is not on its way to a limit, and owes nothing to rounding."""

import numpy as np

from pyomo_recr.feasibility import DAMPINGS, Nonlinear, Repair
from pyomo_recr.linalg.storage import stored
from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.checks.asymptotes import drift, heading
from pyomo_recr.nonlinear.checks.refinement import Guess, refined
from pyomo_recr.nonlinear.functions.precise_values import precise_values
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.problem import ROUNDING, Vector
from pyomo_recr.result import Heading

FEW_REJECTIONS = 3  # after these, a point that is heading the same way is not followed any further
NEAR = 1e6  # times its rounding: a row with less slack may owe that to the rounding of other rows
DIGITS = 15  # that a double holds


class Judge:
    """It counts its `rejections` of points within the tolerance. `heading` says where the `rejected` one leads."""

    def __init__(self, tolerance: float, monitor: Monitor) -> None:
        self._tolerance, self._monitor, self.rejections = tolerance, monitor, 0
        self.rejected: Point | None = None
        self.heading: Heading = {}

    def solution(self, point: Point) -> Point | None:
        """One near this point, or None."""
        if point.residual > self._tolerance:
            return None
        first = Guess(point, self._tolerance)
        if self.rejections >= FEW_REJECTIONS and heading(first, first, self._monitor).keys() & self.heading.keys():
            return None
        first = first if first.is_polished else first.without_dust()
        guesses = [first] if first.is_polished else refined(first, self._monitor)
        last = guesses[0]
        ends = heading(first, last, self._monitor)
        if not ends and _is_blurred(last) and (grown := drift(first, last)) and not self._beyond_rounding(last):
            ends = grown
        best = next(guess for guess in guesses if guess.point.residual <= self._tolerance)
        if first.worst <= ROUNDING and best.point.value > first.point.value + self._tolerance:
            best = first  # the steps have only chased dust, with no regard for the objective
        if not ends and (found := self._beyond_rounding(best)):
            return found
        self.rejections += 1
        if self.rejected is None or (ends and not self.heading):
            self.rejected, self.heading = point, ends
        return None

    def _beyond_rounding(self, guess: Guess) -> Point | None:
        """By the rule of `feasibility.py`. Where rounding exceeds the tolerance, even a point that passes gets a step,
        which shows whether one row passes only by magnifying the tolerance of another.
        """
        point, nlp, problem = guess.point, guess.point.nlp, guess.point.nlp.linear
        if not _is_blurred(guess) and problem.violations_of(point.items, -point.rounding).max() <= self._tolerance:
            return point
        doubles = 2 + int(np.log10(1 + np.nan_to_num(guess.noise.max() / self._tolerance)) // DIGITS)

        def terms(parts: list[Vector]) -> list[Vector]:
            self._monitor.check()
            variables = [part[nlp.columns] for part in parts]
            return precise_values(nlp.derivatives.tape, nlp.constants, point.z, variables, doubles)

        repair = Repair(problem, guess.piece, stored(guess.jacobian), point.v, Nonlinear(nlp.weights[:-1], terms))
        for damping in DAMPINGS:
            v = repair.within(self._tolerance, damping)
            if v is not None and (found := nlp.at(v)).residual <= self._tolerance:
                return found
        return None


def _is_blurred(guess: Guess) -> bool:
    """Whether rounding could hide a violation of a nonlinear row."""
    is_near = guess.slacks <= NEAR * guess.noise
    return bool((guess.noise[is_near & guess.point.nlp.is_nonlinear] > guess.tolerance).any())
