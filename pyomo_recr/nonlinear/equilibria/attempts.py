"""The policy for finding a solution: which method runs from which start, and when a point is good enough."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_recr.nonlinear.equilibria.equations import Equations, Iterate
from pyomo_recr.nonlinear.equilibria.interior_path import interior_path
from pyomo_recr.nonlinear.equilibria.logarithms import in_logarithms
from pyomo_recr.nonlinear.equilibria.merit import Units
from pyomo_recr.nonlinear.equilibria.newton import newton
from pyomo_recr.nonlinear.linear_solves import by_active_set, by_schedule
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.nonlinear.tools import Tools

Method = Callable[[Iterate], Iterator[Iterate]]
Methods = list[tuple[str, Method]]

SHARP = 1e-3  # of the tolerance: a solution with a larger error gets more steps, while they gain
ROUGH, EXACT = 0.5, 1e-6  # of a linearisation's violation: what the active set must get below
MANY_PAIRS = 1000  # with more, an active set that does not settle at once is slower than the interior path
PATH_STEPS = 3  # that the interior path gets to halve a small error; any other method gets one
CHORDS, SETTLING = 2, 0.3  # tries of the chord method, once a step keeps its piece and leaves this share of the error
SETTLED = 1e-8  # of the worst violation: the square part is solved to this
NEAR = 0.1  # of each row's terms: a method that ends this near a solution is finished by Newton's


class Attempts:
    """`nearest` is the best try so far. An `unfinished` point solves the square part, but misses a side condition."""

    def __init__(self, tools: Tools) -> None:
        options, monitor = tools.options, tools.monitor
        self._options, self._monitor, self._tolerance = options, monitor, options.tolerance
        self.nearest: Point | None = None
        self.unfinished: Point | None = None
        self._judge, self._chord = tools.judge, tools.chord
        self._newton: Method = partial(newton, solve=partial(by_active_set, monitor, ROUGH), last_proximal=0.1)
        self._strict: Method = partial(newton, solve=partial(by_active_set, monitor, EXACT), last_proximal=0.0)
        self._full: Method = partial(newton, solve=partial(by_schedule, tools.solve_linear, options))

    def quickly(self, start: Point) -> Point | None:
        """A solution, or None once the quick methods have stalled."""
        return self._from_start(start, self._quick_methods)

    def again(self, start: Point) -> Point | None:
        """From the solution of a problem like this one, on its piece."""
        if start.error <= SHARP * self._tolerance or (point := self._by_chord(start)) is None:
            return None
        self._monitor.record("warm start", *point.progress())
        return self._judge.solution(point)

    def briefly(self, start: Point, is_thorough: bool) -> Point | None:
        """By the first of the quick methods alone. With spare variables, that is Newton's, and unless it `is_thorough`
        it gives up at its first failure.
        """

        def methods(equations: Equations) -> Methods:
            if equations.size > equations.count and not is_thorough:
                return [("newton", self._strict)] if equations.square else []
            return self._quick_methods(equations)[: 1 if equations.pairs < MANY_PAIRS else 2]

        return self._from_start(start, methods)

    def thoroughly(self, start: Point) -> Point | None:
        return self._from_start(start, lambda equations: [("full newton", self._full)] if equations.square else [])

    def _from_start(self, start: Point, methods: Callable[[Equations], Methods]) -> Point | None:
        self._note(start)
        if not start.has_value:
            return None
        if start.error <= SHARP * self._tolerance and (found := self._judge.solution(start)):
            return found
        first = Equations(start.nlp, start, self._tolerance).at_point(start)
        for name, method in methods(first.equations) if first.point.has_value else ():
            last = self._follow(name, method, first)
            if name != "newton" and last is not first and self._is_worth_finishing(last):
                last = self._follow(name, self._newton, last)
            if found := self._judge.solution(last.point):
                return found
        return None

    def _by_chord(self, start: Point) -> Point | None:
        point = self._chord.followed(start, self._monitor) if self._options.method == "auto" else None
        return point if point is not None and point.error <= SHARP * self._tolerance else None

    def _quick_methods(self, equations: Equations) -> Methods:
        """A linear method that the user has chosen gets every linearisation, and goes first."""
        by_newton, inside = ("newton", self._newton), ("interior path", interior_path)
        logarithms = "logarithms", in_logarithms
        if not equations.square:
            return []
        chosen: Methods = [] if self._options.method == "auto" else [("full newton", self._full)]
        if equations.pairs >= MANY_PAIRS:
            return [*chosen, ("newton", self._strict), inside, by_newton, logarithms]
        has_poles = equations.is_nonzero.any()  # as powers of prices do, which logarithms make straight
        return [*chosen, by_newton, *([logarithms, inside] if has_poles else [inside, logarithms])]

    def _follow(self, name: str, method: Method, start: Iterate) -> Iterate:
        """The method's best iterate."""
        best, least, self._monitor.stage = start, start.point.error, name
        earlier = deque([np.inf] * (PATH_STEPS - 1), PATH_STEPS if name == "interior path" else 1)
        chords = CHORDS * (name == "newton" and start.equations.size == start.equations.square)
        for here in method(start):
            if chords and self._chord.remember(here.point) and here.point.error < SETTLING * least:
                chords, point = chords - 1, self._by_chord(here.point)
                here = here if point is None else here.equations.of(point)
            self._note(here.point)
            self._monitor.record(name, *here.point.progress())
            earlier.append(least)
            error, before = here.point.error, earlier[0]
            best, least = (here, error) if error < least else (best, least)
            has_levelled = error > before / 2 and before < self._tolerance / SHARP
            if _lacks_only_spares(here, error):
                self.unfinished = here.point
                break
            if error <= SHARP * self._tolerance or (has_levelled and best.point.residual <= self._tolerance):
                break
        return best

    def _is_worth_finishing(self, last: Iterate) -> bool:
        if last.point.error <= SHARP * self._tolerance or not last.equations.square:
            return False
        if last.equations.pairs >= MANY_PAIRS and last.point.error <= self._tolerance:
            return False
        return bool(np.abs(Units.at(last).residuals(last)[0]).max() < NEAR)

    def _note(self, point: Point) -> None:
        if self.nearest is None or self._tolerance < point.error < self.nearest.error:
            self.nearest = point


def _lacks_only_spares(here: Iterate, error: float) -> bool:
    """Whether the square part is solved, so that only a move of the spare variables can mend what is left."""
    equations, count = here.equations, here.equations.pairs
    if equations.size <= equations.count:
        return False
    x, F = here.y[:count], here.F[: equations.count]
    misses = np.append(x - np.clip(x - F[:count], equations.low, equations.high), F[count:])
    return bool(np.abs(misses).max(initial=0.0) < SETTLED * error)
