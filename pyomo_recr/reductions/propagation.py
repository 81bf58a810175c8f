"""Propagation: find the cases of a pair that one row, or one bound, rules out. The other case is then forced.

Every bound is widened first, so each deduction is a branch with one side closed by a leaf that has a margin.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import ROUNDING, Indices, Problem, Vector
from pyomo_recr.proof import Crossed, Farkas, Leaf


@dataclass(frozen=True, eq=False)
class Forced:
    """In order: `case` of `choice` must hold, as `weight` times `row` contradicts the other case.

    A row of -1 means that the other case crosses a bound of its own item.
    """

    choice: Indices
    case: Indices
    row: Indices
    weight: Vector

    def leaf(self, problem: Problem, k: int) -> Leaf:
        if self.row[k] < 0:
            return Crossed(int(problem.choices.item[self.choice[k], 1 - self.case[k]]))
        return Farkas(self.row[k : k + 1], self.weight[k : k + 1])


@dataclass(frozen=True, eq=False)
class Propagator:
    problem: Problem
    widening: Vector

    def run(self, lower: Vector, upper: Vector, rounds: int) -> tuple[list[Forced], Leaf | None]:
        """Tighten the two arrays in place. Returns what was forced, and a leaf if the bounds are contradictory."""
        steps: list[Forced] = []
        for _ in range(rounds):
            found = self._round(lower, upper)
            if not isinstance(found, Forced):
                return steps, found
            self.problem.choices.impose(found.choice, found.case, lower, upper)
            steps.append(found)
        return steps, None

    @cached_property
    def _parts(self) -> tuple[sp.csr_array, sp.csr_array]:
        """The positive and the negative entries of the matrix."""
        A = self.problem.matrix
        positive = np.maximum(A.data, 0)
        return tuple(sp.csr_array((data, A.indices, A.indptr), A.shape) for data in (positive, A.data - positive))

    def _round(self, lower: Vector, upper: Vector) -> Forced | Leaf | None:
        n, choices = self.problem.n, self.problem.choices
        # reach[0] bounds the items from above, and reach[1] bounds their negatives from above.
        reach = np.array([upper, -lower])
        reach += 1.001 * self.widening + 4 * ROUNDING * np.abs(reach)
        if (crossed := reach[0] + reach[1] < 0).any():
            return Crossed(int(crossed.argmax()))
        (positive, negative), endless = self._parts, np.isinf(reach[:, :n])
        ends = np.concatenate([np.where(endless, 0, reach[:, :n]), endless]).T
        sums = (positive @ ends - (negative @ ends)[:, [1, 0, 3, 2]]).T
        tops = np.where(sums[2:] > 0, np.inf, sums[:2])  # the same bounds on the rows, from their variables
        room = tops + reach[::-1, n:]
        if room.min(initial=0) < 0:
            side, row = np.unravel_index([room.argmin()], room.shape)
            return Farkas(row, np.where(side, -1.0, 1.0))

        implied, reason, weight = reach.copy(), np.full(reach.shape, -1), np.zeros(reach.shape)
        side, row = (tops < reach[:, n:]).nonzero()
        implied[side, n + row], reason[side, n + row], weight[side, n + row] = tops[side, row], row, 1.0 - 2 * side
        # A row bounds a variable if no other variable in it can run off, so at most one entry is in sums[2:].
        side, row = ((sums[2:] <= self._largest) & np.isfinite(reach[::-1, n:])).nonzero()
        if len(row):
            end, column, value, at = self._through_rows(side, row, sums[:2] + reach[::-1, n:], reach)
            np.minimum.at(implied, (end, column), value)
            best = (value == implied[end, column]) & (value < reach[end, column])
            reason[end[best], column[best]] = row[at[best]]
            weight[end[best], column[best]] = 1.0 - 2 * side[at[best]]

        against = (choices.direction > 0).astype(int), choices.item
        slack = 1.001 * self.widening[choices.item] + 4 * ROUNDING * np.abs(choices.value)
        closed = implied[against] + choices.direction * choices.value + slack < 0
        choice = (closed.any(axis=1) & ~choices.met(lower, upper).any(axis=1)).nonzero()[0]
        if not len(choice):
            return None
        case = closed[choice, 0].astype(int)
        why = against[0][choice, 1 - case], against[1][choice, 1 - case]
        return Forced(choice, case, reason[why], weight[why])

    @cached_property
    def _largest(self) -> Vector:
        """The largest entry of each row, by size."""
        A, largest = self.problem.magnitudes, np.zeros(self.problem.m)
        filled = np.diff(A.indptr) > 0
        largest[filled] = np.maximum.reduceat(A.data, A.indptr[:-1][filled])
        return largest

    def _through_rows(
        self, side: Indices, row: Indices, room: Vector, reach: Vector
    ) -> tuple[Indices, Indices, Vector, Indices]:
        """For each entry of these rows: the end of its variable that the row bounds, the bound, and which row."""
        A = self.problem.matrix
        counts = A.indptr[row + 1] - A.indptr[row]
        at = np.repeat(np.arange(len(row)), counts)
        entries = (A.indptr[row] - np.cumsum(counts) + counts)[at] + np.arange(len(at))
        column, size = A.indices[entries], np.abs(A.data[entries])
        helps = (A.data[entries] < 0) ^ side[at]  # the end of the variable that gives the row most room
        own = reach[helps, column]
        endless = np.isinf(own)
        own[endless] = 0
        value = room[side, row][at] / size - own + ROUNDING * np.abs(own)
        value[np.bincount(at, endless, len(row))[at] > endless] = np.inf
        return 1 - helps, column, value, at
