"""Which local method runs from which start: for a solution, or with an objective for a local optimum."""

from collections.abc import Iterator
from itertools import chain, cycle, pairwise

import numpy as np

from pyomo_recr.nonlinear.equilibria.attempts import Attempts
from pyomo_recr.nonlinear.equilibria.starts import with_slopes
from pyomo_recr.nonlinear.interior.settings import DEEP, NARROW, STRONG, WEAK, Settings
from pyomo_recr.nonlinear.optima.local_search import Local, LocalSearch
from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.nonlinear.tools import Tools

STEPS, NODE_STEPS = 400, 100  # for the relaxation of a small problem
TIE = 1e-7  # of the objective
SMALL = 300  # variables: so few are worth every run, even if the first has gone well
RELAXED = {0: WEAK, 1: STRONG, 6: DEEP}  # without an objective, the slower relaxation runs only from these starts
MANY_REJECTIONS = 4  # after so many points that pass only in a limit, the slow methods would only find one more


class LocalSolve:
    """Of a problem with no integers."""

    def __init__(self, nlp: NonlinearProblem, tools: Tools) -> None:
        self._tools, self._attempts, self._search = tools, Attempts(tools), LocalSearch(nlp, tools)
        self._has_objective = nlp.linear.objective is not None
        self._tries_all = nlp.linear.n <= SMALL and len(nlp.linear.choices) > 0

    def best_try(self) -> Point | None:
        tries = [point for point in (self._attempts.nearest, self._search.relaxed) if point is not None]
        with np.errstate(all="ignore"):
            return min(tries, key=lambda point: point.error, default=None)

    def first(self, start: Point, is_warm: bool) -> Local | None:
        """From the user's start. If it `is_warm`, it is mostly next to the answer."""
        if not self._has_objective:
            return _as_local(self._attempts.again(start) if is_warm else None) or self._any_solution(start)
        solution = self._attempts.briefly(start, is_thorough=self._tries_all or is_warm)
        known = _as_local(solution) or self._finished_on_piece()
        if is_warm and known is None and start.has_value:
            known = self._search.on_nearest_piece(Local(start))
        known = known and self._search.first_look(known)
        if known and (is_warm or (known.is_optimal and not self._tries_all)):
            return known
        return self._by_runs(start, solution or start, known)

    def _by_runs(self, start: Point, near: Point, known: Local | None) -> Local | None:
        """One is enough if it has gone well on a large problem, or only looks for a better isolated solution."""
        found = self._relaxed(start, STRONG)
        if (known and known.is_optimal) or (found and found.is_trusted and not self._tries_all):
            return self._best(known, found)
        nearby = self._relaxed(near, NARROW) if len(start.v) <= SMALL else None
        if self._tries_all and not (known or found or nearby) and (found := self._near_relaxed()):
            return found
        return self._best(known, found, nearby, self._relaxed(start, WEAK))

    def briefly(self, start: Point) -> Local | None:
        """For a node of a tree, which often has no solution."""
        if self._has_objective:
            found = self._relaxed(start, STRONG, NODE_STEPS)
        else:
            found = _as_local(self._attempts.briefly(start, is_thorough=True))
        return found or self._relaxed(start, NARROW, NODE_STEPS)

    def again(self, first: Point, later: Iterator[Point]) -> Local | None:
        """After `first` has failed. The slowest method lags by one start, as a new start is the better bet."""
        if self._has_objective:
            runs = zip(chain([first], later), cycle([DEEP, NARROW, STRONG, WEAK]))
            return next(filter(None, (self._by_any_solution(*run) for run in runs)), None)
        for number, (before, start) in enumerate(pairwise(chain([first], later))):
            found = self._relaxed(before, RELAXED[number]) if number in RELAXED and not self._is_in_vain() else None
            if found := found or self._any_solution(start):
                return found
            if not self._is_in_vain() and (solution := self._attempts.thoroughly(before)):
                return Local(solution)
        return None

    def finished(self, local: Local) -> Local:
        return self._search.descend(local) if self._has_objective and not local.is_optimal else local

    def _by_any_solution(self, start: Point, settings: Settings) -> Local | None:
        found = self._from_solution(self._any_solution(start))
        if found or self._is_in_vain():
            return found
        found = self._best(self._relaxed(start, settings)) or self._near_relaxed()
        return found or self._from_solution(_as_local(self._attempts.thoroughly(start)))

    def _any_solution(self, start: Point) -> Local | None:
        return _as_local(self._attempts.quickly(start)) or self._finished_on_piece()

    def _finished_on_piece(self) -> Local | None:
        point, self._attempts.unfinished = self._attempts.unfinished, None
        return None if point is None else self._search.on_nearest_piece(Local(point))

    def _near_relaxed(self) -> Local | None:
        """By a search for any solution, from where the last run has failed."""
        relaxed = self._search.relaxed
        return None if relaxed is None else self._from_solution(self._any_solution(relaxed))

    def _from_solution(self, solution: Local | None) -> Local | None:
        if solution is None:
            return None
        known = self._search.first_look(solution)
        return known if known.is_optimal else self._best(known, self._relaxed(solution.point, NARROW))

    def _relaxed(self, start: Point, settings: Settings, steps: int = STEPS) -> Local | None:
        return self._search.by_relaxation(with_slopes(start), settings, steps) if start.has_value else None

    def _best(self, *found: Local | None) -> Local | None:
        """Of two that are all but equal, it is the one whose piece has been solved to the end."""
        best = min(filter(None, found), key=_handicapped, default=None)
        return best if best is None or best.is_optimal else self._search.first_look(best)

    def _is_in_vain(self) -> bool:
        return self._tools.judge.rejections >= MANY_REJECTIONS


def _handicapped(local: Local) -> float:
    return local.point.value + TIE * abs(local.point.value) * (local.duals is None)


def _as_local(solution: Point | None) -> Local | None:
    return None if solution is None else Local(solution)
