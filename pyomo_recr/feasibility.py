"""The one rule for a point that passes only by the allowance for rounding, which grows with the point.

Such a point counts only if a correction is found with which it passes without that allowance, in exact arithmetic. The
correction is kept apart from the point, as no double need hold their sum. Only the allowance on the bounds themselves
stays, which is the data's and cannot grow. The method is iterative refinement with exact residuals (Moler, 1967).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.compensated import Compensated
from pyomo_recr.linalg.factor import sharp_least_squares
from pyomo_recr.linalg.storage import Matrix, item_rows, submatrix
from pyomo_recr.linalg.sums import EPS
from pyomo_recr.problem import ROUNDING, Mask, Problem, Vector

DAMPINGS = 1e-8, 1e-15  # redundant rows need the first, and an ill-conditioned matrix the second
STEPS = 40  # with each; the sizes that doubles can hold need no more
STALL_LIMIT = 3  # steps that may fail to halve the error
BLOCKINGS = 8  # rounds in which a step takes on the bounds that it would cross
NO_DATA = 1e-3  # a row with no constant takes this share of a disagreement, as only a bound has an allowance for it
LAST_DIGITS = 1e-20  # of their terms: rows that disagree by less do not owe that to rounded data
TINY = 1e-300


class Nonlinear(NamedTuple):
    """The rows also hold `weights` times some terms. At a sum of vectors, `terms` gives those as another such sum."""

    weights: sp.csr_array
    terms: Callable[[list[Vector]], list[Vector]]


def checked(problem: Problem, v: Vector, tolerance: float) -> Vector | None:
    """The point if it is a solution, or else the nearest doubles to its repair. None if it is neither."""
    if is_plainly_solved(problem, v, tolerance):
        return v
    if not problem.residual(v) <= tolerance:
        return None
    items = np.append(v, Compensated(problem.matrix).exactly([v]))
    if problem.violations_of(items, 0 * items).max(initial=0) <= tolerance:
        return v
    repair = Repair(problem, Piece.near(problem, items, problem.sizes(v) + tolerance, tolerance), problem.matrix, v)
    repairs = (repair.within(tolerance, damping) for damping in DAMPINGS)
    return next((point for point in repairs if point is not None and problem.residual(point) <= tolerance), None)


def is_plainly_solved(problem: Problem, v: Vector, tolerance: float) -> bool:
    """Whether it passes even if rounding has done its worst to hide a violation."""
    errors = EPS * problem.sizes(v) * np.append(np.zeros(problem.n), np.diff(problem.matrix.indptr))
    return bool(problem.violations_of(problem.items(v), -errors).max(initial=0) <= tolerance)


@dataclass(frozen=True, eq=False)
class Piece:
    """The bounds on the items with one case of each pair, and the integers fixed. `sizes` are those of their terms."""

    lower: Vector
    upper: Vector
    sizes: Vector
    origin: Vector | float = 0.0  # from which the items and their bounds are measured
    widest: Vector | None = None  # each variable's unit at most. Otherwise the weakest column counts as much as any.
    no_data: float = NO_DATA

    @classmethod
    def near(cls, problem: Problem, items: Vector, sizes: Vector, tolerance: float) -> "Piece":
        """A case that holds within the tolerance goes before one that is missed by a smaller share of its terms."""
        choices, j, (lower, upper) = problem.choices, problem.integers, (ends.copy() for ends in problem.relaxation)
        slacks = choices.slacks(items)
        shares = np.where(slacks.min(axis=1, keepdims=True) <= tolerance, slacks, slacks / sizes[choices.item])
        choices.impose(np.arange(len(choices)), shares.argmin(axis=1), lower, upper)
        lower[j] = upper[j] = np.round(items[j])
        return cls(np.minimum(lower, upper), upper, sizes)

    def misses(self, items: Vector) -> Vector:
        """The change in each item that would meet its bounds."""
        return np.clip(items, self.lower, self.upper) - items

    def step(self, jacobian: Matrix, items: Vector, damping: float, margins: Vector | float = 0.0) -> Vector:
        """The shortest step that meets the missed bounds, and holds those that are within the `margins`.

        If they disagree, each misses by a like share of its terms, so that no row's tolerance is magnified in another.
        """
        below, above = self.lower - items, self.upper - items
        ends = np.where(-below < above, below, above)
        is_held = (np.minimum(-below, above) < margins) | (self.lower == self.upper)
        for _ in range(BLOCKINGS):
            step = self._holding(jacobian, is_held, np.where(is_held, ends, 0.0), items, damping)
            changes = np.append(step, jacobian @ step)
            is_crossed = ~is_held & ((changes < below) | (changes > above))
            if not is_crossed.any():
                break
            ends, is_held = np.where(is_crossed, np.clip(changes, below, above), ends), is_held | is_crossed
        return step

    def _holding(self, jacobian: Matrix, is_held: Mask, changes: Vector, items: Vector, damping: float) -> Vector:
        n = jacobian.shape[1]
        step, free, rows = changes[:n].copy(), np.flatnonzero(~is_held[:n]), np.flatnonzero(is_held[n:])
        units = (np.abs(self.origin + items + changes) + self.no_data * self.sizes)[n + rows] + TINY
        matrix, wanted = submatrix(jacobian, rows, free) / units[:, None], (changes[n:] - jacobian @ step)[rows] / units
        widths = 1 / (abs(matrix).sum(axis=0) + TINY)
        widths = widths if self.widest is None else np.minimum(widths, self.widest[free])
        step[free] = widths * sharp_least_squares(matrix * widths, wanted, damping)
        return step


class Repair:
    """Of the point v on a piece, by steps on one Jacobian. Each item is measured from its nearer bound, exactly."""

    def __init__(
        self, problem: Problem, piece: Piece, jacobian: Matrix, v: Vector, nonlinear: Nonlinear | None = None
    ) -> None:
        self._problem, self._jacobian, self._v, self._nonlinear = problem, jacobian, v, nonlinear
        blocks = [item_rows(problem.matrix), -sp.eye_array(len(piece.lower))]
        if nonlinear is not None:
            blocks.append(sp.vstack([sp.csr_array((len(v), nonlinear.weights.shape[1])), nonlinear.weights]))
        self._rows, self._origin = Compensated(sp.hstack(blocks)), np.zeros(len(piece.lower))
        items = self._offsets([v])
        nearer = np.where(items - piece.lower < piece.upper - items, piece.lower, piece.upper)
        self._origin = np.where(np.isfinite(nearer), nearer, 0.0)
        self._piece = Piece(piece.lower - self._origin, piece.upper - self._origin, piece.sizes, self._origin)

    def within(self, tolerance: float, damping: float) -> Vector | None:
        """Rows that disagree by the rounding of their data pass if those with large constants can take that up."""
        parts = [self._v]
        point, error = self._refined(self._piece, parts, tolerance, damping)
        if point is None and LAST_DIGITS < error < ROUNDING:
            is_large = np.abs(self._origin) >= NO_DATA * self._piece.sizes
            piece = replace(self._piece, origin=self._origin * is_large, no_data=NO_DATA**2)
            point, _ = self._refined(piece, parts, tolerance, damping)
        return point

    def _refined(
        self, piece: Piece, parts: list[Vector], tolerance: float, damping: float
    ) -> tuple[Vector | None, float]:
        """Adds steps to the parts. Also returns the largest miss that is left, as a share of its terms.

        The first step holds every bound that is tight to rounding, as most are meant to be. A nonlinear row can magnify
        what another misses without limit. So there each miss must be one that would pass even in the largest row, or
        else be a disagreement that the last digits of the data can explain.
        """
        offsets, errors = self._offsets(parts), [np.inf] * STALL_LIMIT
        largest = piece.sizes.max() * (self._nonlinear is not None)
        for _ in range(STEPS):
            parts.append(piece.step(self._jacobian, offsets, damping, ROUNDING * piece.sizes * (len(parts) == 1)))
            items = self._origin + (offsets := self._offsets(parts))
            errors.append(error := float(np.abs(piece.misses(offsets) / piece.sizes).max()))
            has_stalled = not error < errors[-1 - STALL_LIMIT] / 2
            is_at_rest = has_stalled and np.abs(parts[-1]).max() <= EPS * np.abs(self._v).max()
            is_honest = error * largest <= tolerance or (is_at_rest and error > LAST_DIGITS)
            if is_honest and self._problem.violations_of(items, 0 * items).max() <= tolerance:
                return items[: len(self._v)], error
            if has_stalled:
                break
        return None, errors[-1]

    def _offsets(self, parts: list[Vector]) -> Vector:
        columns = [parts, [self._origin], *([] if self._nonlinear is None else [self._nonlinear.terms(parts)])]
        padded = [[*column, *[np.zeros(len(column[0]))] * (max(map(len, columns)) - len(column))] for column in columns]
        return self._rows.exactly(list(map(np.concatenate, zip(*padded, strict=True))))
