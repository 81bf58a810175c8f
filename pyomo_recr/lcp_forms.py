"""The two forms of a problem that the methods take: the aligned system, and the paper's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.mirror import mirrored_rows
from pyomo_recr.linalg.storage import Matrix, Vector, is_dense, is_heavy, stored

LARGE_ORDER = 2000  # from about here, pivoted LU of a singular network's saddle matrix fills in and takes seconds

Start = Vector | None
Steps = Iterator[tuple[str, Vector]]  # the paper's method that took each step, from step 0 on, and the t it reached


@dataclass(frozen=True, eq=False)
class System:
    """F = Ky + q. For each pair i, low[i] <= y[i] <= high[i] is complementary to F[i].

    The next `equations` rows are F[i] = 0. `lower` and `upper` are the side conditions on (y, F): the
    bounds that no pair implies. The rows after the equations are there only for those.
    """

    K: sp.csr_array  # or an array, for the active set alone
    q: Vector
    low: Vector
    high: Vector
    equations: int
    lower: Vector
    upper: Vector

    @property
    def pairs(self) -> int:
        return len(self.low)

    @property
    def size(self) -> int:
        return int(self.K.shape[1])

    @property
    def is_square(self) -> bool:
        return self.pairs + self.equations == self.size

    @property
    def has_side_conditions(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def is_heavy(self) -> bool:
        """Whether it is so large and dense that simplex, or a factorisation of K K', is a last resort."""
        return is_heavy(self.K)

    @property
    def is_large(self) -> bool:
        """Whether it is sparse, and so large that a least-squares step costs more than a whole interior path."""
        return self.size >= LARGE_ORDER and not is_dense(self.K)

    @property
    def has_constraints(self) -> bool:
        """For a mirrored system: whether an equation lacks its own variable, which is then its multiplier."""
        return not self.K.diagonal()[self.pairs : self.size].all()

    @property
    def suits_newton(self) -> bool:
        """Where a system is not square and its factors are costly, splitting is the better guess."""
        return self.is_square or not self.is_heavy

    @cached_property
    def matrix(self) -> Matrix:
        """K in the storage that suits it."""
        return stored(self.K)

    @cached_property
    def box(self) -> tuple[Vector, Vector]:
        """Bounds for each of the pairs' and equations' rows: an equation is a pair with a free variable."""
        free = np.full(self.equations, np.inf)
        return np.concatenate([self.low, -free]), np.concatenate([self.high, free])

    def values(self, y: Vector) -> Vector:
        return self.matrix @ y + self.q

    def pair_errors(self, y: Vector, F: Vector) -> Vector:
        """The natural residual: the median of y - low, y - high and F."""
        x = y[: self.pairs]
        return np.maximum(np.minimum(x - self.low, F[: self.pairs]), x - self.high)

    def errors(self, y: Vector, F: Vector) -> Vector:
        """The violation of each pair, equation and side condition."""
        items = np.concatenate([y, F])
        sides = np.maximum(self.lower - items, items - self.upper)
        return np.abs(np.concatenate([self.pair_errors(y, F), F[self.pairs :][: self.equations], sides[sides > 0]]))

    def progress(self, y: Vector, F: Vector) -> tuple[float, int]:
        """The sum of the pairs' products |x'w|, and the number of violated pairs."""
        x, w = y[: self.pairs], F[: self.pairs]
        distance = np.where(w > 0, x - self.low, self.high - x)
        distance = np.where(np.isfinite(distance), distance, np.minimum(x - self.low, self.high - x))
        gap = np.abs(distance * w, where=np.isfinite(distance), out=np.zeros(len(w))).sum()
        return float(gap), int(np.count_nonzero(np.abs(self.pair_errors(y, F)) > 1e-9))

    def squared(self) -> "System":
        """A square system to try first: spare variables rest nearest zero, and spare equations are side conditions."""
        used, size = self.pairs + self.equations, self.size
        if used >= size:
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[2 * size : size + used] = upper[2 * size : size + used] = 0
            return self if used == size else replace(self, equations=size - self.pairs, lower=lower, upper=upper)
        rests, free = np.clip(0.0, self.lower, self.upper)[used:size], np.full(size - used, np.inf)
        K = sp.vstack([self.K[:used], sp.eye_array(size - used, size, k=used), self.K[used:]], format="csr")
        lower, upper = np.insert(self.lower, size + used, -free), np.insert(self.upper, size + used, free)
        return System(K, np.insert(self.q, used, -rests), self.low, self.high, size - self.pairs, lower, upper)

    def mirrored(self) -> "System":
        """A square system with each equation in the place of its multiplier, and with the sign that is monotone."""
        if not self.equations:
            return self
        rows, signs = np.arange(len(self.q)), np.ones(len(self.q))
        rows[: self.size], signs[: self.size] = mirrored_rows(self.K[: self.size], self.pairs)
        return replace(self, K=sp.csr_array(sp.diags_array(signs) @ self.K[rows]), q=signs * self.q[rows])

    def nearly_monotone(self) -> "System":
        """A negative diagonal entry is what most often spoils monotonicity: the branch where each such F is 0.

        The ranges of those pairs become side conditions.
        """
        pairs = np.zeros(self.pairs, bool)
        pairs[: min(self.K.shape)] = self.K.diagonal()[: self.pairs] < 0
        if not pairs.any():
            return self
        lower, upper, held = self.lower.copy(), self.upper.copy(), np.flatnonzero(pairs)
        lower[held], upper[held] = np.maximum(lower[held], self.low[held]), np.minimum(upper[held], self.high[held])
        low, high = np.where(pairs, -np.inf, self.low), np.where(pairs, np.inf, self.high)
        branch = replace(self, low=low, high=high, lower=lower, upper=upper)
        vars(branch)["matrix"] = self.matrix
        return branch


@dataclass(frozen=True, eq=False)
class Slcc:
    """The paper's system on t = (x, z), with W = [M, Q] and rows = [A, B]:

    x >= 0,  w = Wt - r >= 0,  x'w = 0,  row_lower <= rows @ t <= row_upper,  z_lower <= z <= z_upper.
    """

    W: sp.csr_array
    r: Vector
    rows: sp.csr_array
    row_lower: Vector
    row_upper: Vector
    z_lower: Vector
    z_upper: Vector

    @property
    def n(self) -> int:
        return len(self.r)

    @property
    def is_lcp(self) -> bool:
        return not len(self.z_lower) and not len(self.row_lower)

    @cached_property
    def matrix(self) -> sp.csr_array:
        """The rows of the relaxation."""
        return sp.vstack([self.W, self.rows], format="csr")

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        """The bounds of the relaxation: on t, then on the rows of `matrix`."""
        lower = np.concatenate([np.zeros(self.n), self.z_lower, self.r, self.row_lower])
        return lower, np.concatenate([np.full(self.n, np.inf), self.z_upper, np.full(self.n, np.inf), self.row_upper])

    def sides(self, t: Vector) -> tuple[Vector, Vector]:
        """x and w."""
        return t[: self.n], self.W @ t - self.r
