"""Makes one problem of what a `Builder` holds."""

from dataclasses import replace
from math import inf

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import padded
from pyomo_recr.plugin.translating.affine import Affine, is_close, total
from pyomo_recr.plugin.translating.auxiliaries import Origin
from pyomo_recr.plugin.translating.builder import Builder, Pair
from pyomo_recr.plugin.translating.nonlinear_rows import as_rows
from pyomo_recr.plugin.translating.signs import Signs
from pyomo_recr.problem import Indices, Objective, Pairs, Problem, Vector, entries_of


class Assembly:
    """The problem has these `columns` of the builder, its `rows` and then those of `row_origins`, and its `pairs` and
    then the added ones. The builder's held rows have their own bounds in `wider`. `constant` is the objective's.
    `on_nonlinear` has the coefficients of the nonlinear terms, in each row and then in the objective.
    """

    def __init__(self, builder: Builder, signs: Signs) -> None:
        self._builder, self._signs, base = builder, signs, builder.base
        self._is_upper = np.array([surplus.origin.is_upper for surplus in builder.surpluses], bool)
        self._bodies = [
            -surplus.affine if turn else surplus.affine
            for surplus, turn in zip(builder.surpluses, self._is_upper, strict=True)
        ]
        self._bodies += [surplus.affine for surplus in builder.equations]
        self.row_origins = [surplus.origin for surplus in builder.surpluses + builder.equations]
        added = [self._pair(pair) for pair in builder.pairs]

        is_kept = np.ones(builder.size, bool)
        nonlinear = list(builder.auxiliaries.nonlinear)
        is_kept[[*(derived.column for derived in builder.derived), *builder.idle, *nonlinear]] = False
        is_stated = builder.is_bounded | builder.is_side()[base.n :]
        self.columns, self.rows = np.flatnonzero(is_kept), np.flatnonzero(is_stated)
        self.pairs = np.flatnonzero(builder.keeps_pair)
        is_item = np.concatenate([is_kept, is_stated, np.ones(len(self._bodies), bool)])
        place = np.cumsum(is_item) - 1

        bodies, constants = as_rows(self._bodies, builder.size)
        rows = _stacked(base.matrix, self.rows, bodies, builder.costs())
        matrix = _on_columns(rows, self.columns, rows.shape[0] - 1)
        self.on_nonlinear = _on_columns(rows, np.array(nonlinear, int), rows.shape[0])
        lower, upper = self._bounds(constants)
        objective = _objective(builder, self.columns)
        self.constant = objective.constant
        has_terms = self.on_nonlinear.indptr[-2] < self.on_nonlinear.nnz
        goal = objective if objective.hessian is not None or objective.linear.any() or has_terms else None
        integers, pairs = place[base.integers[is_kept[base.integers]]], self._pairs(added, place)
        self.wider = Problem(matrix, lower[is_item], upper[is_item], pairs, integers, goal)

        held = [builder.size + row for row in builder.held]
        lower[held] = upper[held] = list(builder.held.values())
        self.problem = replace(self.wider, lower=lower[is_item], upper=upper[is_item])

    def _bounds(self, constants: Vector) -> Vector:
        """On all columns, rows and added rows."""
        builder, base = self._builder, self._builder.base
        columns, added = (np.tile([[-inf], [inf]], count) for count in (builder.size, len(constants)))
        columns[:, : base.n] = base.lower[: base.n], base.upper[: base.n]
        columns[:, list(builder.bounds)] = np.reshape(list(builder.bounds.values()), (-1, 2)).T
        surpluses, equations = (
            np.arange(len(builder.surpluses)),
            slice(len(builder.surpluses), len(builder.surpluses) + len(builder.equations)),
        )
        added[self._is_upper * 1, surpluses], added[:, equations] = (
            0.0 - constants[surpluses],
            0.0 - constants[equations],
        )
        return np.hstack([columns, [builder.lower, builder.upper], added])

    def _pairs(self, added: list[tuple[float, ...]], place: Indices) -> Pairs:
        base, kept = self._builder.base, self._builder.base.pairs.take(self.pairs)
        moved = np.append(place[: base.n], place[self._builder.size :])
        first, lower, upper, second, sign, offset = np.reshape(added, (-1, 6)).T + 0.0
        new = Pairs(place[first.astype(int)], lower, upper, place[second.astype(int)], sign, offset)
        return replace(kept, first=moved[kept.first], second=moved[kept.second]).join(new)

    def _pair(self, pair: Pair) -> tuple[float, ...]:
        """The fields of `Pairs`."""
        (first, slope), (second, second_slope) = self._item(pair.a, pair.origin), self._item(pair.f, pair.origin)
        ends = [self._snapped(first, slope * (end - pair.a.constant)) for end in (pair.lower, pair.upper)][::slope]
        offset = self._snapped(second, -second_slope * pair.f.constant)
        return first, *ends, second, slope * second_slope, offset

    def _item(self, side: Affine, origin: Origin) -> tuple[int, int]:
        """The item that has these terms, and their sign in it. A second row like a constraint's would be degenerate."""
        builder, terms = self._builder, list(side.terms.items())
        if len(terms) == 1 and abs(terms[0][1]) == 1 and terms[0][0] not in builder.auxiliaries.nonlinear:
            return terms[0][0], int(terms[0][1])
        for row, multiple in self._signs.parallel_rows(side) if origin.component is not None else ():
            if is_close(abs(multiple), 1.0) and (builder.lower[row] > -inf) != (builder.upper[row] < inf):
                return builder.size + row, round(multiple)
        self._bodies.append(side)
        self.row_origins.append(origin)
        return builder.size + builder.base.m + len(self._bodies) - 1, 1

    def _snapped(self, item: int, value: float) -> float:
        """A shared row's own bound, if that differs only by rounding."""
        row = item - self._builder.size
        ends = self._builder.ends(row) if 0 <= row < self._builder.base.m else ()
        return next((end for end in ends if is_close(end, value)), value)


def _objective(builder: Builder, columns: Indices) -> Objective:
    """With a = A v + p and b = B v + q, the sum of the products a b is v'A'B v + (A'q + B'p)'v + p'q."""
    products, base = [product for part in builder.objective for product in part.products], builder.base.objective
    linear, hessian = builder.costs(), None if base is None else padded(base.hessian, builder.size)
    constant = builder.written.sense * builder.written.constant
    constant += total(part.linear for part in builder.objective).constant
    if products:
        A, p = as_rows([product.factors[0] * product.weight for product in products], builder.size)
        B, q = as_rows([product.factors[1] for product in products], builder.size)
        half = sp.csr_array(A.T @ B)
        hessian = half + half.T if hessian is None else half + half.T + hessian
        linear, constant = linear + A.T @ q + B.T @ p, constant + float(p @ q)
    if hessian is not None:
        hessian = sp.csr_array(hessian[columns][:, columns])
        hessian.sum_duplicates()
    return Objective(linear[columns], hessian if hessian is not None and hessian.nnz else None, constant)


def _stacked(written: sp.csr_array, rows: Indices, added: sp.csr_array, last: Vector) -> sp.csr_array:
    """These written rows, the added ones, and the last. On a small model SciPy's own would take far longer."""
    (at, counts), used = entries_of(written, rows), np.flatnonzero(last)
    data = np.concatenate([written.data[at], added.data, last[used]])
    indices = np.concatenate([written.indices[at], added.indices, used], dtype=np.int32)
    starts = np.cumsum(np.concatenate([[0], counts, np.diff(added.indptr), [len(used)]]), dtype=np.int32)
    return sp.csr_array((data, indices, starts), shape=(len(starts) - 1, len(last)))


def _on_columns(matrix: sp.csr_array, columns: Indices, count: int) -> sp.csr_array:
    """Its first `count` rows, on these columns in increasing order."""
    place = np.full(matrix.shape[1], -1, np.int32)
    place[columns] = np.arange(len(columns))
    at = np.flatnonzero(place[matrix.indices[: matrix.indptr[count]]] >= 0)
    starts = np.searchsorted(at, matrix.indptr[: count + 1]).astype(np.int32)
    return sp.csr_array((matrix.data[at], place[matrix.indices[at]], starts), shape=(count, len(columns)))
