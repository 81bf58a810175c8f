"""Which affine functions the model keeps nonnegative, as far as single bounds, rows and pairs show it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates.conflict import implied_bounds
from pyomo_recr.plugin.translating.affine import DIGITS, Affine
from pyomo_recr.plugin.translating.auxiliaries import Origin
from pyomo_recr.plugin.translating.builder import Builder

Grounds = tuple[Any, ...]


class Signs:
    def __init__(self, builder: Builder) -> None:
        self._builder, self._base = builder, builder.base
        self._asked: dict[object, Grounds | None] = {}

    def nonnegative(self, affine: Affine, scope: Any) -> Grounds | None:
        """The components that keep it so, wherever this Disjunct holds; None if that is not known."""
        key = id(scope), affine.constant, *affine.terms.items()
        if key not in self._asked:
            self._asked[key] = next(self._grounds(affine, scope), None)
        return self._asked[key]

    def _grounds(self, affine: Affine, scope: Any) -> Iterator[Grounds]:
        for floor, size, grounds in self._floors(affine, scope):
            if floor > -inf and floor + affine.constant >= -(10.0**-DIGITS) * (size + abs(affine.constant)):
                yield grounds

    def floor(self, affine: Affine) -> tuple[float, Grounds]:
        """Its least value by the variables' own bounds, and those variables."""
        floor, _, grounds = _added([self._own_floor(j, a) for j, a in affine.terms.items()])
        return floor + affine.constant, grounds

    def parallel_rows(self, affine: Affine) -> Iterator[tuple[int, float]]:
        """Each row of which its terms are a multiple, with that multiple."""
        marks, rows = self._by_columns
        for i in rows.get(sum(marks[j] for j in affine.terms if j < len(marks)), ()):
            if i not in self._builder.products and (multiple := Affine(affine.terms).multiple_of(self._builder.row(i))):
                yield i, multiple

    def _floors(self, affine: Affine, scope: Any) -> Iterator[tuple[float, float, Grounds]]:
        """Lower bounds on its terms, the cheapest first, each with the size of what was added up for it."""
        yield _added([self._own_floor(j, a) for j, a in affine.terms.items()])
        if len(affine.terms) > 1:
            yield _added([self._row_floor(affine, scope)])
        yield _added([self._term_floor(j, a, scope) for j, a in affine.terms.items()])

    def _own_floor(self, j: int, a: float) -> tuple[float, Grounds]:
        auxiliaries = self._builder.auxiliaries
        if j < auxiliaries.first:
            return a * float((self._base.lower if a > 0 else self._base.upper)[j]), (
                self._builder.written.variables[j],
            )
        auxiliary = auxiliaries[j - auxiliaries.first]
        numbers = [argument.constant for argument in auxiliary.arguments if not argument.terms]
        numbers += [0.0] * auxiliary.is_magnitude
        return max(a * number for number in numbers) if numbers and a * auxiliary.sign > 0 else -inf, ()

    def _term_floor(self, j: int, a: float, scope: Any) -> tuple[float, Grounds]:
        floors = [self._own_floor(j, a), self._row_floor(Affine({j: a}), scope)]
        for value, k in self._set_by_pairs.get((j, a < 0), ()):
            floors += _if_in_force(a * value, self._builder.origin_of("pair", k), scope)
        return max(floors, key=lambda floor: floor[0])

    def _row_floor(self, affine: Affine, scope: Any) -> tuple[float, Grounds]:
        builder, floors = self._builder, [(-inf, ())]
        for i, multiple in self.parallel_rows(affine):
            end = int(multiple < 0)
            value = self._base.relaxation[end][self._base.n + i] if i not in builder.duals else builder.ends(i)[end]
            floors += _if_in_force(multiple * float(value), builder.origin_of("row", i), scope)
        return max(floors, key=lambda floor: floor[0])

    @cached_property
    def _set_by_pairs(self) -> dict[tuple[int, bool], list[tuple[float, int]]]:
        """By variable, and whether it is an upper bound."""
        bounds = defaultdict(list)
        for end, item, value, k in zip(*(part.tolist() for part in implied_bounds(self._base)), strict=True):
            if item < self._base.n:
                bounds[item, bool(end)].append((value, k))
        return bounds

    @cached_property
    def _by_columns(self) -> tuple[list[int], dict[int, list[int]]]:
        """A random mark for each column, and the rows by the sum of their columns' marks."""
        matrix, rows = self._base.matrix, defaultdict(list)
        marks = np.random.default_rng(0).integers(1, 2**40, self._base.n)
        pattern = sp.csr_array((np.ones(matrix.nnz, np.int64), matrix.indices, matrix.indptr), matrix.shape)
        for i, mark in enumerate((pattern @ marks).tolist()):
            rows[mark].append(i)
        return marks.tolist(), rows


def _if_in_force(floor: float, origin: Origin, scope: Any) -> list[Any]:
    return [(floor, (origin.component,))] if origin.scope is None or origin.scope is scope else []


def _added(floors: list[tuple[float, Grounds]]) -> tuple[float, float, Grounds]:
    grounds = tuple(component for _, components in floors for component in components)
    return sum(floor for floor, _ in floors), sum(abs(floor) for floor, _ in floors), grounds
