"""Finds the weights of the pairs from a random sketch of the Hessians: their products with a few directions.

With P_k the Hessian of pair k's product, H + sum of weight_k P_k equals some R on the null space of E exactly when

    (H + sum of weight_k P_k - R) d + E'y = 0

has a solution y for every d with Ed = 0. A few random d are nearly always enough. A fit is evidence, not an identity:
`identity.py` multiplies the result out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import least_squares
from pyomo_recr.linalg.storage import stored
from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.reductions.pair_sum.identity import Factors

LinearSolver = Callable[[sp.csr_array, Vector, Vector, Vector], Vector | None]
"""From a matrix, a cost, and bounds on the variables and then the rows, to a minimiser."""

FEWEST_DIRECTIONS, MOST_DIRECTIONS = 3, 15
FIT = 1e-8  # of the largest term: a fit that misses by more has failed, and a smaller unknown is noise
NEARLY, SOLVES = 1e-5, 3  # one that misses by less than this may only be ill-conditioned, and is solved again
MOST_ENTRIES = 500_000  # of the linear problem; a larger one would take longer than most searches


@dataclass(frozen=True, eq=False)
class Leftovers:
    """The entries (left, right) that R may have, each with its cost per unit above zero and below."""

    left: Indices
    right: Indices
    above: Vector
    below: Vector


class Sketch:
    """Only the `moving` variables are sketched. A product that has another variable in it is left as it falls."""

    def __init__(self, factors: Factors, moving: Mask) -> None:
        self.factors, self._keep = factors, sp.diags_array(moving * 1.0)
        self.first, self.second = factors.first[:, :-1] @ self._keep, factors.second[:, :-1] @ self._keep
        self.equations = sp.csr_array(factors.equations[:, :-1] @ self._keep)
        self._freedom = max(1, np.count_nonzero(moving) - self.equations.shape[0])
        self._rng = np.random.default_rng(0)

    def to_cancel(self, hessian: sp.csr_array, near: float = 0.0) -> Vector | None:
        """Weights that leave no R at all, by least squares: if there is a choice, those nearest the given one."""
        directions = self._draw(len(self.factors.widths))
        matrix = sp.hstack([self._on_weights(directions), self._on_multipliers(directions)], format="csr")
        side = -np.concatenate([hessian @ d for d in directions])
        lengths = np.sqrt((matrix * matrix).sum(axis=0))
        scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > FIT)
        x = near * lengths * (np.arange(len(scale)) < len(self.factors.widths))
        matrix = stored(matrix @ sp.diags_array(scale))
        for _ in range(SOLVES):
            x += least_squares(matrix, side - matrix @ x)
            largest, miss = max(near, np.abs(side).max(), np.abs(x).max(initial=0)), np.abs(matrix @ x - side).max()
            if not FIT * largest < miss < NEARLY * largest:
                break
        if not miss <= FIT * largest:
            return None
        return np.where(np.abs(x) > FIT * largest, scale * x, 0.0)[: len(self.factors.widths)]

    def cheapest(
        self, hessian: sp.csr_array, leftovers: Leftovers, parts: list[tuple[float, float, float]], lo: LinearSolver
    ) -> tuple[Vector, sp.csr_array] | None:
        """The weights and the R of least cost. A weight is the sum of `parts`, each a cost and two bounds."""
        pairs, count = len(self.factors.widths), len(leftovers.left)
        directions = self._draw(pairs + count)
        on_weights, on_entries = self._on_weights(directions), self._on_entries(directions, leftovers)
        blocks = [*[on_weights] * len(parts), -on_entries, on_entries, self._on_multipliers(directions)]
        if sum(block.nnz for block in blocks) > MOST_ENTRIES:
            return None
        free = np.full(blocks[-1].shape[1], np.inf)
        side = -np.concatenate([hessian @ d for d in directions])
        cost, lower, upper = np.repeat(parts, pairs, axis=0).T
        prices = np.append(leftovers.above, leftovers.below)
        cost = np.concatenate([cost, np.where(np.isinf(prices), 0.0, prices), np.zeros(len(free))])
        lower = np.concatenate([lower, np.zeros(2 * count), -free, side])
        upper = np.concatenate([upper, np.where(np.isinf(prices), 0.0, np.inf), free, side])
        if (x := lo(sp.hstack(blocks, format="csr"), cost, lower, upper)) is None:
            return None
        x = np.where(np.abs(x) > FIT * np.abs(x).max(), x, 0.0)
        shares, above, below, _ = np.split(x, len(parts) * pairs + count * np.arange(3))
        half = sp.csr_array((above - below, (leftovers.left, leftovers.right)), hessian.shape)
        return shares.reshape(len(parts), pairs).sum(axis=0), sp.csr_array(half + half.T)

    def _draw(self, unknowns: int) -> list[Vector]:
        """Directions with Ed = 0: enough of them to give twice as many equations as there are unknowns."""
        count = int(np.clip(1 + ceil(2 * unknowns / self._freedom), FEWEST_DIRECTIONS, MOST_DIRECTIONS))
        E = stored(self.equations)
        starts = self._rng.normal(size=(count, E.shape[1])) @ self._keep
        directions = [d - least_squares(E, E @ d) for d in starts]
        return [np.where(np.abs(d) > FIT, d, 0.0) for d in directions]

    def _on_weights(self, directions: list[Vector]) -> sp.csr_array:
        """Column k holds P_k d for each direction."""
        a, b = self.first, self.second
        return sp.vstack([(sp.diags_array(_rates(b, d)) @ a + sp.diags_array(_rates(a, d)) @ b).T for d in directions])

    def _on_multipliers(self, directions: list[Vector]) -> sp.csr_array:
        return sp.block_diag([self.equations.T] * len(directions), format="csr")

    def _on_entries(self, directions: list[Vector], leftovers: Leftovers) -> sp.csr_array:
        i, j, count = leftovers.left, leftovers.right, len(leftovers.left)
        at, shape = (np.append(i, j), np.tile(np.arange(count), 2)), (len(directions[0]), count)
        return sp.vstack([sp.csr_array((np.append(d[j], d[i]), at), shape) for d in directions], format="csr")


def _rates(rows: sp.csr_array, d: Vector) -> Vector:
    """A side that the equations hold constant must not seem to move by their rounding."""
    rates = rows @ d
    return np.where(np.abs(rates) > FIT * (abs(rows) @ np.abs(d)), rates, 0.0)
