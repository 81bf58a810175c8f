"""The outputs' one-sided derivatives, from one factorisation of a tangent's rows (Robinson 1985; Kyparisis 1990).

The change d for a parameter's column b has  A d + b = s,  where s is zero but in the sides. So the outputs change by
C G (s - b), with a generalised inverse G, and s - b must be orthogonal to A's left null space. Mostly s = 0 will do.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.generalised_inverse import SAMPLES, STILL, GeneralisedInverse, equilibration, moves
from pyomo_recr.options import Options
from pyomo_recr.problem import Mask, Vector
from pyomo_recr.studies.sensitivity.kinks import Kinks
from pyomo_recr.studies.sensitivity.tangent import Tangent, has_values

CHUNK = 64  # right-hand sides at a time


class Directions:
    """An output `is_loose` if it differs among the solutions nearby, or has no gradient."""

    def __init__(self, tangent: Tangent, options: Options) -> None:
        count, rng = tangent.parameters, np.random.default_rng(options.seed)
        has_gradient, matrix = has_values(tangent.outputs), tangent.rows[:, count:]
        outputs = tangent.outputs.copy()
        outputs.data[~np.isfinite(outputs.data)] = 0.0
        on_rows, on_columns = map(sp.diags_array, equilibration(matrix))
        self._inverse = GeneralisedInverse(sp.csr_array(on_rows @ matrix @ on_columns))
        self._outputs, pushes = outputs[:, count:] @ on_columns, sp.csc_array(on_rows @ tangent.rows[:, :count])
        sides = sp.eye_array(matrix.shape[0], tangent.sides, k=-tangent.equations, format="csc")

        both = sp.hstack([sides, pushes], format="csc")
        of_sides, of_pushes = np.hsplit(self._effects(both), [tangent.sides])
        on_sides, self._gaps = np.hsplit(self._left_null_products(both, tangent.sides + SAMPLES, rng), [tangent.sides])
        self._smooth, self._sizes = outputs[:, :count].toarray() - of_pushes, abs(pushes).sum(axis=0)
        scales = abs(self._outputs).sum(axis=1)
        self._kinks = Kinks(on_sides, tangent.pairs, of_sides, scales, options)
        is_free = moves(self._outputs, self._outputs @ self._inverse.null_vectors(SAMPLES, rng))
        self.is_loose: Mask = ~has_gradient | is_free | self._kinks.moved_at_rest()

    def slopes(self, parameter: int, sign: int) -> Vector | None:
        """As it moves in this direction; None if no solution then stays near. One that is not determined is NaN."""
        found, gap = self._smooth[:, parameter], sign * self._gaps[:, parameter]
        if np.linalg.norm(gap) > STILL * self._sizes[parameter]:
            if (effects := self._kinks.effects(gap, STILL * self._sizes[parameter], ~self.is_loose)) is None:
                return None
            found = found + sign * effects
        return np.where(self.is_loose, np.nan, found)

    def _effects(self, columns: sp.csc_array) -> Vector:
        """C G times these; by the adjoint if there are fewer outputs."""
        inverse, outputs = self._inverse, self._outputs
        found = np.zeros((outputs.shape[0], columns.shape[1]))
        for first in range(0, min(found.shape), CHUNK):
            some = slice(first, first + CHUNK)
            if columns.shape[1] <= outputs.shape[0]:
                found[:, some] = outputs @ inverse.times(columns[:, some].toarray())
            else:
                found[some] = (columns.T @ inverse.times(outputs[some].T.toarray(), is_transposed=True)).T
        return found

    def _left_null_products(self, columns: sp.csc_array, count: int, rng: np.random.Generator) -> Vector:
        """With so many random vectors, each a row."""
        sizes = np.diff([*range(0, count, CHUNK), count])
        parts = [(columns.T @ self._inverse.null_vectors(size, rng, is_transposed=True)).T for size in sizes]
        return np.vstack(parts) / np.sqrt(count)
