"""A nonlinear problem as the methods take it: an aligned system F(y), as in `System`, with a Jacobian K."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import Matrix, is_dense
from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.problem import Indices, Mask, Problem, Vector
from pyomo_recr.reductions.alignment import align

KEPT = 0.1  # of its distance from the edge of a domain: what one step must leave to a variable
NUDGES = 1e-10, 1e-5  # into the domain, to where a slope that is infinite on its edge has a value


class Equations:
    """The first `square` rows and columns of K are a square system. Any further row is a redundant equation or an
    inequality, and any further column a spare variable. `lower` and `upper` bound y, and `row_lower` and `row_upper` F.
    """

    is_scaled = False  # whether 1 is the right unit for every variable and row

    def __init__(self, nlp: NonlinearProblem, start: Point, tolerance: float) -> None:
        self.nlp, layout = nlp, nlp.layout
        numbers = np.arange(2, len(layout.rows) + 2).astype(float)
        tags = layout.matrix(numbers)[:-1]  # aligning these tells where each entry goes
        problem, items, self._rest = _simplified(replace(nlp.linear, matrix=tags, objective=None), tolerance)
        alignment = align(problem, is_intact=True)
        system, self._moving, self._position = alignment.system, items[: problem.n], alignment.position
        self._items, self._rows, self._copies = items[alignment.items], items[alignment.rows], alignment.copies
        self._signs, self._offsets, self._tags = alignment.signs, system.q, system.K.sorted_indices()

        self.pairs, self.size, self.count = system.pairs, system.size, system.pairs + system.equations
        self.square, self.low, self.high = min(self.size, self.count), system.low, system.high
        self.lower, self.upper = system.lower[: self.size].copy(), system.upper[: self.size].copy()
        self.lower[: self.pairs] = np.maximum(self.lower[: self.pairs], system.low)
        self.upper[: self.pairs] = np.minimum(self.upper[: self.pairs], system.high)
        self.row_lower, self.row_upper = system.lower[self.size :], system.upper[self.size :]
        self.entry_rows = np.repeat(np.arange(self._tags.shape[0]), np.diff(self._tags.indptr))
        self.entry_columns, self._sources = self._tags.indices, np.abs(self._tags.data).astype(int)
        self._entry_signs, self._is_dense = np.sign(self._tags.data), is_dense(self._tags)

        ways, self.is_nonzero = start.signs[0][self._items], start.signs[1][self._items]
        self.lower[ways > 0], self.upper[ways < 0] = (
            np.maximum(self.lower, 0)[ways > 0],
            np.minimum(self.upper, 0)[ways < 0],
        )
        self._is_soft = self.is_nonzero | (np.arange(self.size) >= self.pairs)
        self._soft_bounds = [bound for bound in (self.lower, self.upper) if np.isfinite(bound[self._is_soft]).any()]

    def at_point(self, point: Point) -> "Iterate":
        return self.at(np.clip(point.items[self._items], self.lower, self.upper))

    def at(self, y: Vector) -> "Iterate":
        v = self._rest.copy()
        v[self._moving] = y[self._position]
        return self._iterate(y, self.nlp.at(v))

    def of(self, solution: Point) -> "Iterate":
        return self._iterate(solution.items[self._items], solution)

    def _iterate(self, y: Vector, point: Point) -> "Iterate":
        F = self._signs * point.items[self._rows] + self._offsets
        F[self.pairs : self.pairs + len(self._copies)] -= y[self._copies]
        return Iterate(self, y, F, point)

    def toward(self, y: Vector, target: Vector) -> "Iterate":
        """A variable stays within its bounds. It stops short of one on which a function has no value, and of one that
        is no pair's and that it would overshoot, as a step along a bound is seldom a good one.
        """
        for bound in self._soft_bounds:
            left = np.where(np.isfinite(bound) & (y != bound), (target - bound) / (y - bound), 1.0)
            is_pole = self.is_nonzero & (np.abs(bound) <= KEPT * np.abs(y))
            kept = np.where(is_pole, np.maximum(left, KEPT), np.minimum(KEPT, -left))
            target = np.where(self._is_soft & (kept > left), bound + kept * (y - bound), target)
        return self.at(np.clip(target, self.lower, self.upper))

    def entries(self, here: "Iterate") -> Vector:
        return self._entry_signs * np.append([0.0, 1.0], here.point.jacobian)[self._sources]

    def sizes(self, here: "Iterate") -> Vector:
        """For each row, the sum of the sizes of its terms."""
        sizes = here.point.sizes[self._rows] + np.abs(self._offsets)
        sizes[self.pairs : self.pairs + len(self._copies)] += np.abs(here.y[self._copies])
        return sizes

    def size_entries(self, here: "Iterate") -> Vector:
        """The Jacobian of those sums, in the places of K."""
        slopes = np.append([0.0, 0.0], here.point.size_slopes())[self._sources]
        return np.where(self._sources == 1, np.sign(here.y)[self.entry_columns], slopes)

    def matrix(self, entries: Vector) -> sp.csr_array:
        return sp.csr_array((entries, self._tags.indices, self._tags.indptr), shape=self._tags.shape)

    def stored(self, entries: Vector) -> Matrix:
        """As an array, if that suits it."""
        if not self._is_dense:
            return self.matrix(entries)
        array = np.zeros(self._tags.shape)
        array[self.entry_rows, self.entry_columns] = entries
        return array


@dataclass(frozen=True, eq=False)
class Iterate:
    equations: Equations
    y: Vector
    F: Vector
    point: Point

    @cached_property
    def entries(self) -> Vector:
        """Those of K. One that has no value here is taken from a point nearby, or else as zero."""
        equations, y = self.equations, self.y
        entries = equations.entries(self)
        for nudge in NUDGES:
            if np.isfinite(entries).all():
                return entries
            near = equations.at(y + np.where(y < equations.upper, nudge, -nudge) * (1 + np.abs(y)))
            entries = np.where(np.isfinite(entries), entries, equations.entries(near))
        return np.nan_to_num(entries, nan=0.0, posinf=0.0, neginf=0.0)


def _simplified(problem: Problem, tolerance: float) -> tuple[Problem, Indices, Vector]:
    """Without fixed variables, constant rows, and the pairs that bounds decide. Also its items, and the fixed values.

    The market of a numeraire becomes an equation. It comes last, so that it is the one that is taken as redundant.
    """
    n, choices, p = problem.n, problem.choices, problem.pairs
    lower, upper = (ends.copy() for ends in problem.relaxation)
    is_empty = np.append(np.zeros(n, bool), np.diff(problem.matrix.indptr) == 0)
    lower[is_empty] = upper[is_empty] = 0.0
    is_constant = is_empty | ((lower >= upper) & (np.arange(len(lower)) < n))
    least_slacks = choices.direction * (
        np.where(choices.direction > 0, lower[choices.item], upper[choices.item]) - choices.value
    )
    choice, case = np.nonzero(least_slacks > tolerance)
    choices.impose(choice, 1 - case, lower, upper)
    is_open = ~(choices.met(lower, upper) | (is_constant[choices.item] & (least_slacks <= tolerance))).any(axis=1)
    stays = np.isin(np.arange(len(p)), choices.pair[is_open])

    # A variable's own bound within the tolerance of its pair's, such as 1e-9 to keep off a pole, serves as that.
    low = np.where(lower[p.first] - p.lower <= tolerance, lower[p.first], p.lower)
    high = np.where(p.upper - upper[p.first] <= tolerance, upper[p.first], p.upper)
    is_constant[:n] = lower[:n] >= upper[:n]
    is_constant[p.first[stays]] = is_constant[p.second[stays]] = False
    is_redundant = np.zeros(len(lower), bool)
    is_redundant[choices.item[choice, 1 - case][is_constant[choices.item[choice, case]]]] = True
    whole = replace(problem, lower=lower, upper=upper, pairs=replace(p, lower=low, upper=high))
    items = np.flatnonzero(~is_constant)
    part, order = _rows_last(whole.restricted(items, np.flatnonzero(stays)), is_redundant[items])
    return part, items[order], np.where(is_constant[:n], lower[:n], 0.0)


def _rows_last(problem: Problem, is_last: Mask) -> tuple[Problem, Indices]:
    n, p = problem.n, problem.pairs
    order = np.append(np.arange(n), n + np.argsort(is_last[n:], kind="stable"))
    place = np.argsort(order)
    pairs, matrix = replace(p, first=place[p.first], second=place[p.second]), problem.matrix[order[n:] - n]
    return replace(problem, matrix=matrix, lower=problem.lower[order], upper=problem.upper[order], pairs=pairs), order
