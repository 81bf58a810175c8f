"""The sub-solvers of a search, which outlive it for the next solve of the same matrix."""

from functools import cached_property

import scipy.sparse as sp

from pyomo_recr.linalg.curvature import Curvature
from pyomo_recr.linalg.semidefinite import convex_split
from pyomo_recr.linalg.sums import Sums
from pyomo_recr.search.nodes.convex_program import Operators
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.protocol import Factory


class Solvers:
    """The chosen sub-solvers for one matrix and objective, and the operators that check their answers.

    `convex` is the objective's curvature. If it has a Hessian but is not convex, they solve for its convex part.
    """

    def __init__(
        self, matrix: sp.csr_array, hessian: sp.csr_array | None, convex: Curvature | None, lo: Factory, qo: Factory
    ) -> None:
        self.matrix, self._whole, self._convex, self.lo, self.qo = matrix, hessian, convex, lo, qo
        self.linear = Guarded(lo, matrix)

    def can_stand_for(self, other: "Solvers") -> bool:
        mine, theirs = self._whole, other._whole
        alike = self.matrix is other.matrix and (self.lo, self.qo) == (other.lo, other.qo)
        return alike and (mine is theirs if mine is None or theirs is None else not (mine != theirs).nnz)

    @cached_property
    def hessian(self) -> sp.csr_array | None:
        convex = self._whole if self._whole is None or self._convex else convex_split(self._whole)
        return convex if convex is not None and convex.nnz else None

    @cached_property
    def quadratic(self) -> Guarded:
        return Guarded(self.qo, self.matrix, self.hessian)

    @cached_property
    def flat(self) -> Operators:
        return Operators(Sums(self.matrix))

    @cached_property
    def curved(self) -> Operators:
        return Operators(self.flat.rows, None if self.hessian is None else self._convex or Curvature(self.hessian))

    @cached_property
    def elastic(self) -> Guarded:
        """On (v, s, t), with the rows Av + s - t. Its multipliers stand in for a ray that was not given."""
        identity = sp.eye_array(self.matrix.shape[0])
        return Guarded(self.lo, sp.hstack([self.matrix, identity, -identity], format="csr"))
