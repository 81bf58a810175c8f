"""The Hessian of a weighted sum of a tape's nodes, in a pattern that is worked out once.

It is G'SG, where G has the nodes' gradients, and S each operation's own second derivatives times its adjoint. With the
diagonal of S halved, one triangle of it gives a matrix M, and the Hessian is M + M'.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.functions.operations import BENDS
from pyomo_recr.nonlinear.functions.pattern import Pattern, times
from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.problem import Indices, Vector, scatter, spans

MOST_PRODUCTS = 3_000_000  # in G'(SG): a list of more would take too much memory, and SciPy multiplies instead
HALVES = np.array([0.5, 1.0, 0.5])  # for f_aa, f_ab and f_bb


class Hessians:
    """`rows` and `columns` place the entries of the upper triangle, by the tape's variables."""

    def __init__(self, tape: Tape, pattern: Pattern) -> None:
        self._pattern, self._width = pattern, (width := len(tape.variables))
        first, second = tape.varies[tape.a], tape.varies[tape.b]
        kinds, self._nodes = np.nonzero(BENDS[tape.codes].T & np.array([first, first & second, second]))
        self._slots, self._halves = kinds * len(tape.codes) + self._nodes, HALVES[kinds]
        a, b = tape.a[self._nodes], tape.b[self._nodes]
        a, b = np.where(kinds == 2, b, a), np.where(kinds == 0, a, b)
        is_longer = pattern.counts[a] >= pattern.counts[b]  # so that terms with one wide factor share its work
        left, right = np.where(is_longer, a, b), np.where(is_longer, b, a)

        # SG has a row for each node that is a left factor.
        self._counts, self._right = pattern.counts[right], spans(pattern.starts[right], pattern.counts[right])
        keys, self._sums = np.unique(
            left.repeat(self._counts) * width + pattern.columns[self._right], return_inverse=True
        )
        self._owners, self._inner = np.divmod(keys, max(width, 1))
        self._lengths = pattern.counts[self._owners]

        self._left: Indices | None = None
        if self._lengths.sum() <= MOST_PRODUCTS:
            self._left = spans(pattern.starts[self._owners], self._lengths)
            keys = self._folded(pattern.columns[self._left], self._inner.repeat(self._lengths))
            self._keys, self._targets = np.unique(keys, return_inverse=True)
        else:
            self._keys = np.unique(self._by_scipy(np.ones(len(pattern.columns)), np.ones(len(keys)))[0])
        self.rows, self.columns = np.divmod(self._keys, max(width, 1))
        self._doubled = 1.0 + (self.rows == self.columns)

    def entries(self, adjoints: Vector, seconds: Vector, gradients: Vector) -> Vector:
        """`seconds` has each node's f_aa, f_ab and f_bb, as three rows."""
        bends = times(adjoints[self._nodes], seconds.ravel()[self._slots]) * self._halves
        inner = scatter(self._sums, times(bends.repeat(self._counts), gradients[self._right]), len(self._inner))
        if self._left is None:
            keys, products = self._by_scipy(gradients, inner)
            targets = np.searchsorted(self._keys, keys)
        else:
            targets, products = self._targets, times(inner.repeat(self._lengths), gradients[self._left])
        return scatter(targets, products, len(self._keys)) * self._doubled

    def _by_scipy(self, gradients: Vector, inner: Vector) -> tuple[Indices, Vector]:
        G, used = self._pattern.as_matrix(gradients), inner != 0
        half = (G.T @ sp.csr_array((inner[used], (self._owners[used], self._inner[used])), shape=G.shape)).tocoo()
        return self._folded(half.row.astype(np.int64), half.col.astype(np.int64)), half.data

    def _folded(self, rows: Indices, columns: Indices) -> Indices:
        return np.minimum(rows, columns) * self._width + np.maximum(rows, columns)
