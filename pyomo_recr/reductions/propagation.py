"""Propagation: find the cases of a pair that one row, or one bound, rules out. The other case is then forced.

Every bound is widened first, so each deduction is a branch with one side closed by a leaf that has a margin.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.work import CALL, ENTRY, charge
from pyomo_recr.problem import ROUNDING, Indices, Problem, Vector, entries_of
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

    @cached_property
    def _largest(self) -> Vector:
        """The largest entry of each row, by size."""
        A, largest = self.problem.magnitudes, np.zeros(self.problem.m)
        filled = np.diff(A.indptr) > 0
        largest[filled] = np.maximum.reduceat(A.data, A.indptr[:-1][filled])
        return largest

    def _most(self, ends: Vector) -> Vector:
        """From bounds on the variables and on their negatives, the same two bounds on the rows."""
        positive, negative = self._parts
        return (positive @ ends.T - (negative @ ends.T)[:, ::-1]).T

    def _round(self, lower: Vector, upper: Vector) -> Forced | Leaf | None:
        n, choices = self.problem.n, self.problem.choices
        charge(5 * CALL + len(lower) / 4 + 20 * ENTRY * self.problem.matrix.nnz)
        # reach[0] bounds the items from above, and reach[1] bounds their negatives from above.
        reach = np.array([upper, -lower])
        reach += 1.001 * self.widening + 4 * ROUNDING * np.abs(reach)
        if (crossed := reach[0] + reach[1] < 0).any():
            return Crossed(int(crossed.argmax()))
        endless = np.isinf(reach[:, :n])
        finite, running = self._most(np.where(endless, 0, reach[:, :n])), self._most(endless.astype(float))
        tops, room = np.where(running > 0, np.inf, finite), finite + reach[::-1, n:]
        if (short := np.where(running > 0, 0, room)).min(initial=0) < 0:
            side, row = np.unravel_index([short.argmin()], room.shape)
            return Farkas(row, np.where(side, -1.0, 1.0))

        implied, reason, weight = reach.copy(), np.full(reach.shape, -1), np.zeros(reach.shape)
        side, row = (tops < reach[:, n:]).nonzero()
        implied[side, n + row], reason[side, n + row], weight[side, n + row] = tops[side, row], row, 1.0 - 2 * side
        side, row, column, data = self._entries(reach, running, room)
        helps = (data < 0) ^ side  # the end of the variable that gives the row most room
        own = np.where(endless[helps, column], 0, reach[helps, column])
        value, at = room[side, row] / np.abs(data) - own + ROUNDING * np.abs(own), (1 - helps, column)
        np.minimum.at(implied, at, value)
        best = (value == implied[at]) & (value < reach[at])
        reason[at[0][best], column[best]], weight[at[0][best], column[best]] = row[best], 1.0 - 2 * side[best]

        against = (choices.direction > 0).astype(int), choices.item
        slack = 1.001 * self.widening[choices.item] + 4 * ROUNDING * np.abs(choices.value)
        closed = implied[against] + choices.direction * choices.value + slack < 0
        choice = (closed.any(axis=1) & ~choices.met(lower, upper).any(axis=1)).nonzero()[0]
        if not len(choice):
            return None
        case = closed[choice, 0].astype(int)
        why = against[0][choice, 1 - case], against[1][choice, 1 - case]
        return Forced(choice, case, reason[why], weight[why])

    def _entries(self, reach: Vector, running: Vector, room: Vector) -> tuple[Any, ...]:
        """The entries through which a row may bound a variable: the row's side, the row, the column, the value.

        Either that variable alone can run off to make room, or none can and the row has little room.
        """
        A, n, choices = self.problem.matrix, self.problem.n, self.problem.choices
        spans = reach[(choices.direction < 0).astype(int), choices.item] - choices.direction * choices.value
        widest = spans.max(initial=0, where=(choices.item < n) & np.isfinite(spans))  # from a bound to a case
        side, row = ((running == 0) & (room < self._largest * widest)).nonzero()
        entries, counts = entries_of(A, row)
        tight = np.repeat(side, counts), np.repeat(row, counts), A.indices[entries], A.data[entries]
        side, row = ((running > 0) & (running <= self._largest) & np.isfinite(room)).nonzero()
        if not len(row):
            return tight
        # If one variable runs off, the weighted mean of the columns that do is its own.
        endless = np.isinf(reach[:, :n])
        column = np.rint(self._most(endless * np.arange(n, dtype=float))[side, row] / running[side, row]).astype(int)
        data = np.asarray(A[row, column]).ravel()
        alone = (np.abs(data) == running[side, row]) & endless[(data < 0) ^ side, column]
        return tuple(np.append(a, b[alone]) for a, b in zip(tight, (side, row, column, data), strict=True))
