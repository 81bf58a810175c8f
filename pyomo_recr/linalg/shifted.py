"""The linear systems of an interior-point method: one square matrix, plus a diagonal that changes at every step.

A monotone matrix with a small shift on its diagonal has factors in any order of pivots, even if it is singular. The
shift is a proximal term: refinement takes it out again, and leaves a direction that is not determined where it was.
Where factors on the rows make the matrix symmetric, it is quasi-definite, and LDL' serves (Vanderbei, 1995).
"""

from functools import partial

import numpy as np
import qdldl
import scipy.sparse as sp

from pyomo_recr.linalg.factor import KeptLdl, Ordering, Solve, factor_plus, is_sound, pivoted_lu
from pyomo_recr.linalg.mirror import symmetrising
from pyomo_recr.linalg.storage import Indices, Matrix, Vector
from pyomo_recr.linalg.work import CALL, FILL, charge, sparse_fits

ON_ZERO, ON_OTHERS = 1e-7, 1e-9  # shifts: the product of two pivots that were zero must stay clear of rounding
LONG = 400  # entries in a typical column of the factors, from which LU's dense blocks beat the simple loops of LDL'
GAINS = 1.0, 30.0, 1e3  # on the shifts, in turn
HELD = 1e30  # on the diagonal, this keeps a variable where it is
REFINEMENTS = 10  # each deals with one more direction in which the shift is not small
ACCURACY = 1e-13  # of the right-hand side
LEAST_GAIN = 0.3  # of the error: if a step is along less of it, the rest is rounding, or no solution exists


class Pattern:
    """The approximate minimum degree ordering of a sparse matrix (Amestoy, Davis and Duff, 1996), and its fill."""

    def __init__(self, matrix: sp.csr_array) -> None:
        size = matrix.shape[0]
        ones = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        definite = sp.triu(ones + ones.T, 1) + 2 * size * sp.eye_array(size)
        if not sparse_fits(sp.csc_array(definite), pivots=False):  # finding the order factorises it
            self.ordering, self.has_long_columns = Ordering(), True
            return
        lower, _, order = qdldl.Solver(sp.csc_matrix(definite), upper=True).factors()
        lengths = np.diff(lower.indptr).astype(float)
        self.ordering, self.has_long_columns = Ordering(order), bool(lengths @ lengths > LONG * lengths.sum())


class Shifted:
    """Each factorisation may overwrite the one before."""

    def __init__(self, matrix: Matrix, pattern: Pattern | None = None) -> None:
        self._matrix, self.is_sparse, self.is_symmetric = matrix, not isinstance(matrix, np.ndarray), False
        if not self.is_sparse:
            return
        pattern, factors = pattern or Pattern(matrix), symmetrising(matrix)
        self._pattern, self.is_symmetric = pattern, factors is not None
        self._shift = np.where(matrix.diagonal() == 0, ON_ZERO, ON_OTHERS)
        self._symmetric = None if factors is None or pattern.has_long_columns else _QuasiDefinite(matrix, factors)

    def factor(self, diagonal: Vector) -> Solve:
        """Solve (matrix + diag(diagonal)) x = b."""
        if not self.is_sparse:
            return factor_plus(self._matrix, diagonal)
        return _by_least_residuals(self._nearly(diagonal), partial(self._times, diagonal))

    def _times(self, diagonal: Vector, x: Vector) -> Vector:
        return self._matrix @ x + diagonal * x

    def _nearly(self, diagonal: Vector) -> Solve:
        """If pivots on the diagonal go wrong, those for stability are taken, unless their fill would be ruinous."""
        matrix, size = self._matrix, len(diagonal)
        for gain in GAINS if self._pattern.has_long_columns else GAINS[:1]:
            raised = diagonal + gain * self._shift
            solve = self._on_diagonal(raised)
            if solve is not None and is_sound(solve, partial(self._times, raised), size):
                return solve
        if self._pattern.has_long_columns:
            return solve or (lambda b: np.full(size, np.nan))
        return pivoted_lu(sp.csr_array(matrix + sp.diags_array(raised)))

    def _on_diagonal(self, diagonal: Vector) -> Solve | None:
        if self._symmetric is not None:
            return self._symmetric.factor(diagonal)
        return self._pattern.ordering.on_diagonal(sp.csr_array(self._matrix + sp.diags_array(diagonal)))

    def principal(self, which: Indices) -> Solve:
        """On these rows and columns alone."""
        size = self._matrix.shape[0]
        diagonal = np.full(size, HELD)
        diagonal[which] = 0
        solve = self.factor(diagonal)
        return lambda b: solve(np.bincount(which, b, size).astype(float))[which]


class _QuasiDefinite:
    """A similarity transform and the rows' signs make the matrix symmetric, and leave the sizes on its diagonal."""

    def __init__(self, matrix: sp.csr_array, factors: Vector) -> None:
        self._signs, self._roots = np.sign(factors), np.sqrt(np.abs(factors))
        symmetric = sp.diags_array(self._signs * self._roots) @ matrix @ sp.diags_array(1 / self._roots)
        self._upper = sp.csc_matrix(sp.triu(symmetric, 1) + sp.eye_array(len(factors))).sorted_indices()
        self._own, self._places = symmetric.diagonal(), self._upper.indptr[1:] - 1
        self._ldl = KeptLdl()

    def factor(self, diagonal: Vector) -> Solve | None:
        """None if a pivot is zero."""
        charge(10 * CALL + 10 * FILL * self._upper.nnz)
        self._upper.data[self._places] = self._own + self._signs * diagonal
        if not self._ldl.factor(self._upper):
            return None
        return lambda b: self._ldl.solve(self._signs * self._roots * b) / self._roots


def _by_least_residuals(solve: Solve, multiply: Solve) -> Solve:
    """Refinement by generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983)."""

    def refined(b: Vector) -> Vector:
        x, goal = solve(b), ACCURACY * np.linalg.norm(b)
        error = b - multiply(x)
        earlier: list[tuple[Vector, Vector]] = []
        while len(earlier) < REFINEMENTS and (size := np.linalg.norm(error)) > goal:
            step = solve(error)
            effect = multiply(step)
            for old_step, old_effect in earlier:
                share = effect @ old_effect
                step, effect = step - share * old_step, effect - share * old_effect
            length = np.linalg.norm(effect)
            step, effect = step / length, effect / length
            gain = effect @ error
            if not abs(gain) > LEAST_GAIN * size:
                break
            x, error = x + gain * step, error - gain * effect
            earlier.append((step, effect))
        return x

    return refined
