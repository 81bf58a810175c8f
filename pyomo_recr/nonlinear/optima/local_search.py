"""The policy for an objective: a relaxation finds the neighbourhood, and pieces are solved until none descends."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_recr.nonlinear.checks.refinement import Guess, refined
from pyomo_recr.nonlinear.interior.settings import Settings
from pyomo_recr.nonlinear.optima.adjacent_pieces import descent
from pyomo_recr.nonlinear.optima.closer_look import SLIGHT, Look, real_domain
from pyomo_recr.nonlinear.optima.pieces import NEAR, Relaxation, piece_optimum
from pyomo_recr.nonlinear.optima.tight_rows import TightRows
from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.nonlinear.tools import Tools
from pyomo_recr.problem import Indices, Vector

NUDGE = 1e-2  # of a variable's unit: enough to slide off a saddle or an inflection
GAIN = 1e-9  # of the objective: a point that gains less is no better
MOVES = 200  # from piece to piece
STEEP_MOVES = 3  # moves that only a coordinate search finds: after more, the objective is taken to fall toward a pole
ROUGH_MOVES = 8  # in a row, to pieces that could not be solved to the end: more only crawl
DEEPEST = 3  # such searches, one within another
FAR = 1e13  # a variable beyond this has run away, and rounding hides what its rows miss


@dataclass(frozen=True, eq=False)
class Local:
    """A solution, with the duals of its rows if a smooth solver has converged there."""

    point: Point
    duals: Vector | None = None
    is_optimal: bool = False
    is_steep: bool = False  # only a coordinate search has found it, or it lies at a pole
    relaxed_duals: Vector | None = None  # unlike those on a piece, these respect both cases of a degenerate pair
    is_trusted: bool = False  # it ends a relaxation that has solved every barrier problem

    @property
    def runs_away(self) -> bool:
        return not self.is_optimal and bool(np.abs(self.point.v).max() > FAR or self.point.value < -(FAR**2))


class LocalSearch:
    """`relaxed` is where the last relaxation has ended."""

    def __init__(self, nlp: NonlinearProblem, tools: Tools, depth: int = 0) -> None:
        self._nlp, self._tools, self._depth, self._choices = nlp, tools, depth, nlp.linear.choices
        self._options, self._monitor, self._judge, self._note = tools.options, tools.monitor, tools.judge, tools.note
        self._rng = np.random.default_rng(tools.options.seed)
        self._redundant: Indices = np.arange(0)  # items; they are checked like any other
        self.relaxed: Point | None = None

    def first_look(self, here: Local) -> Local:
        """It may be the only solution nearby. It also shows which equations to leave out from now on."""
        self._note(solution := self._settled(here.point))
        tight = TightRows(solution, self._options.tolerance)
        self._redundant = len(solution.v) + tight.redundant()
        duals = tight.duals_if_isolated()
        return replace(here, point=solution) if duals is None else Local(solution, duals, is_optimal=True)

    def by_relaxation(self, start: Point, settings: Settings, fewest_steps: int) -> Local | None:
        """A larger problem gets a step for each variable, up to the settings' own."""
        settings = settings._replace(steps=int(np.clip(len(start.v), fewest_steps, settings.steps)))
        relaxation, found = Relaxation(start, self._bounds(start.domain()), settings), None
        self._monitor.stage = "relaxation"
        try:
            for centre in relaxation.crossovers(self._options, self._monitor):
                if found := self.on_nearest_piece(Local(centre.point, centre.duals)):
                    self._note(found.point)
                    is_trusted = relaxation.is_clean and found.duals is not None
                    return replace(found, relaxed_duals=centre.duals, is_trusted=is_trusted)
            return None
        finally:
            self.relaxed = self.relaxed if relaxation.best is None else relaxation.best.point

    def on_nearest_piece(self, near: Local) -> Local | None:
        """The crossover. The point may be a solution as it is, even if its piece cannot be solved."""
        self._monitor.stage = "pieces"
        found = self._on_piece(near, self._cases(near.point.items), near.point.v, must_gain=False)
        if found is None and (solution := self._judge.solution(near.point)):
            return Local(self._settled(solution))
        return found

    def descend(self, here: Local) -> Local:
        self._note(here.point)
        if here.duals is None:
            found = self._on_piece(here, self._cases(here.point.items), here.point.v, must_gain=False)
            here = found if found and not self._is_better(here, found) else here
        steep_moves = rough_moves = 0
        for _ in range(MOVES):
            self._note(here.point)
            found = self._moved(here)
            steep_moves += found.is_steep
            rough_moves = rough_moves + 1 if found.duals is None else 0
            if rough_moves > ROUGH_MOVES:
                return found
            if found.point is here.point or found.is_optimal or found.runs_away or steep_moves > STEEP_MOVES:
                return found
            here = found
        return here

    def _settled(self, solution: Point) -> Point:
        """A slack that is larger than it need be would hide that the point lies where two cases meet."""
        v = self._tools.settle(solution.v)
        point = solution if np.array_equal(v, solution.v) else self._nlp.at(v)
        return point if point.residual <= self._options.tolerance else solution

    def _bounds(self, domain: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        lower, upper = domain
        lower[self._redundant], upper[self._redundant] = -np.inf, np.inf
        return lower, upper

    def _moved(self, here: Local) -> Local:
        """A better solution, or else this one with the verdict of the check."""
        point, self._monitor.stage = here.point, "pieces"
        duals = np.zeros(self._nlp.linear.m) if here.duals is None else here.duals
        bounds = self._bounds(real_domain(point))
        items, is_level = descent(point, bounds, [duals, here.relaxed_duals], self._options, self._tools.solve_linear)
        if items is not None and (
            here.duals is None or self._piece_of(items, point) != self._piece_of(point.items, point)
        ):
            found = self._on_piece(here, self._cases(items), items[: len(point.v)])
            if found and self._is_better(found, here):
                return found
        for cases, start in self._nudges(point, bounds):
            found = self._on_piece(here, cases, start)
            if found and self._is_better(found, here):
                return found
        self._choices.impose(np.arange(len(self._choices)), self._cases(point.items), *bounds)
        look = Look(point, *bounds)
        hidden, gain = self._beside_dominant(look, point)
        if found := hidden if gain > SLIGHT else self._along_coordinates(look, point):
            return found
        is_steep = look.is_at_pole() or bool(hidden and hidden.is_steep)
        return replace(
            hidden or here, is_optimal=is_level and not (is_steep or look.owes_its_value()), is_steep=is_steep
        )

    def _beside_dominant(self, look: Look, point: Point) -> tuple[Local | None, float]:
        """A better solution and its gain, by a search on what the largest terms have hidden."""
        if self._depth == DEEPEST or not (rest := look.without_dominant()):
            return None, 0.0
        nlp, taken = rest
        found = LocalSearch(nlp, self._tools, self._depth + 1).descend(Local(nlp.at(point.v)))
        gain = -found.point.value
        if gain <= self._options.abs_gap or not (solution := self._judge.solution(self._nlp.at(found.point.v))):
            return None, 0.0
        duals = None if found.duals is None else found.duals + taken
        return Local(solution, duals, is_steep=found.is_steep), gain

    def _along_coordinates(self, look: Look, near: Point) -> Local | None:
        """A better solution by a move of one variable, which the others follow."""
        for j, v in look.coordinate_moves():
            point = self._nlp.at(v)
            pinned = np.where(np.arange(len(point.items)) == j, v[j], np.nan)
            followed = refined(Guess(point, self._options.tolerance, pinned), self._monitor)[0].point
            if (solution := self._judge.solution(followed)) and look.is_beaten_by(solution):
                found = Local(self._settled(solution))
                further = self._on_piece(found, self._cases(solution.items), solution.v)
                return replace(further if further and further.point.value < solution.value else found, is_steep=True)
            if point.error <= near.error and look.is_beaten_by(point):  # it is as much a solution as this one
                return Local(near, is_steep=True)
        return None

    def _piece_of(self, items: Vector, near: Point) -> bytes:
        """A piece is also a choice of sides, for variables that a function's domain holds to one."""
        return self._cases(items).tobytes() + (items * near.signs[0] < 0).tobytes()

    def _nudges(self, point: Point, bounds: tuple[Vector, Vector]) -> Iterator[tuple[Indices, Vector]]:
        """Pieces and starts that show a descent of higher order: either way on this piece, and round its corners."""
        cases, slacks = self._cases(point.items), self._choices.slacks(point.items)
        n, sizes = len(point.v), np.abs(point.v)
        is_off_zero = point.signs[1][:n] | (self._nlp.linear.lower[:n] > 0)
        move = NUDGE * np.where(is_off_zero, sizes, np.maximum(sizes, 1.0)) * self._rng.normal(size=n)
        is_corner = np.abs(slacks).max(axis=1) <= self._options.tolerance
        lower, upper = (ends[:n] for ends in bounds)
        starts = [np.where((lower <= v) & (v <= upper), v, 2 * point.v - v) for v in (point.v + move, point.v - move)]
        for piece in [cases, cases ^ is_corner] if is_corner.any() else [cases]:
            yield from ((piece, start) for start in starts)

    def _cases(self, items: Vector) -> Indices:
        return self._choices.slacks(items).argmin(axis=1)

    def _on_piece(self, near: Local, cases: Indices, start: Vector, must_gain: bool = True) -> Local | None:
        tolerance, n = self._options.tolerance, len(start)
        side = self._nlp.at(start) if (start * near.point.signs[0][:n] < 0).any() else near.point
        lower, upper = self._bounds((side if side.has_value else near.point).domain())
        self._choices.impose(np.arange(len(cases)), cases, lower, upper)
        if (lower > upper + tolerance).any():
            return None
        first = self._nlp.at(np.clip(start, lower[:n], upper[:n]))
        end = piece_optimum(first if first.has_value else near.point, lower, upper, near.duals, self._monitor)
        if end.is_solved and end.point.residual > tolerance and len(self._redundant):
            self._redundant = np.arange(0)  # they followed from the others only where that was tested
            return self._on_piece(near, cases, start, must_gain)
        self._monitor.record("pieces", *end.point.progress())
        if must_gain and not end.point.value < near.point.value - self._options.abs_gap:
            return None
        point = end.point
        if tolerance < point.residual <= NEAR:
            point = refined(Guess(point, tolerance), self._monitor)[0].point
        if (solution := self._judge.solution(point)) is None:
            return None
        return Local(self._settled(solution), end.duals if end.is_solved else None)

    def _is_better(self, found: Local, than: Local) -> bool:
        """By more than its violation can have bought it."""
        prices = max((np.abs(local.duals).sum() for local in (found, than) if local.duals is not None), default=1.0)
        margin = GAIN * abs(than.point.value) + self._options.abs_gap + prices * found.point.error
        return found.point.value < than.point.value - margin
