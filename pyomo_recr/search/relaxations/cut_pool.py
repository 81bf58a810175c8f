"""The cuts that a search is given. They are found once, at the root, and hold at every solution."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Indices, Vector
from pyomo_recr.reductions.pair_sum.identity import Quadratics


@dataclass(frozen=True, eq=False)
class Rows:
    """matrix @ x >= least."""

    matrix: sp.csr_array
    least: Vector

    def __len__(self) -> int:
        return len(self.least)

    def take(self, which: Indices) -> "Rows":
        return Rows(self.matrix[which], self.least[which])

    def join(self, other: "Rows") -> "Rows":
        return Rows(sp.vstack([self.matrix, other.matrix], format="csr"), np.append(self.least, other.least))


@dataclass(frozen=True, eq=False)
class Cuts:
    """Duality gaps, which are at most zero, and rows on the (v, z, s) that go with them, and their factors' ranges."""

    gaps: Quadratics | None = None
    rows: Rows | None = None
    ranges: Vector | None = None

    def __bool__(self) -> bool:
        return bool(self.gaps or self.rows)

    def __str__(self) -> str:
        return f"{len(self.gaps or ())} cuts from the duality gap and {len(self.rows or ())} others"
