"""Turns a Pyomo model into a `Problem`, without changing the model."""

import logging
import weakref
from dataclasses import replace
from itertools import compress
from math import inf
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.common.gc_manager import PauseGC

from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import Parts, find_parts, listed
from pyomo_recr.plugin.reading.expression_table import NonlinearModel, Table, Watch, refused, same
from pyomo_recr.plugin.reading.kkt_doubts import kkt_doubts
from pyomo_recr.plugin.reading.linear_terms import Form, NonlinearTerm
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.nonlinear_table import NonlinearTable
from pyomo_recr.plugin.reading.pairs import build_pairs, check_unscaled, find_shapes
from pyomo_recr.plugin.reading.stand_ins import is_derived
from pyomo_recr.plugin.reading.variables import read_variables
from pyomo_recr.plugin.translating.nonlinear_rows import Expanded, check_linear, expand_rows
from pyomo_recr.plugin.translating.translation import translate, with_nonlinear_terms
from pyomo_recr.problem import Indices, Mask, Objective, Problem, Vector

logger = logging.getLogger("pyomo.recr")


class Witness(NamedTuple):
    """An expression in which a nonlinear term was found, with a watch on its data."""

    source: Any
    is_objective: bool
    is_side: bool
    watch: Watch | None
    reason: str

    def still_holds(self) -> bool:
        """A product with a binary variable is linear, so a variable's domain counts too."""
        watch = self.watch
        return watch is not None and not any(watch.changes()) and all(v.is_continuous() for v in watch.variables)


class Reader:
    """Reads a model again and again, each time parsing only what has changed."""

    def __init__(self) -> None:
        self._table, self._nonlinear_table = Table(self._check_linear), NonlinearTable()
        self._last: Reading | None = None
        self._translated_rows: sp.csr_array | None = None
        self._witness: Witness | None = None
        self._warned: set[int] = set()
        self._cautions: tuple[str, ...] = ()
        self._deriver: Any = None

    def read(self, model: Any, deadline: float = inf) -> Reading:
        """Raises `OutOfTime` when `time.perf_counter()` passes the deadline."""
        with PauseGC():
            parts = find_parts(model)
            if parts.agents:
                self._deriver = self._deriver or parts.agents[0]._new_deriver()
                parts = self._deriver.restated(parts, deadline)
        reading = self.read_parts(parts, deadline)
        self._warn(reading)
        return reading

    def read_parts(self, parts: Parts, deadline: float = inf) -> Reading:
        with PauseGC():
            try:
                self._check_again(parts)
                # A table that is left half updated is not used again.
                table, self._table = self._table, Table(self._check_linear)
                table.update(parts, deadline)
                self._table = table
                return self._from_table(parts, table, deadline)
            except NonlinearModel as witness:
                return self.read_as_nonlinear(parts, witness, deadline)

    def read_as_nonlinear(self, parts: Parts, witness: NonlinearModel, deadline: float = inf) -> Reading:
        """For a model whose reading or solve has shown that a nonlinear term matters."""
        table, self._nonlinear_table = self._nonlinear_table, NonlinearTable()
        try:
            with PauseGC():
                table.update(parts, deadline)
                self._nonlinear_table = table
                return with_nonlinear_terms(self._from_table(parts, table, deadline), table, str(witness))
        except ModelError as error:
            raise error from None

    def _check_linear(self, form: Form, is_side: bool) -> None:
        assert form.mutable is not None
        try:
            check_linear(form, is_side)
        except NonlinearTerm as term:
            watch = None if form.mutable.volatile else Watch([form.mutable])
            self._witness = Witness(form.source, form.mutable.is_objective, is_side, watch, str(term))
            raise

    def _check_again(self, parts: Parts) -> None:
        """A model that was nonlinear mostly still is, and its linear rows need not be parsed to see that."""
        if self._witness is None:
            return
        witness, self._witness = self._witness, None
        for row in (row for row, expression in enumerate(parts.expressions()) if expression is witness.source):
            if witness.still_holds():
                self._witness = witness
                raise NonlinearModel(str(parts.refusal(row, witness.reason)))
            try:
                self._check_linear(Form(witness.source, witness.is_objective), witness.is_side)
            except Exception as error:
                raise refused(parts.owner(row), error) from None

    def _from_table(self, parts: Parts, table: Table, deadline: float) -> Reading:
        if parts.scalings:
            check_unscaled(table, parts)
        variables = read_variables(table.variables, table.used)
        expanded = _without_fixed(expand_rows(table, parts, variables, deadline), parts)
        self._last = self._assemble(parts, table, expanded)
        cautions = *kkt_doubts(parts, table), *(parts.game.cautions if parts.game else ())
        return replace(self._translated(self._last, expanded, deadline), cautions=cautions)

    def _assemble(self, parts: Parts, table: Table, expanded: Expanded) -> Reading:
        matrix, constant, variables = expanded.matrix, expanded.constant, expanded.variables
        kept, fixed = variables.kept, variables.fixed[: len(table.used)] & table.used
        n, column = int(kept.sum()), np.cumsum(kept, dtype=np.int32) - 1

        counts, starts = np.diff(matrix.indptr), matrix.indptr[:-1]
        bare = counts == 1
        bare[list(expanded.products)] = False
        bare[bare] = np.abs(matrix.data[starts[bare]]) == 1
        if expanded.auxiliaries.nonlinear:
            bare[bare] = ~np.isin(column[matrix.indices[starts[bare]]], list(expanded.auxiliaries.nonlinear))
        shapes = find_shapes(table.kind, table.lower, table.upper, parts, bare)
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
        problem = Problem(_rows(matrix, counts, is_row, column, n, self._last), lower, upper, pairs, integers, goal)

        columns, last = list(compress(table.variables, kept.tolist())), self._last
        values = [(table.variables[j], float(variables.values[j])) for j in np.flatnonzero(fixed).tolist()]
        weak = last.weak_pairs if last and same(parts.pairs, last.parts.pairs) else _weak_pairs(parts)
        return Reading(problem, parts, columns, values, rows, shapes, sense, offset, weak, table.forms)

    def _translated(self, written: Reading, expanded: Expanded, deadline: float) -> Reading:
        reading = translate(written, expanded, deadline)
        if reading is written:
            return reading
        new = reading.problem.matrix
        self._translated_rows = _matrix(new.data, new.indices, new.indptr, reading.problem.n, self._translated_rows)
        return replace(reading, problem=replace(reading.problem, matrix=self._translated_rows))

    def _warn(self, reading: Reading) -> None:
        """Once for each component, for as long as it stays so."""
        for caution in (caution for caution in reading.cautions if caution not in self._cautions):
            logger.warning(caution)
        self._cautions = reading.cautions
        warnings = reading.warnings()
        for text, pairs in warnings.items():
            if new := [pair for pair in pairs if id(pair) not in self._warned]:
                logger.warning(f"Complementarity {listed(new)}: {text}")
        self._warned = {id(pair) for pairs in warnings.values() for pair in pairs}


def _weak_pairs(parts: Parts) -> list[weakref.ref[Any]]:
    """The user's own, which come first."""
    return [weakref.ref(pair) for pair in parts.pairs if not is_derived(pair)]


def _rows(
    matrix: sp.csr_array, counts: Indices, is_row: Mask, column: Indices, n: int, last: Reading | None
) -> sp.csr_array:
    entries = np.repeat(is_row, counts)
    data, indices = matrix.data[entries], matrix.indices[entries]
    if n < len(column):
        indices = column[indices]
    starts = np.concatenate([[0], np.cumsum(counts[is_row])]).astype(indices.dtype)
    return _matrix(data, indices, starts, n, None if last is None else last.problem.matrix)


def _matrix(data: Vector, indices: Indices, starts: Indices, n: int, last: sp.csr_array | None) -> sp.csr_array:
    """The same object as last time if it is equal, which the solver makes use of."""
    if last is not None and last.shape[1] == n:
        arrays = (last.indptr, starts), (last.indices, indices), (last.data, data)
        if all(np.array_equal(old, new) for old, new in arrays):
            return last
    return sp.csr_array((data, indices, starts), shape=(len(starts) - 1, n))


def _without_fixed(expanded: Expanded, parts: Parts) -> Expanded:
    """Move the terms of the fixed variables into the constants."""
    variables = expanded.variables
    if not variables.fixed.any():
        return expanded
    matrix, constant = expanded.matrix.copy(), expanded.constant + expanded.matrix @ variables.values
    if not np.isfinite(constant).all():
        raise parts.refusal(int(np.argmin(np.isfinite(constant))), "overflows at its fixed values. Rescale it.")
    matrix.data[variables.fixed[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    return replace(expanded, matrix=matrix, constant=constant)


def _objective(
    matrix: sp.csr_array, hessian: sp.csr_array | None, constant: float, sense: int, kept: Mask
) -> Objective | None:
    """The objective to minimise, from the last row of the matrix, or None if it is constant."""
    linear, last = np.zeros(len(kept)), slice(matrix.indptr[-2], None)
    linear[matrix.indices[last]] = sense * matrix.data[last]
    if hessian is not None:
        hessian.resize(len(kept), len(kept))
        hessian = sp.csr_array(sense * hessian[kept][:, kept])
        hessian.sum_duplicates()
        hessian = hessian if hessian.nnz else None
    if hessian is None and not linear.any():
        return None
    return Objective(linear[kept], hessian, sense * constant)
