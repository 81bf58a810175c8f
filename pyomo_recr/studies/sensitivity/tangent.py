"""The linear conditions on a solution's first-order change."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Indices, Mask


@dataclass(frozen=True, eq=False)
class Tangent:
    """On the changes of so many `parameters`, and then of the unknowns.

    The first rows are `equations`, and stay zero. The others are *sides*, which may only rise; of the two in one of the
    `pairs`, one stays zero. Unless it `is_whole`, some of those equations may give way on one side.
    """

    rows: sp.csr_array
    parameters: int
    equations: int
    pairs: Indices
    outputs: sp.csr_array
    is_whole: bool = True

    @property
    def sides(self) -> int:
        return int(self.rows.shape[0]) - self.equations


def has_values(rows: sp.csr_array) -> Mask:
    """Whether all of each row's entries are finite."""
    return np.isfinite(abs(rows) @ np.ones(rows.shape[1]))
