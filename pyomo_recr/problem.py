"""The problem as the user wrote it, and what it means to solve it.

There are n variables v and m rows. Together they are the n + m *items*: item j < n is v[j], and item
n + i is (matrix @ v)[i]. Every condition is a bound on an item, or a choice between two such bounds.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import Indices, Mask, Vector, padded
from pyomo_recr.linalg.sums import FEW_EPS

ROUNDING = 1e-12
"""The share of a condition's terms that is put down to rounding, on top of the tolerance."""


def scatter(at: Indices, values: Vector, size: int) -> Vector:
    """A vector that holds, at each index, the sum of the values given for it."""
    return np.asarray(np.bincount(at, values, size), float)


def spans(starts: Indices, counts: Indices) -> Indices:
    """The ranges from each start, one after another."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def entries_of(matrix: sp.csr_array, rows: Indices) -> tuple[Indices, Indices]:
    """Where these rows' entries are stored, and how many each row has."""
    counts = matrix.indptr[rows + 1] - matrix.indptr[rows]
    return spans(matrix.indptr[rows], counts), counts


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

    @classmethod
    def none(cls) -> "Pairs":
        items, numbers = np.zeros(0, int), np.zeros(0)
        return cls(items, numbers, numbers, items, numbers, numbers)

    @property
    def ranged(self) -> Mask:
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    def take(self, which: Indices | Mask) -> "Pairs":
        return Pairs(*(getattr(self, part.name)[which] for part in fields(self)))

    def join(self, other: "Pairs") -> "Pairs":
        return Pairs(*(np.append(getattr(self, part.name), getattr(other, part.name)) for part in fields(self)))

    def renumbered(self, n: int, count: int) -> "Pairs":
        """For a problem that has gained so many variables after its n."""
        return replace(
            self, first=self.first + count * (self.first >= n), second=self.second + count * (self.second >= n)
        )

    def implied(self, size: int) -> tuple[Vector, Vector]:
        """The bounds that the pairs put on the items, whichever side is tight."""
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        np.maximum.at(lower, self.first, self.lower)
        np.minimum.at(upper, self.first, self.upper)
        direction = self.sign * (np.isinf(self.upper) * 1.0 - np.isinf(self.lower))
        np.maximum.at(lower, self.second, np.where(direction > 0, self.offset, -np.inf))
        np.minimum.at(upper, self.second, np.where(direction < 0, self.offset, np.inf))
        return lower, upper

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

    def padded(self, size: int) -> "Objective":
        """For a problem that has gained variables, which it does not depend on."""
        return Objective(np.pad(self.linear, (0, size - len(self.linear))), padded(self.hessian, size), self.constant)

    def falls(self, v: Vector, ray: Vector, error: float = 0.0) -> bool:
        """Whether it falls without end, clear of rounding: it bends down, or is straight and slopes down.

        A slope can depend on the point. It must then hold from everywhere within this `error` of v.
        """
        hessian = sp.csr_array((len(v), len(v))) if self.hessian is None else self.hessian
        sizes = abs(hessian) @ np.abs(ray)
        bend, bend_terms = ray @ (hessian @ ray), np.abs(ray) @ sizes
        slope = self.gradient(v) @ ray + error * np.abs(hessian @ ray).sum()
        slope_terms = np.abs(self.linear) @ np.abs(ray) + np.abs(v) @ sizes
        return bool(bend < -ROUNDING * bend_terms or (bend <= FEW_EPS * bend_terms and slope < -ROUNDING * slope_terms))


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

    def slacks(self, items: Vector) -> Vector:
        """By how much each case is missed. A choice is violated when both of its slacks are positive."""
        return self.direction * (items[self.item] - self.value)

    def missed(self, items: Vector, noise: Vector) -> Vector:
        """The slacks, less what rounding explains."""
        return self.slacks(items) - noise[self.item] - ROUNDING * np.abs(self.value)

    def met(self, lower: Vector, upper: Vector) -> Mask:
        """The cases that hold everywhere within these bounds."""
        return np.where(self.direction > 0, upper[self.item] <= self.value, lower[self.item] >= self.value)

    def impose(self, choice: Indices, case: Indices, lower: Vector, upper: Vector) -> None:
        """Tighten the bounds, in place, so that these cases of these choices hold."""
        item, value, above = self.item[choice, case], self.value[choice, case], self.direction[choice, case] > 0
        np.minimum.at(upper, item[above], value[above])
        np.maximum.at(lower, item[~above], value[~above])

    def rule_out(self, cases: Mask, lower: Vector, upper: Vector) -> None:
        """Tighten the bounds, in place, so that the other case holds wherever one is marked."""
        choice, case = cases.nonzero()
        self.impose(choice, 1 - case, lower, upper)


@dataclass(frozen=True, eq=False)
class Follower:
    """v[columns] must be optimal for this problem of its own, a linear one with integers and no pairs.

    It decides its first `size` columns. The others are given to it, and are integers.
    """

    problem: "Problem"
    columns: Indices
    size: int


@dataclass(frozen=True, eq=False)
class Problem:
    """Find v with lower <= items <= upper, every pair satisfied, and v[integers] whole.

    `lower` and `upper` hold only the variables' own bounds and the ordinary constraints; the row of a
    pair's side is unbounded here. `matrix` has sorted indices, no duplicate entries and no stored zeros.
    Nothing changes a problem's arrays, so two problems may share them. The rows of any `followers` are among its own,
    and only the search holds a point to their optimality.
    """

    matrix: sp.csr_array
    lower: Vector
    upper: Vector
    pairs: Pairs
    integers: Indices
    objective: Objective | None = None
    followers: tuple[Follower, ...] = ()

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
    def transposed(self) -> sp.csc_array:
        return self.matrix.T

    @cached_property
    def relaxation(self) -> tuple[Vector, Vector]:
        """The bounds on the items that hold whichever side of each pair is tight."""
        lower, upper = self.pairs.implied(len(self.lower))
        return np.maximum(lower, self.lower), np.minimum(upper, self.upper)

    @cached_property
    def choices(self) -> Choices:
        p = self.pairs
        pair, end = np.nonzero(np.isfinite(np.column_stack([p.lower, p.upper])))
        at_upper, direction = end == 1, 1.0 - 2.0 * end
        item = np.column_stack([p.first[pair], p.second[pair]])
        value = np.column_stack([np.where(at_upper, p.upper[pair], p.lower[pair]), p.offset[pair]])
        return Choices(pair, at_upper, item, value, np.column_stack([direction, direction * p.sign[pair]]))

    def items(self, v: Vector) -> Vector:
        return np.concatenate([v, self.matrix @ v])

    def restricted(self, items: Indices, pairs: Indices) -> "Problem":
        """The problem on some of its items, in increasing order, and on pairs among them."""
        count, p = np.searchsorted(items, self.n), self.pairs.take(pairs)
        columns, matrix, objective = items[:count], self.matrix, self.objective
        if len(items) - count < self.m:
            matrix = matrix[items[count:] - self.n]
        if count < self.n:
            matrix = matrix[:, columns]
        if objective is not None:
            hessian = None if objective.hessian is None else objective.hessian[columns][:, columns]
            objective = Objective(objective.linear[columns], hessian if hessian is not None and hessian.nnz else None)
            objective = objective if objective.hessian is not None or objective.linear.any() else None
        p = replace(p, first=np.searchsorted(items, p.first), second=np.searchsorted(items, p.second))
        integers = np.flatnonzero(np.isin(columns, self.integers))
        return Problem(matrix, self.lower[items], self.upper[items], p, integers, objective)

    def shifted(self, offsets: Vector, reach: Vector | None = None) -> "Problem":
        """With these taken off the bounds of the items. A bound that is then within `reach` of zero becomes that."""

        def less(ends: Vector, at: Indices | slice) -> Vector:
            found = ends - offsets[at]
            return found if reach is None else np.where(np.abs(found) <= reach[at], 0.0, found)

        p, every = self.pairs, slice(None)
        pairs = replace(p, lower=less(p.lower, p.first), upper=less(p.upper, p.first), offset=less(p.offset, p.second))
        return replace(self, lower=less(self.lower, every), upper=less(self.upper, every), pairs=pairs)

    def sizes(self, v: Vector) -> Vector:
        """For each item, the sum of the sizes of its terms."""
        return np.concatenate([np.abs(v), self.magnitudes @ np.abs(v)])

    def noise(self, v: Vector) -> Vector:
        """How much of each item is put down to rounding."""
        return ROUNDING * self.sizes(v)

    def violations(self, v: Vector) -> Vector:
        """For each item, the largest violation of its bounds, pairs or integrality, less what rounding explains."""
        return self.violations_of(self.items(v), self.noise(v))

    def violations_of(self, items: Vector, noise: Vector) -> Vector:
        v, (lower, upper) = items[: self.n], self.relaxation
        worst = np.fmax(lower - ROUNDING * np.abs(lower) - items, items - upper - ROUNDING * np.abs(upper)) - noise
        slacks = self.choices.missed(items, noise)
        np.maximum.at(worst, self.choices.item[:, 0], np.minimum(slacks[:, 0], slacks[:, 1]))
        np.maximum.at(worst, self.integers, np.abs(v[self.integers] - np.round(v[self.integers])))
        return np.where(np.isfinite(noise) & ~np.isnan(worst), worst, np.inf)

    def residual(self, v: Vector) -> float:
        """The largest violation. The point is a solution when this is at most the tolerance."""
        return float(self.violations(v).max(initial=0.0)) if np.isfinite(v).all() else np.inf
