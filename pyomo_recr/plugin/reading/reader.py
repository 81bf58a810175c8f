"""Turns a Pyomo model into a `Problem`, without changing the model."""

import logging
import weakref
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC

from pyomo_recr.plugin.reading.active_components import Parts, find_parts, listed
from pyomo_recr.plugin.reading.expression_table import Table, same
from pyomo_recr.plugin.reading.pairs import Shapes, build_pairs, check_unscaled, find_shapes
from pyomo_recr.plugin.reading.variables import Variables, read_variables
from pyomo_recr.problem import Indices, Mask, Objective, Problem, Vector

logger = logging.getLogger("pyomo.recr")


@dataclass(frozen=True, eq=False)
class Reading:
    """A model as it stood at one moment: the problem, and the components that its parts stand for.

    The constraints are the first rows of the problem, in order. `rows` gives the position of every row in
    `parts.expressions()`. The model's objective is `sense` times the problem's, or else `constant`.
    """

    problem: Problem
    parts: Parts
    variables: list[Any]
    fixed: list[tuple[Any, float]]
    rows: Indices
    shapes: Shapes
    sense: int
    constant: float
    model: weakref.ref[Any]
    weak_pairs: list[weakref.ref[Any]]

    def component(self, kind: str, index: int) -> Any:
        """What the problem's "variable", "row" or "pair" of this index comes from."""
        if kind == "variable":
            return self.variables[index]
        return self.parts.owner(int((self.rows if kind == "row" else self.shapes.first)[index]))

    def variable(self, index: int) -> str:
        return self._name("variable", index)

    def row(self, index: int) -> str:
        return self._name("row", index)

    def pair(self, index: int) -> str:
        return self._name("pair", index)

    def _name(self, kind: str, index: int) -> str:
        component = self.component(kind, index)
        if component.model() is self._root:
            return str(component.name)
        return f"{component.name} (outside the model, {kind} {index})"  # its own name may be taken

    @cached_property
    def _root(self) -> Any:
        model = self.model()
        return None if model is None else model.model()

    def objective_value(self, point: Vector) -> float:
        goal = self.problem.objective
        return self.constant if goal is None else self.sense * goal.value(point) + 0.0

    def values(self, point: Vector) -> ComponentMap:
        """The value of every variable that the model uses, the fixed ones included."""
        return ComponentMap([*zip(self.variables, (point + 0.0).tolist(), strict=True), *self.fixed])


class Reader:
    """Reads a model again and again, each time parsing only what has changed."""

    def __init__(self) -> None:
        self._table = Table()
        self._last: Reading | None = None
        self._warned: set[int] = set()

    def read(self, model: Any, deadline: float = inf) -> Reading:
        """Raises `OutOfTime` when `time.perf_counter()` passes the deadline."""
        table, self._table = self._table, Table()  # a table that is left half updated must not be used again
        with PauseGC():
            parts = find_parts(model)
            table.update(parts, deadline)
            self._table = table
            if parts.scalings:
                check_unscaled(table, parts)
            self._last = self._assemble(model, parts, table, read_variables(table.variables, table.used))
        self._warn(self._last)
        return self._last

    def _assemble(self, model: Any, parts: Parts, table: Table, variables: Variables) -> Reading:
        kept, fixed = variables.kept, variables.fixed & table.used
        n, column = int(kept.sum()), np.cumsum(kept, dtype=np.int32) - 1
        matrix, constant = table.matrix, table.constant
        if fixed.any():
            matrix, constant = _substitute(matrix, constant, variables, parts)

        counts, starts = np.diff(matrix.indptr), matrix.indptr[:-1]
        bare = counts == 1
        bare[bare] = np.abs(matrix.data[starts[bare]]) == 1
        shapes = find_shapes(table, parts, bare)
        is_side, is_plain = np.zeros((2, len(counts)), bool)
        is_side[shapes.first] = is_side[shapes.second] = True
        is_plain[: len(parts.constraints)] = is_plain[shapes.plain] = True
        bare &= is_side
        is_row = is_plain | (is_side & ~bare)

        item, slope = n + np.cumsum(is_row) - 1, np.ones(len(counts))
        item[bare], slope[bare] = column[matrix.indices[starts[bare]]], matrix.data[starts[bare]]
        lower = np.where(slope > 0, table.lower - constant, constant - table.upper)
        upper = np.where(slope > 0, table.upper - constant, constant - table.lower)
        lower[shapes.zeroed] = upper[shapes.zeroed] = -constant[shapes.zeroed]

        sense = int(parts.objectives[0].sense) if parts.objectives else 1
        goal, offset = None, 0.0
        if parts.objectives:
            offset = float(constant[-1])
            goal = _objective(matrix, table.hessian(parts), offset, sense, kept)
        pairs = build_pairs(shapes, item, slope, constant, lower, upper)
        lower = np.concatenate([variables.lower[kept], np.where(is_plain, lower, -inf)[is_row]])
        upper = np.concatenate([variables.upper[kept], np.where(is_plain, upper, inf)[is_row]])
        integers, rows = np.flatnonzero(variables.integer[kept]), np.flatnonzero(is_row)
        problem = Problem(self._rows(matrix, counts, is_row, column, n), lower, upper, pairs, integers, goal)

        columns, last = list(compress(table.variables, kept.tolist())), self._last
        values = [(table.variables[j], float(variables.values[j])) for j in np.flatnonzero(fixed).tolist()]
        weak = last.weak_pairs if last and same(parts.pairs, last.parts.pairs) else list(map(weakref.ref, parts.pairs))
        return Reading(problem, parts, columns, values, rows, shapes, sense, offset, weakref.ref(model), weak)

    def _rows(self, matrix: sp.csr_array, counts: Indices, is_row: Mask, column: Indices, n: int) -> sp.csr_array:
        """The problem's matrix. It is the same object as last time if it is equal, which the solver makes use of."""
        entries = np.repeat(is_row, counts)
        data, indices = matrix.data[entries], matrix.indices[entries]
        if n < len(column):
            indices = column[indices]
        starts = np.concatenate([[0], np.cumsum(counts[is_row])]).astype(indices.dtype)
        if self._last is not None:
            last = self._last.problem.matrix
            arrays = (last.indptr, starts), (last.indices, indices), (last.data, data)
            if last.shape[1] == n and all(np.array_equal(old, new) for old, new in arrays):
                return last
        return sp.csr_array((data, indices, starts), shape=(len(starts) - 1, n))

    def _warn(self, reading: Reading) -> None:
        lossy = [reading.parts.owner(row) for row in reading.shapes.lossy.tolist()]
        if new := [pair for pair in lossy if id(pair) not in self._warned]:
            logger.warning(
                f"Complementarity {listed(new)}: one side is an equation, so the other side is ignored, its bound "
                "included, as everywhere in Pyomo. For the GAMS meaning of an equation f == 0 matched with x >= 0, "
                "write complements(x >= 0, f >= 0). To keep both the equation and the bound, use two Constraints."
            )
        self._warned = set(map(id, lossy))


def _substitute(
    matrix: sp.csr_array, constant: Vector, variables: Variables, parts: Parts
) -> tuple[sp.csr_array, Vector]:
    """Move the terms of the fixed variables into the constants."""
    constant = constant + matrix @ variables.values
    if not np.isfinite(constant).all():
        raise parts.refusal(int(np.argmin(np.isfinite(constant))), "overflows at its fixed values. Rescale it.")
    matrix = matrix.copy()
    matrix.data[variables.fixed[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    return matrix, constant


def _objective(
    matrix: sp.csr_array, hessian: sp.csr_array | None, constant: float, sense: int, kept: Mask
) -> Objective | None:
    """The objective to minimise, from the last row of the matrix, or None if it is constant."""
    linear, last = np.zeros(len(kept)), slice(matrix.indptr[-2], None)
    linear[matrix.indices[last]] = sense * matrix.data[last]
    if hessian is not None:
        hessian = sp.csr_array(sense * hessian[kept][:, kept])
        hessian.sum_duplicates()
        hessian = hessian if hessian.nnz else None
    if hessian is None and not linear.any():
        return None
    return Objective(linear[kept], hessian, sense * constant)
