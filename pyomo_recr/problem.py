"""The problem as the user wrote it, and what it means to solve it.

There are n variables v and m rows. Together they are the n + m *items*: item j < n is v[j], and item
n + i is (matrix @ v)[i]. Every condition is a bound on an item, or a choice between two such bounds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

ROUNDING = 1e-12
"""The share of a condition's terms that is put down to rounding, on top of the tolerance."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """Complementarity pairs: lower <= a <= upper against f, where

        a = items[first],    f = sign * (items[second] - offset),    sign = 1 or -1.

    At the lower bound f >= 0, at the upper bound f <= 0, and in between f = 0. At least one bound is
    finite. So `x >= 0` against `w >= 3` has lower = 0, upper = inf, sign = 1 and offset = 3, and
    `x <= 5` against `w >= 3` has lower = -inf, upper = 5, sign = -1 and offset = 3.
    """

    first: Indices
    lower: Vector
    upper: Vector
    second: Indices
    sign: Vector
    offset: Vector

    def __len__(self) -> int:
        return len(self.first)

    def take(self, which: Indices | Mask) -> "Pairs":
        parts = self.first, self.lower, self.upper, self.second, self.sign, self.offset
        return Pairs(*(part[which] for part in parts))  # type: ignore[arg-type]

    def sides(self, items: Vector) -> tuple[Vector, Vector]:
        """The values of a and f."""
        return items[self.first], self.sign * (items[self.second] - self.offset)


@dataclass(frozen=True, eq=False)
class Objective:
    """Minimise constant + linear @ v + v @ hessian @ v / 2. The Hessian is symmetric, or None."""

    linear: Vector
    hessian: sp.csr_array | None = None
    constant: float = 0.0

    def gradient(self, v: Vector) -> Vector:
        return self.linear if self.hessian is None else self.linear + self.hessian @ v

    def value(self, v: Vector) -> float:
        return float(self.constant + (self.linear + self.gradient(v)) @ v / 2)


@dataclass(frozen=True, eq=False)
class Choices:
    """The pairs as choices between two bounds: direction * (items[item] - value) <= 0 must hold for
    case 0 or for case 1. `item`, `value` and `direction` have one row per choice and one column per case.

    A pair's finite lower bound gives the choice "a <= lower or f <= 0", and its finite upper bound
    gives "a >= upper or f >= 0". With `Problem.relaxation`, these say all that the pair says.
    """

    pair: Indices
    at_upper: Mask
    item: Indices
    value: Vector
    direction: Vector

    def __len__(self) -> int:
        return len(self.pair)

    def gaps(self, items: Vector) -> Vector:
        """By how much each case is missed. A choice is violated when both of its gaps are positive."""
        return self.direction * (items[self.item] - self.value)


@dataclass(frozen=True, eq=False)
class Problem:
    """Find v with lower <= items <= upper, every pair satisfied, and v[integers] whole.

    `lower` and `upper` hold only the variables' own bounds and the ordinary constraints; the row of a
    pair's side is unbounded here. `matrix` has sorted indices, no duplicate entries and no stored zeros.
    Nothing changes a problem's arrays, so two problems may share them.
    """

    matrix: sp.csr_array
    lower: Vector
    upper: Vector
    pairs: Pairs
    integers: Indices
    objective: Objective | None = None

    @property
    def n(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def m(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def magnitudes(self) -> sp.csr_array:
        """The matrix of absolute values."""
        return sp.csr_array((np.abs(self.matrix.data), self.matrix.indices, self.matrix.indptr), self.matrix.shape)

    @cached_property
    def relaxation(self) -> tuple[Vector, Vector]:
        """The bounds on the items that hold whichever side of each pair is tight."""
        p, lower, upper = self.pairs, self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, p.first, p.lower)
        np.minimum.at(upper, p.first, p.upper)
        direction = p.sign * (np.isinf(p.upper) * 1.0 - np.isinf(p.lower))
        np.maximum.at(lower, p.second, np.where(direction > 0, p.offset, -np.inf))
        np.minimum.at(upper, p.second, np.where(direction < 0, p.offset, np.inf))
        return lower, upper

    @cached_property
    def choices(self) -> Choices:
        p = self.pairs
        pair, end = np.nonzero(np.isfinite(np.column_stack([p.lower, p.upper])))
        at_upper, direction = end == 1, 1.0 - 2.0 * end
        return Choices(
            pair,
            at_upper,
            item=np.column_stack([p.first[pair], p.second[pair]]),
            value=np.column_stack([np.where(at_upper, p.upper[pair], p.lower[pair]), p.offset[pair]]),
            direction=np.column_stack([direction, direction * p.sign[pair]]),
        )

    def items(self, v: Vector) -> Vector:
        return np.concatenate([v, self.matrix @ v])

    def residual(self, v: Vector) -> float:
        """The largest violation of a bound, row, pair or integrality, less what rounding explains.

        The point is a solution when this is at most the tolerance.
        """
        if not np.isfinite(v).all():
            return np.inf
        items, (lower, upper), choices = self.items(v), self.relaxation, self.choices
        noise = ROUNDING * np.concatenate([np.abs(v), self.magnitudes @ np.abs(v)])
        gaps = choices.gaps(items) - noise[choices.item] - ROUNDING * np.abs(choices.value)
        violations = (
            lower - items - noise - ROUNDING * np.abs(lower),
            items - upper - noise - ROUNDING * np.abs(upper),
            np.minimum(gaps[:, 0], gaps[:, 1]),
            np.abs(v[self.integers] - np.round(v[self.integers])),
        )
        worst = float(np.max([part.max(initial=0.0) for part in violations]))
        return worst if np.isfinite(noise).all() and not np.isnan(worst) else np.inf
