"""The chord method: Newton's steps on one piece, with factors that are kept.

A step costs little more than the rows' values. It finishes Newton's method once the piece has settled, and starts a
re-solve. It only suggests a point.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import Solve, factor
from pyomo_recr.linalg.storage import stored
from pyomo_recr.linalg.sums import EPS
from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.problem import Indices, Mask, Vector

MOST_VARIABLES = 2000  # with more, a piece that is singular can take seconds to factorise
STEPS, FACTORISATIONS = 30, 3
SLOW = 0.05  # of the residual: a step that leaves more calls for new factors
ROUNDED, NEARLY_ROUNDED = 4 * EPS, 4e-13  # of a row's terms: the aim, and a miss that is not worth new factors


@dataclass(eq=False)
class Chord:
    """What a solve leaves for the next: each choice's case, and factors with the items that they hold."""

    cases: Indices | None = None
    _is_held: Mask | None = None
    _solve: Solve | None = None

    def remember(self, point: Point) -> bool:
        """The piece that is nearest to it. Returns whether that was the last one too."""
        last, self.cases = self.cases, point.nlp.linear.choices.slacks(point.items).argmin(axis=1)
        return last is not None and np.array_equal(last, self.cases)

    def followed(self, start: Point, monitor: Monitor) -> Point | None:
        """None if the piece leaves a variable to spare."""
        problem, n, cases = start.nlp.linear, len(start.v), self.cases
        if cases is None or len(cases) != len(problem.choices) or n > MOST_VARIABLES or not start.has_value:
            return None
        lower, upper = (ends.copy() for ends in problem.relaxation)
        problem.choices.impose(np.arange(len(cases)), cases, lower, upper)
        is_held = lower >= upper
        rows, free = n + np.flatnonzero(is_held[n:]), np.flatnonzero(~is_held[:n])
        if not len(free) or len(rows) < len(free):
            return None
        if self._is_held is None or not np.array_equal(is_held, self._is_held):
            self._is_held, self._solve = is_held, None
        here = start.nlp.at(np.where(is_held[:n], upper[:n], start.v))
        return self._iterated(here, rows, free, upper[rows], start.signs[0][:n], monitor)

    def _iterated(
        self, here: Point, rows: Indices, free: Indices, ends: Vector, signs: Vector, monitor: Monitor
    ) -> Point:
        sizes, factorisations, is_fresh = here.sizes[rows] + np.abs(ends) + 1e-300, 0, False
        error = np.abs((here.items[rows] - ends) / sizes).max()
        for _ in range(STEPS):
            monitor.check()
            if not error > ROUNDED or factorisations > FACTORISATIONS:
                break
            if self._solve is None:
                self._solve, factorisations, is_fresh = _factors(here, rows, free, sizes), factorisations + 1, True
            v = here.v.copy()
            v[free] -= self._solve(here.items[rows] - ends)
            there = here.nlp.at(v)
            share = np.abs((there.items[rows] - ends) / sizes).max() / error if (v * signs >= 0).all() else np.inf
            if share < 1:
                here, error = there, share * error
            if not share < SLOW:
                if error < NEARLY_ROUNDED or (is_fresh and not share < 1):
                    break
                self._solve = None
            is_fresh = False
        return here


def _factors(point: Point, rows: Indices, free: Indices, sizes: Vector) -> Solve:
    """With the rows in the units of their terms, and each column's largest entry 1."""
    layout, n = point.nlp.layout, len(point.v)
    row_of, column_of = np.full(layout.shape[0], -1), np.full(n, -1)
    row_of[rows - n], column_of[free] = np.arange(len(rows)), np.arange(len(free))
    i, j = row_of[layout.rows], column_of[layout.columns]
    at = np.flatnonzero((i >= 0) & (j >= 0) & np.isfinite(point.jacobian))
    i, j, units = i[at], j[at], np.where(sizes > 1e-150, sizes, 1.0)
    entries, widths = point.jacobian[at] / units[i], np.full(len(free), 1e-300)
    np.maximum.at(widths, j, np.abs(entries))
    starts = np.searchsorted(i, np.arange(len(rows) + 1))
    solve = factor(stored(sp.csr_array((entries / widths[j], j, starts), shape=(len(rows), len(free)))))
    return lambda b: solve(b / units) / widths
