"""The sub-solvers of a search, which outlive it for the next solve of the same matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.search.curvature import Curvature
from pyomo_recr.search.program import Operators
from pyomo_recr.search.sums import Sums
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.protocol import Factory


class Solvers:
    """The chosen sub-solvers for one matrix and Hessian, and the operators that check their answers."""

    def __init__(self, matrix: sp.csr_array, curvature: Curvature | None, lo: Factory, qo: Factory) -> None:
        self.matrix, self.lo, self.qo = matrix, lo, qo
        self.hessian = None if curvature is None else curvature.hessian
        self.linear, self.quadratic = Guarded(lo, matrix), Guarded(qo, matrix, self.hessian)
        rows = Sums(matrix)
        self.flat, self.curved = Operators(rows), Operators(rows, curvature)

    def serves(self, matrix: sp.csr_array, hessian: sp.csr_array | None, lo: Factory, qo: Factory) -> bool:
        same = hessian is self.hessian or (hessian is not None and self.hessian is not None)
        return matrix is self.matrix and (lo, qo) == (self.lo, self.qo) and same and not np.sum(hessian != self.hessian)

    @cached_property
    def elastic(self) -> Guarded:
        """On (v, s, t), with the rows Av + s - t. Its multipliers stand in for a ray that was not given."""
        identity = sp.eye_array(self.matrix.shape[0])
        return Guarded(self.lo, sp.hstack([self.matrix, identity, -identity], format="csr"))
