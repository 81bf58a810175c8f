"""Sums of products that lose nothing to cancellation, in plain doubles, so that every platform gets the same digits.

Adding and subtracting a number above the terms' total size cuts each term to one grid, on which their sum is exact
(Rump, Ogita and Oishi, 2008). The rounding of a product is found by splitting its factors (Dekker, 1971).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import Matrix, Vector

SPLITTER = 2.0**27 + 1  # cuts a double into halves whose products are exact
ABOVE = 4.0  # times the sizes: a partial sum then stays below the least number that a cut passes through
NEGLIGIBLE = 1e-9  # of a sum: the rounding of a remainder this small is lost in its own
SPARSE_CALL = 2000  # the products that working by indices costs by itself


class Compensated:
    """The sums constant + matrix @ x, in three grades. Below, u is 2**-53, and T the sum of the sizes of the terms."""

    def __init__(self, matrix: Matrix) -> None:
        self._count = matrix.shape[0]
        self._rows: Any  # this and `_columns` spread a vector over the entries
        self._is_dense = isinstance(matrix, np.ndarray) and 2 * np.count_nonzero(matrix) + SPARSE_CALL > matrix.size
        if self._is_dense:
            self._entries, self._rows, self._columns = matrix, (slice(None), None), slice(None)
        else:
            found = sp.coo_array(matrix)
            self._entries, self._rows, self._columns = found.data, found.row.astype(int), found.col.astype(int)

    def closely(self, x: Vector, constant: Vector | float = 0.0, sizes: Vector | None = None) -> Vector:
        """Only the products and the result are rounded, so the error is about 2uT at most, however long the sum.

        The `sizes` T may be given, if they are at hand.
        """
        products = self._entries * x[self._columns]
        high = self._cut(products, self._total(np.abs(products)) if sizes is None else sizes)
        products -= high
        return self._total(high) + constant + self._total(products)

    def precisely(self, x: Vector, constant: Vector | float = 0.0) -> Vector:
        """As if in twice the precision: for k terms the error is 2u times the result, plus at most 8(ku)^2 T."""
        products, errors = two_product(self._entries, x[self._columns])
        high = self._cut(products, self._total(np.abs(products)))
        return self._total(high) + constant + self._total(products - high + errors)

    def exactly(self, parts: Sequence[Vector]) -> Vector:
        """For x the sum of the parts, which no double need hold. The error is a few u times the result."""
        left = [piece for part in parts for piece in two_product(self._entries, part[self._columns])]
        sums = np.zeros(self._count)
        while ((sizes := self._total(sum(map(np.abs, left)))) > NEGLIGIBLE * np.abs(sums)).any():
            highs = [self._cut(piece, sizes) for piece in left]
            sums, left = sums + self._total(sum(highs)), list(map(np.subtract, left, highs))
        return sums + self._total(sum(left))

    def _cut(self, terms: Vector, sizes: Vector) -> Vector:
        grid = (ABOVE * sizes)[self._rows]
        high = terms + grid
        high -= grid
        return high

    def _total(self, terms: Matrix) -> Vector:
        return np.asarray(terms.sum(axis=1) if self._is_dense else np.bincount(self._rows, terms, self._count), float)


def two_product(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """The rounded product, and what the rounding has lost."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    return product, a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low


def _halves(a: Vector) -> tuple[Vector, Vector]:
    scaled = SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high
