"""The one rule for a point that passes only by the allowance for rounding, which grows with the point.

Such a point counts only if a correction is found with which it passes without that allowance, in exact arithmetic. The
correction is kept apart from the point, as no double need hold their sum. Only the allowance on the bounds themselves
stays, which is the data's and cannot grow. The method is iterative refinement with exact residuals (Moler, 1967).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_recr.linalg.compensated import Compensated
from pyomo_recr.linalg.factor import sharp_least_squares
from pyomo_recr.linalg.storage import Matrix, submatrix
from pyomo_recr.linalg.sums import EPS
from pyomo_recr.problem import ROUNDING, Mask, Problem, Vector

Items = Callable[[list[Vector]], Vector]
"""The items at the sum of some vectors, each right to its own last digits."""

DAMPINGS = 1e-8, 1e-15  # redundant rows need the first, and an ill-conditioned matrix the second
STEPS = 25  # with each; the sizes that doubles can hold need no more
BLOCKINGS = 8  # rounds in which a step takes on the bounds that it would cross
NO_DATA = 1e-3  # a row with no constant takes this share of a disagreement, as only a bound has an allowance for it
TINY = 1e-300


def checked(problem: Problem, v: Vector, tolerance: float) -> Vector | None:
    """The point if it is a solution, or else the nearest doubles to its repair. None if it is neither."""
    if is_plainly_solved(problem, v, tolerance):
        return v
    if not problem.residual(v) <= tolerance:
        return None
    rows = Compensated(problem.matrix)

    def exact_items(parts: list[Vector]) -> Vector:
        return np.append(sum(parts), rows.exactly(parts))

    if passes(problem, items := exact_items([v]), tolerance):
        return v
    piece = Piece.near(problem, items, problem.sizes(v) + tolerance, tolerance)
    repairs = (repaired(problem, piece, problem.matrix, exact_items, v, tolerance, damping) for damping in DAMPINGS)
    return next((point for point in repairs if point is not None and problem.residual(point) <= tolerance), None)


def is_plainly_solved(problem: Problem, v: Vector, tolerance: float) -> bool:
    """Whether it passes even if rounding has done its worst to hide a violation."""
    errors = EPS * problem.sizes(v) * np.append(np.zeros(problem.n), np.diff(problem.matrix.indptr))
    return bool(problem.violations_of(problem.items(v), -errors).max(initial=0) <= tolerance)


def passes(problem: Problem, items: Vector, tolerance: float) -> bool:
    """With no allowance for the rounding of the items."""
    return bool(problem.violations_of(items, np.zeros(len(items))).max(initial=0) <= tolerance)


@dataclass(frozen=True, eq=False)
class Piece:
    """The bounds on the items with one case of each pair, and the integers fixed. `sizes` are those of their terms."""

    lower: Vector
    upper: Vector
    sizes: Vector

    @classmethod
    def near(cls, problem: Problem, items: Vector, sizes: Vector, tolerance: float) -> "Piece":
        """A case that holds within the tolerance goes before one that is missed by a smaller share of its terms."""
        choices, j, (lower, upper) = problem.choices, problem.integers, (ends.copy() for ends in problem.relaxation)
        gaps = choices.gaps(items)
        shares = np.where(gaps.min(axis=1, keepdims=True) <= tolerance, gaps, gaps / sizes[choices.item])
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
        units = (np.abs(items + changes) + NO_DATA * self.sizes)[n + rows] + TINY
        matrix, wanted = submatrix(jacobian, rows, free) / units[:, None], (changes[n:] - jacobian @ step)[rows] / units
        widths = 1 / (abs(matrix).sum(axis=0) + TINY)
        step[free] = widths * sharp_least_squares(matrix * widths, wanted, damping)
        return step


def repaired(
    problem: Problem, piece: Piece, jacobian: Matrix, exact: Items, v: Vector, tolerance: float, damping: float
) -> Vector | None:
    """The first step holds every bound that is tight to rounding, as most are meant to be. It is always taken."""
    parts, worst, items = [v], [np.inf] * 3, exact([v])
    for number in range(STEPS):
        parts.append(piece.step(jacobian, items, damping, ROUNDING * piece.sizes * (number == 0)))
        if passes(problem, items := exact(parts), tolerance):
            return items[: len(v)]
        worst.append(float(np.linalg.norm(piece.misses(items) / piece.sizes)))
        if not worst[-1] < worst[-4] / 2:
            break
    return None
